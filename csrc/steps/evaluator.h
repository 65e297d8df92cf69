/* The program that gives the values of some nodes. */
#ifndef NSFD_EVALUATOR_H
#define NSFD_EVALUATOR_H

#include "program/program.h"

typedef struct {
    nsfd_program program;
    int32_t inputs, outputs, first_output;
} nsfd_evaluator;

/* Call nsfd_program_free on its program afterwards, whatever the status. */
nsfd_status nsfd_evaluator_init(nsfd_evaluator *evaluator, nsfd_graph *graph,
                                const nsfd_node *nodes, int32_t count);

#endif
