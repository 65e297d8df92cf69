/* What the writers of programs share: slots through which a driver reads a routine's results. */
#ifndef NSFD_SLOTS_H
#define NSFD_SLOTS_H

#include "program/program.h"
#include "schemes/scheme.h"

/* The slots of a routine that applies the pulses with since < time <= until. `failed_pulse` is then
 * 1 plus the index of one that could not be applied, or 0. */
typedef struct {
    int32_t since, until, failed_pulse;
} nsfd_pulse_slots;

/* A new slot, and the index by which a driver finds it. */
nsfd_node nsfd_driver_slot(nsfd_graph *graph, nsfd_level level, int32_t *index);

nsfd_pulse_slots nsfd_assign_pulses(nsfd_step *step, nsfd_assignment *routine);
/* Assigns the values to new slots, and gives the first one's index. */
int32_t nsfd_write_out(nsfd_graph *graph, nsfd_assignment *routine, const nsfd_node *values,
                       int32_t count);

#endif
