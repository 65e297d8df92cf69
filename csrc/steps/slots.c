#include "steps/slots.h"

nsfd_node nsfd_driver_slot(nsfd_graph *graph, nsfd_level level, int32_t *index) {
    *index = graph->slots;
    return nsfd_new_slot(graph, level);
}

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
              failed_pulse = NSFD_ZERO;
    const nsfd_node *y =
        step->system->pulse_count ? nsfd_write_pulses(step, since, until, &failed_pulse) : NULL;
    for (int32_t i = 0; y && i < step->rows; i++)
        nsfd_assign(g, routine, step->x[i], y[i]);
    return (nsfd_pulse_slots){first, first + 1, nsfd_write_out(g, routine, &failed_pulse, 1)};
}
