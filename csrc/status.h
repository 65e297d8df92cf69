/* How a call into the core ended. A member that fails is a fault (fault.h), not a status. */
#ifndef NSFD_STATUS_H
#define NSFD_STATUS_H

typedef enum {
    NSFD_OK,
    NSFD_NO_MEMORY,
    NSFD_TOO_LARGE,
    NSFD_INVALID,
    NSFD_INTERRUPTED,
    NSFD_NO_CONVERGENCE,
} nsfd_status;

#endif
