/* Values of nodes at given parameters, states and times. */
#ifndef NSFD_EVALUATE_H
#define NSFD_EVALUATE_H

#include "drivers/batch.h"
#include "steps/evaluator.h"

/* The batch's columns are the parameters, the state and time. `out` is members by outputs. */
nsfd_status nsfd_evaluate(const nsfd_evaluator *evaluator, nsfd_batch *batch, nsfd_monitor monitor,
                          double *out);

#endif
