#include "drivers/run.h"

int32_t nsfd_write_out(nsfd_graph *graph, nsfd_assignment *routine, const nsfd_node *values,
                       int32_t count) {
    int32_t first = graph->slots;
    for (int32_t i = 0; !graph->status && i < count; i++)
        nsfd_assign(graph, routine, nsfd_new_slot(graph, NSFD_PER_STEP), values[i]);
    return first;
}

nsfd_pulse_slots nsfd_assign_pulses(nsfd_step *step, nsfd_assignment *routine) {
    nsfd_graph *g = step->graph;
    int32_t first = g->slots;
    nsfd_node since = nsfd_new_slot(g, NSFD_PER_STEP), until = nsfd_new_slot(g, NSFD_PER_STEP),
              culprit = NSFD_ZERO;
    const nsfd_node *y =
        step->system->pulse_count ? nsfd_write_pulses(step, since, until, &culprit) : NULL;
    for (int32_t i = 0; y && i < step->rows; i++)
        nsfd_assign(g, routine, step->x[i], y[i]);
    return (nsfd_pulse_slots){first, first + 1, nsfd_write_out(g, routine, &culprit, 1)};
}

const nsfd_guard *nsfd_broken_guard(const nsfd_guard *guards, size_t count, const nsfd_block *block,
                                    int32_t probes, int lane, nsfd_fault *fault) {
    for (size_t i = 0; i < count; i++) {
        double value = nsfd_lanes(block, probes + (int32_t)i)[lane];
        bool undefined = !isfinite(value) && guards[i].kind == NSFD_FAULT_NEGATIVE_RATE;
        if (undefined || value < 0) {
            fault->kind = undefined ? NSFD_FAULT_UNDEFINED_RATE : guards[i].kind;
            fault->index = guards[i].index;
            return &guards[i];
        }
    }
    return NULL;
}

void nsfd_mask_member(const nsfd_run *run, int64_t member, int32_t rows) {
    int64_t count = run->time_count * rows;
    for (int64_t i = 0; i < count; i++)
        run->x[member * count + i] = NAN;
}
