/* The steady state that a non-negative system tends to, for each member of a batch. */
#ifndef NSFD_STEADY_H
#define NSFD_STEADY_H

#include "drivers/evaluate.h"

enum { NSFD_MOST_UNKNOWNS = 20000 };

/* The evaluator gives the `size` right sides, then the entries of their Jacobian. */
typedef struct {
    const nsfd_evaluator *evaluator;
    int32_t size;
    const int32_t *slots;   /* of the unknowns; the batch's columns there are the start */
    const int32_t *entries; /* row * size + column */
    const double *totals;   /* the orthogonal projector onto the conserved totals */
} nsfd_steady_problem;

/* `out` is members by size, and NaN for a member that does not settle. */
nsfd_status nsfd_settle(const nsfd_steady_problem *problem, nsfd_batch *batch, nsfd_monitor monitor,
                        double *out);

#endif
