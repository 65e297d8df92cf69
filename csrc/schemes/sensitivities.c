#include "schemes/sensitivities.h"

#include "array.h"

void nsfd_clear_seeds(nsfd_step *step) {
    step->seeds.count = 0;
}

void nsfd_seed(nsfd_step *step, nsfd_node node, nsfd_node tangent) {
    nsfd_seeds *seeds = &step->seeds;
    if (!NSFD_RESERVE(seeds->nodes, seeds->node_capacity, seeds->count + 1) ||
        !NSFD_RESERVE(seeds->tangents, seeds->tangent_capacity, seeds->count + 1)) {
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
        return;
    }
    seeds->nodes[seeds->count] = node;
    seeds->tangents[seeds->count++] = tangent;
}

void nsfd_seed_all(nsfd_step *step, const nsfd_node *nodes, const nsfd_node *tangents,
                   int32_t count) {
    for (int32_t i = 0; !step->graph->status && i < count; i++)
        nsfd_seed(step, nodes[i], tangents[i]);
}

static bool is_parameter(const nsfd_step *step, nsfd_node direction) {
    return direction < nsfd_state(step->graph, 0);
}

void nsfd_seed_parameters(nsfd_step *step, int32_t direction) {
    const nsfd_system *system = step->system;
    const nsfd_node *held = step->x + nsfd_block_of(step, direction) + step->rows;
    nsfd_clear_seeds(step);
    if (is_parameter(step, system->directions[direction]))
        nsfd_seed(step, system->directions[direction], NSFD_ONE);
    for (int32_t k = 0; k < system->hybrid.held_count; k++)
        nsfd_seed(step, system->hybrid.held[k].slot, held[k]);
}

void nsfd_seed_state(nsfd_step *step, int32_t direction) {
    nsfd_seed_parameters(step, direction);
    nsfd_seed_all(step, step->x, step->x + nsfd_block_of(step, direction), step->rows);
}

void nsfd_take_tangents(nsfd_step *step, const nsfd_node *nodes, int32_t count, nsfd_node *into) {
    if (step->graph->status)
        return;
    memmove(into, nodes, (size_t)count * sizeof *into);
    nsfd_jvp(step->graph, step->seeds.nodes, step->seeds.tangents, step->seeds.count, into, count);
}

nsfd_node nsfd_tangent_under_seeds(nsfd_step *step, nsfd_node node) {
    nsfd_take_tangents(step, &node, 1, &node);
    return node;
}

nsfd_node *nsfd_with_tangent_rows(nsfd_step *step, const nsfd_node *own, const nsfd_node *others) {
    nsfd_node *rows = nsfd_step_array(step, (size_t)step->all_rows);
    for (int32_t i = 0; rows && i < step->all_rows; i++)
        rows[i] = i < step->rows ? own[i] : others ? others[i] : NSFD_ZERO;
    return rows;
}

/* An initial value moves whether it is given or has a formula, and so do the formulas that use it.
 */
nsfd_node *nsfd_starting_rows(nsfd_step *step) {
    const nsfd_system *system = step->system;
    nsfd_node *start = nsfd_with_tangent_rows(step, nsfd_starting_state(step), NULL);
    for (int32_t d = 0; start && d < system->direction_count; d++) {
        nsfd_node moved = system->directions[d], *block = start + nsfd_block_of(step, d);
        nsfd_clear_seeds(step);
        nsfd_seed(step, is_parameter(step, moved) ? moved : start[moved - step->x[0]], NSFD_ONE);
        nsfd_take_tangents(step, start, step->size, block);
        for (int32_t k = 0; k < system->hybrid.held_count; k++)
            block[step->rows + k] = nsfd_tangent_under_seeds(step, system->hybrid.held[k].initial);
    }
    return step->graph->status ? NULL : start;
}
