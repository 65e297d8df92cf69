/* Why one member of a batch stopped. Python reads the names from this list. */
#ifndef NSFD_FAULT_H
#define NSFD_FAULT_H

#include <stdint.h>

/* The comment says what the fault's index counts. */
#define NSFD_FAULTS(X)                                                                             \
    X(BAD_INITIAL, "bad initial")       /* compartment */                                          \
    X(NEGATIVE_RATE, "negative rate")   /* flow */                                                 \
    X(UNDEFINED_RATE, "undefined rate") /* flow */                                                 \
    X(OVERDRAWN, "overdrawn")           /* flow */                                                 \
    X(NEGATIVE_STATE, "negative state") /* compartment */                                          \
    X(NO_ROOT, "no root")               /* nothing */                                              \
    X(BAD_PULSE, "bad pulse")           /* pulse */                                                \
    X(CHATTER, "chatter")               /* nothing */                                              \
    X(STEP_TOO_SMALL, "step too small") /* nothing */                                              \
    X(TOO_MANY_STEPS, "too many steps") /* nothing */                                              \
    X(OVERFLOW, "overflow")             /* compartment */                                          \
    X(FAST_CHANGE, "fast change")       /* compartment; this and the next three are crawls */      \
    X(TINY_VALUE, "tiny value")         /* compartment */                                          \
    X(PATANKAR_STEPS, "Patankar steps") /* compartment */                                          \
    X(FAST_FORCING, "fast forcing")     /* nothing */                                              \
    X(SHORT_LAG, "short lag")           /* nothing; a crawl too */                                 \
    X(BAD_LAG, "bad lag")               /* lag */                                                  \
    X(ENDLESS_FIRING, "endless firing") /* trigger */                                              \
    X(NO_GRADIENT, "no gradient")       /* direction */

typedef enum {
#define X(id, name) NSFD_FAULT_##id,
    NSFD_FAULTS(X)
#undef X
} nsfd_fault_kind;

/* NumPy sees an array of these through the dtype of binding/layouts.c. */
typedef struct {
    int32_t kind; /* an nsfd_fault_kind */
    int32_t index;
    double time;
} nsfd_fault;

#endif
