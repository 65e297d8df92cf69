/* What the writers of programs share: slots through which a driver reads a routine's results. */
#ifndef NSFD_SLOTS_H
#define NSFD_SLOTS_H

#include "program/program.h"
#include "schemes/scheme.h"

/* A new slot, and the index by which a driver finds it. */
nsfd_node nsfd_driver_slot(nsfd_graph *graph, nsfd_level level, int32_t *index);
/* The same for several that follow each other. */
nsfd_node *nsfd_driver_slots(nsfd_step *step, int32_t count, nsfd_level level, int32_t *first);
/* Assigns the values to new slots, and gives the first one's index. */
int32_t nsfd_write_out(nsfd_graph *graph, nsfd_assignment *routine, const nsfd_node *values,
                       int32_t count);

#endif
