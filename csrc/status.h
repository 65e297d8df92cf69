/* How a call into the core ended. A member that fails is a fault (fault.h), not a status. */
#ifndef NSFD_STATUS_H
#define NSFD_STATUS_H

/* Sizes past which a model is refused. */
enum {
    NSFD_MOST_DENSE_ORDER = 2000,            /* of a matrix that each step solves in full */
    NSFD_MOST_IMPLICIT_ENTRIES = 1000000,    /* in the Jacobian of an implicit equation */
    NSFD_MOST_FILLED_ENTRIES = 4000000,      /* in a matrix after elimination */
    NSFD_MOST_DIFFERENTIATED_WORK = 3000000, /* multiply-adds in an elimination */
};

typedef enum {
    NSFD_OK,
    NSFD_NO_MEMORY,
    NSFD_TOO_LARGE,
    NSFD_TOO_LARGE_TO_BE_IMPLICIT,
    NSFD_TOO_COUPLED,
    NSFD_TOO_COUPLED_TO_DIFFERENTIATE,
    NSFD_INVALID,
    NSFD_INTERRUPTED,
    NSFD_NO_CONVERGENCE,
} nsfd_status;

#endif
