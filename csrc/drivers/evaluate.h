/* Values of nodes at given parameters, states and times. */
#ifndef NSFD_EVALUATE_H
#define NSFD_EVALUATE_H

#include "drivers/batch.h"

typedef struct {
    nsfd_program program;
    int32_t inputs, outputs, first_output;
} nsfd_evaluator;

/* Call nsfd_program_free on its program afterwards, whatever the status. */
nsfd_status nsfd_evaluator_init(nsfd_evaluator *evaluator, nsfd_graph *graph,
                                const nsfd_node *nodes, int32_t count);

/* The batch's columns are the parameters, the state and time. `out` is members by outputs. */
nsfd_status nsfd_evaluate(const nsfd_evaluator *evaluator, nsfd_batch *batch, nsfd_monitor monitor,
                          double *out);

#endif
