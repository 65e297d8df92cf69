/* The nodes at which the rates or the triggers jump or have a kink as time goes on, and what they
 * do at one instant. */
#ifndef NSFD_TIME_SWITCHES_H
#define NSFD_TIME_SWITCHES_H

#include "schemes/scheme.h"

/* The arrays last as long as the step, and are in the order of the graph. */
typedef struct {
    int32_t count;
    nsfd_node *nodes;
    nsfd_node *gaps;    /* each switches where this passes a level */
    nsfd_node *earlier; /* each node just before the instant */
    /* Whether it switches at the instant by itself, and not through the jump of another inside it.
     */
    nsfd_node *is_due;
    /* Replacing these by `frozen` goes just past the instant, but makes no jump. */
    nsfd_node *jumps, *frozen;
    int32_t jump_count; /* with the time itself */
} nsfd_time_switches;

nsfd_time_switches nsfd_find_time_switches(nsfd_step *step);
/* Fills in the rest, for the instant between these two times. */
void nsfd_watch_time_switches(nsfd_step *step, nsfd_time_switches *switches, nsfd_node before,
                              nsfd_node after);
/* How fast the time of one moves under the present seeds (sensitivities.h). */
nsfd_node nsfd_shift_of_switch(nsfd_step *step, const nsfd_time_switches *switches, int32_t k);

static inline bool nsfd_is_kink(nsfd_op op) {
    return op == NSFD_MIN || op == NSFD_MAX || op == NSFD_ABS;
}

#endif
