#include "drivers/summary.h"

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

nsfd_record nsfd_challenge(nsfd_graph *g, nsfd_record record, nsfd_node value, nsfd_node time) {
    nsfd_node first =
        nsfd_select(g, nsfd_binary(g, NSFD_LT, record.value, value), time, record.time);
    return (nsfd_record){nsfd_binary(g, NSFD_MAX, record.value, value), first};
}

void nsfd_assign_record(nsfd_step *step, nsfd_assignment *routine, const nsfd_node *summaries,
                        int32_t quantity, nsfd_record record) {
    nsfd_record slots = nsfd_record_of(summaries, quantity);
    if (nsfd_is_wanted(step, quantity, NSFD_HIGHEST))
        nsfd_assign(step->graph, routine, slots.value, record.value);
    if (nsfd_is_wanted(step, quantity, NSFD_WHEN))
        nsfd_assign(step->graph, routine, slots.time, record.time);
}

void nsfd_assign_sample(nsfd_step *step, nsfd_assignment *routine, const nsfd_node *summaries,
                        nsfd_node skipped, bool after_step) {
    nsfd_graph *g = step->graph;
    for (int32_t q = 0; !g->status && q < step->system->quantity_count; q++) {
        const nsfd_node *own = summaries + q * NSFD_SUMMARIES;
        nsfd_node value = nsfd_quantity_at(step, q, step->t, step->x);
        nsfd_node rival = nsfd_select(g, skipped, own[NSFD_HIGHEST], value);
        nsfd_assign_record(step, routine, summaries, q,
                           nsfd_challenge(g, nsfd_record_of(summaries, q), rival, step->t));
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

void nsfd_clear_summaries(nsfd_summary_slots slots, const nsfd_block *block, int lane) {
    static const double start[NSFD_SUMMARIES] = {[NSFD_HIGHEST] = -INFINITY, [NSFD_WHEN] = NAN};
    for (int32_t k = 0; k < slots.quantities * NSFD_SUMMARIES; k++)
        nsfd_lanes(block, slots.first + k)[lane] = start[k % NSFD_SUMMARIES];
}

void nsfd_store_summaries(nsfd_summary_slots slots, const nsfd_block *block, int lane,
                          const nsfd_run *run, int64_t member) {
    int64_t count = slots.quantities * NSFD_SUMMARIES;
    for (int32_t k = 0; k < count; k++)
        run->summaries[member * count + k] = nsfd_lanes(block, slots.first + k)[lane];
}
