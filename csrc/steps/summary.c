#include "steps/summary.h"

#include "instant.h"

nsfd_node *nsfd_new_summaries(nsfd_step *step, nsfd_summary_slots *slots) {
    *slots = (nsfd_summary_slots){step->graph->slots, step->system->quantity_count};
    return nsfd_step_slots(step, (size_t)slots->quantities * NSFD_SUMMARIES, NSFD_PER_STEP);
}

static nsfd_node accumulator(const nsfd_step *step, const nsfd_node *rows, int32_t index) {
    return index == NSFD_UNTRACKED ? NSFD_ZERO : rows[step->size + index];
}

nsfd_node nsfd_quantity_at(nsfd_step *step, int32_t quantity, nsfd_node time,
                           const nsfd_node *rows) {
    nsfd_graph *g = step->graph;
    if (g->status)
        return NSFD_ZERO;
    nsfd_quantity q = step->system->quantities[quantity];
    nsfd_substitute(g, time, rows, &q.value, 1);
    return nsfd_add(
        g, q.value,
        nsfd_sub(g, accumulator(step, rows, q.gained), accumulator(step, rows, q.lost)));
}

nsfd_maximum nsfd_update_maximum(nsfd_graph *g, nsfd_maximum maximum, nsfd_node value,
                                 nsfd_node time) {
    nsfd_node first =
        nsfd_select(g, nsfd_binary(g, NSFD_LT, maximum.value, value), time, maximum.time);
    return (nsfd_maximum){nsfd_binary(g, NSFD_MAX, maximum.value, value), first};
}

void nsfd_assign_maximum(nsfd_step *step, nsfd_assignment *routine, const nsfd_node *summaries,
                         int32_t quantity, nsfd_maximum maximum) {
    nsfd_maximum slots = nsfd_maximum_of(summaries, quantity);
    if (nsfd_is_wanted(step, quantity, NSFD_HIGHEST))
        nsfd_assign(step->graph, routine, slots.value, maximum.value);
    if (nsfd_is_wanted(step, quantity, NSFD_WHEN))
        nsfd_assign(step->graph, routine, slots.time, maximum.time);
}

/* A delayed value can jump where a step ends, so each side of that is sampled. */
static nsfd_node time_of_sample(const nsfd_step *step, bool after_step) {
    nsfd_graph *g = step->graph;
    if (!step->system->hybrid.past_has_jumps)
        return step->t;
    nsfd_node size = nsfd_add(g, nsfd_unary(g, NSFD_ABS, step->t), nsfd_constant(g, 1e-280)),
              inset = nsfd_constant(g, NSFD_STAGE_INSET),
              after = nsfd_add(g, step->t, nsfd_mul(g, inset, size)),
              before = nsfd_sub(g, step->t, nsfd_mul(g, inset, nsfd_add(g, size, step->h)));
    return after_step ? nsfd_select(g, step->h, before, after) : after;
}

void nsfd_assign_sample(nsfd_step *step, nsfd_assignment *routine, const nsfd_node *summaries,
                        nsfd_node skipped, bool after_step) {
    nsfd_graph *g = step->graph;
    for (int32_t q = 0; !g->status && q < step->system->quantity_count; q++) {
        const nsfd_node *own = summaries + q * NSFD_SUMMARIES;
        nsfd_node value = nsfd_quantity_at(step, q, time_of_sample(step, after_step), step->x);
        nsfd_node candidate = nsfd_select(g, skipped, own[NSFD_HIGHEST], value);
        nsfd_assign_maximum(
            step, routine, summaries, q,
            nsfd_update_maximum(g, nsfd_maximum_of(summaries, q), candidate, step->t));
        if (after_step && !nsfd_is_wanted(step, q, NSFD_AREA))
            continue;
        nsfd_assign(g, routine, own[NSFD_LAST], value);
        if (!after_step)
            continue;
        /* A lane that waits for others has h = 0, which must not make NaN of an infinity. */
        nsfd_node width = nsfd_mul(g, nsfd_constant(g, 0.5), step->h);
        nsfd_node area =
            nsfd_add(g, own[NSFD_AREA], nsfd_mul(g, width, nsfd_add(g, own[NSFD_LAST], value)));
        nsfd_assign(g, routine, own[NSFD_AREA], nsfd_select(g, step->h, area, own[NSFD_AREA]));
    }
}
