/* What all schemes need to write a step. */
#include "array.h"
#include "schemes/scheme.h"

bool nsfd_step_init(nsfd_step *step, const nsfd_system *system) {
    nsfd_graph *graph = system->graph;
    *step =
        (nsfd_step){.system = system, .graph = graph, .size = graph->states, .t = nsfd_time(graph)};
    step->h = nsfd_new_slot(graph, NSFD_PER_SIZE);
    step->phi = nsfd_new_slot(graph, NSFD_PER_SIZE);
    step->x = nsfd_step_array(step, (size_t)step->size);
    step->y = nsfd_step_array(step, (size_t)step->size);
    for (int32_t i = 0; !graph->status && i < step->size; i++)
        step->x[i] = nsfd_state(graph, i);
    return !graph->status;
}

void nsfd_step_free(nsfd_step *step) {
    for (size_t i = 0; i < step->array_count; i++)
        free(step->arrays[i]);
    free(step->arrays);
    free(step->guards);
}

nsfd_node *nsfd_step_array(nsfd_step *step, size_t count) {
    nsfd_node *array = NULL;
    if (!step->graph->status &&
        NSFD_RESERVE(step->arrays, step->array_capacity, step->array_count + 1))
        array = step->arrays[step->array_count++] = NSFD_NEW(nsfd_node, count);
    if (!array)
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
    return array;
}

void nsfd_guard_sign(nsfd_step *step, nsfd_node value, nsfd_fault_kind kind, int32_t index) {
    if (NSFD_RESERVE(step->guards, step->guard_capacity, step->guard_count + 1))
        step->guards[step->guard_count++] = (nsfd_guard){value, kind, index};
    else
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
}

nsfd_node nsfd_time_at(const nsfd_step *step, double fraction) {
    nsfd_graph *g = step->graph;
    return nsfd_add(g, step->t, nsfd_mul(g, nsfd_constant(g, fraction), step->h));
}

nsfd_node *nsfd_rates_at(nsfd_step *step, nsfd_node time, const nsfd_node *state) {
    const nsfd_system *system = step->system;
    nsfd_node *rates = nsfd_step_array(step, (size_t)system->flow_count);
    if (!rates)
        return NULL;
    for (int32_t f = 0; f < system->flow_count; f++)
        rates[f] =
            system->flows[f].rate != NSFD_NO_NODE ? system->flows[f].rate : system->flows[f].amount;
    nsfd_substitute(step->graph, time, state, rates, system->flow_count);
    return rates;
}
