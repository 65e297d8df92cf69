/* The tangents of a fixed step, which are the exact derivatives of its nodes. */
#include "schemes/sensitivities.h"
#include "steps/stepper.h"

/* Of y, under the present seeds. The root of G(y) = 0 moves by -M^-1 dG. */
static void take_tangents_of_step(nsfd_step *step, const nsfd_root *root, nsfd_node *into) {
    nsfd_graph *g = step->graph;
    if (step->equation) {
        nsfd_take_tangents(step, root->residual, step->size, into);
        for (int32_t i = 0; !g->status && i < step->size; i++)
            into[i] = nsfd_negate(g, into[i]);
        if (!g->status && nsfd_solve_general(g, step->size, &root->matrix,
                                             NSFD_MOST_DIFFERENTIATED_WORK, into) == NSFD_NO_NODE)
            nsfd_graph_fail(g, NSFD_TOO_COUPLED_TO_DIFFERENTIATE);
        nsfd_seed_all(step, step->y, into, step->size);
    }
    nsfd_take_tangents(step, step->y, step->rows, into);
}

/* A part of a step takes its share of phi. */
static void seed_length(nsfd_step *step, nsfd_node tangent) {
    nsfd_graph *g = step->graph;
    nsfd_node clock = nsfd_select(g, step->h, nsfd_div(g, step->phi, step->h), NSFD_ONE);
    nsfd_seed(step, step->h, tangent);
    nsfd_seed(step, step->phi, nsfd_mul(g, clock, tangent));
}

/* The step starts at an instant that has moved, and ends where it did. A lane that waits with
 * h = 0 keeps its shift for later. */
static void seed_shifted_start(nsfd_step *step, nsfd_sensitivity_nodes nodes, int32_t d) {
    nsfd_graph *g = step->graph;
    nsfd_node shift = nsfd_select(g, step->h, nodes.shifts[d], NSFD_ZERO);
    nsfd_seed_parameters(step, d);
    for (int32_t i = 0; i < step->rows; i++) {
        nsfd_node drift =
            nsfd_select(g, shift, nsfd_mul(g, nodes.leaving_slope[i], shift), NSFD_ZERO);
        nsfd_seed(step, step->x[i], nsfd_add(g, step->x[nsfd_block_of(step, d) + i], drift));
    }
    nsfd_seed(step, step->t, shift);
    seed_length(step, nsfd_negate(g, shift));
}

/* Each carry gets a tangent, which is a carry too. */
static void seed_carries(nsfd_step *step, size_t count, int32_t d) {
    for (size_t k = 0; !step->graph->status && k < count; k++) {
        nsfd_carry own = step->carries[k];
        nsfd_node slot = nsfd_new_slot(step->graph, NSFD_PER_STEP);
        nsfd_seed(step, own.slot, slot);
        nsfd_keep(step, (nsfd_carry){slot, own.next, nsfd_block_of(step, d) + own.starts_as});
    }
    nsfd_node *next = nsfd_step_array(step, count);
    for (size_t k = 0; next && k < count; k++)
        next[k] = step->carries[k].next;
    nsfd_take_tangents(step, next, (int32_t)count, next);
    for (size_t k = 0; !step->graph->status && k < count; k++)
        step->carries[step->carry_count - count + k].next = next[k];
}

void nsfd_write_step_tangents(nsfd_step *step, const nsfd_root *root, nsfd_sensitivity_nodes nodes,
                              nsfd_assignment *routine) {
    nsfd_graph *g = step->graph;
    size_t carries = step->carry_count;
    nsfd_node *moved = nsfd_step_array(step, (size_t)step->rows);
    if (step->exponent) /* the driver finds its propagator, so that has no nodes */
        nsfd_graph_fail(g, NSFD_INVALID);
    for (int32_t d = 0; !g->status && d < step->system->direction_count; d++) {
        if (nodes.shifts)
            seed_shifted_start(step, nodes, d);
        else
            nsfd_seed_state(step, d);
        seed_carries(step, carries, d);
        take_tangents_of_step(step, root, moved);
        for (int32_t i = 0; !g->status && i < step->rows; i++)
            nsfd_assign(g, routine, step->x[nsfd_block_of(step, d) + i], moved[i]);
    }
    if (!nodes.shifts || g->status)
        return;
    nsfd_clear_seeds(step);
    seed_length(step, NSFD_ONE);
    take_tangents_of_step(step, root, moved);
    for (int32_t i = 0; !g->status && i < step->rows; i++)
        nsfd_assign(g, routine, nodes.end_slope[i], moved[i]);
}
