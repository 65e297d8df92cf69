/* The steps of stiff members, by backward differentiation. The program evaluates Newton's
 * corrections for the whole block (schemes/corrector.h). Each lane has its own past and order
 * (control/history.h), and decides for itself when it has converged and when it needs new factors.
 */
#ifndef NSFD_MULTISTEP_H
#define NSFD_MULTISTEP_H

#include "control/history.h"

#include <stdbool.h>

typedef enum { NSFD_ITERATING, NSFD_CONVERGED, NSFD_DIVERGED } nsfd_newton;

typedef struct {
    nsfd_history history;
    double time;    /* at which the history ends */
    int rejections; /* in a row */
    /* The factors: their c or 0 for none, the steps since they were made, and the factor by which
     * an iteration with them shrinks the error. */
    double factored_c, contraction;
    int factors_age;
    /* The step in hand. */
    nsfd_newton newton;
    bool is_negative;
    double last_correction;
    double *x, *y, *d, *psi, *correction, *weights; /* by row */
    double *noise;                                  /* by compartment */
} nsfd_multistep;

#endif
