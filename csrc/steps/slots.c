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

nsfd_node *nsfd_driver_slots(nsfd_step *step, int32_t count, nsfd_level level, int32_t *first) {
    *first = step->graph->slots;
    return nsfd_step_slots(step, (size_t)count, level);
}
