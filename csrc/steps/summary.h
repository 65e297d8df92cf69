/* Summaries of a quantity over a run, kept in slots while the time loop goes. */
#ifndef NSFD_SUMMARY_H
#define NSFD_SUMMARY_H

#include "steps/slots.h"

enum { NSFD_LAST, NSFD_HIGHEST, NSFD_WHEN, NSFD_AREA, NSFD_SUMMARIES };

/* Each quantity has NSFD_SUMMARIES slots, from `first` on. */
typedef struct {
    int32_t first, quantities;
} nsfd_summary_slots;

/* Makes the slots, and gives their nodes. */
nsfd_node *nsfd_new_summaries(nsfd_step *step, nsfd_summary_slots *slots);
nsfd_node nsfd_quantity_at(nsfd_step *step, int32_t quantity, nsfd_node time,
                           const nsfd_node *rows);

/* A summary's bit in a quantity's `wanted`. */
#define NSFD_SUMMARY_BIT(summary) (1 << (summary))

static inline bool nsfd_is_wanted(const nsfd_step *step, int32_t quantity, int summary) {
    return step->system->quantities[quantity].wanted & NSFD_SUMMARY_BIT(summary);
}

/* The highest value so far, and the first time of it. A NaN spreads to the value. */
typedef struct {
    nsfd_node value, time;
} nsfd_maximum;

nsfd_maximum nsfd_update_maximum(nsfd_graph *graph, nsfd_maximum maximum, nsfd_node value,
                                 nsfd_node time);
void nsfd_assign_maximum(nsfd_step *step, nsfd_assignment *routine, const nsfd_node *summaries,
                         int32_t quantity, nsfd_maximum maximum);

static inline nsfd_maximum nsfd_maximum_of(const nsfd_node *summaries, int32_t quantity) {
    const nsfd_node *own = summaries + quantity * NSFD_SUMMARIES;
    return (nsfd_maximum){own[NSFD_HIGHEST], own[NSFD_WHEN]};
}

/* Takes in the present state, in the lanes where `skipped` is 0. With `after_step`, it adds the
 * trapezoid over the last h, and leaves out the last values that no trapezoid needs. */
void nsfd_assign_sample(nsfd_step *step, nsfd_assignment *routine, const nsfd_node *summaries,
                        nsfd_node skipped, bool after_step);

#endif
