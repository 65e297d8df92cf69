/* The tangents of an explicit and of a Patankar step, with their errors. The step size counts as
 * given, so each is the same method on the variational equation. */
#include "schemes/sensitivities.h"
#include "steps/adaptive_program.h"

/* The larger of `error` and that of one direction. See control/control.h. */
static nsfd_node with_error_of(nsfd_adaptive_builder *b, int32_t d, nsfd_node error,
                               const nsfd_node *tolerances, const nsfd_node *moved,
                               const nsfd_node *estimate) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node *own = nsfd_step_array(step, (size_t)step->size);
    for (int32_t i = 0; own && i < step->size; i++) {
        nsfd_node size =
            nsfd_apply(g, NSFD_EXTENT, step->x[nsfd_block_of(step, d) + i], moved[i], NSFD_ZERO);
        own[i] = nsfd_add(g, nsfd_mul(g, b->lane[NSFD_LANE_RTOL], size),
                          nsfd_mul(g, b->sensitivities.scales[d], tolerances[i]));
    }
    return nsfd_binary(g, NSFD_MAX, error, nsfd_error_norm(step, own, estimate, NULL));
}

nsfd_node *nsfd_first_right_sides(nsfd_adaptive_builder *b) {
    nsfd_step *step = &b->step;
    nsfd_node *rhs = nsfd_with_tangent_rows(
        step, nsfd_right_sides_at(step, nsfd_time_at(step, 0), step->x), NULL);
    for (int32_t d = 0; rhs && d < step->system->direction_count; d++) {
        nsfd_seed_state(step, d);
        nsfd_take_tangents(step, rhs, step->rows, rhs + nsfd_block_of(step, d));
    }
    return rhs;
}

nsfd_node nsfd_add_explicit_tangents(nsfd_adaptive_builder *b, nsfd_explicit_step *result,
                                     const nsfd_node *tolerances, nsfd_node error) {
    nsfd_step *step = &b->step;
    enum { Y, RHS, QUARTIC, ERROR, PARTS };
    size_t rows = (size_t)step->rows;
    nsfd_node *parts[PARTS] = {nsfd_with_tangent_rows(step, result->y, step->x),
                               nsfd_with_tangent_rows(step, result->rhs, NULL),
                               nsfd_with_tangent_rows(step, result->quartic, NULL), result->error},
              *moved = nsfd_step_array(step, PARTS * rows);
    for (int32_t d = 0; !step->graph->status && d < step->system->direction_count; d++) {
        nsfd_seed_state(step, d);
        nsfd_seed_all(step, b->rhs, b->rhs + nsfd_block_of(step, d), step->rows);
        for (int k = 0; k < PARTS; k++)
            memcpy(moved + k * rows, parts[k], rows * sizeof *moved);
        nsfd_take_tangents(step, moved, PARTS * step->rows, moved);
        for (int k = 0; k < ERROR; k++)
            memcpy(parts[k] + nsfd_block_of(step, d), moved + k * rows, rows * sizeof *moved);
        error = with_error_of(b, d, error, tolerances, moved, moved + ERROR * rows);
    }
    result->y = parts[Y];
    result->rhs = parts[RHS];
    result->quartic = parts[QUARTIC];
    return error;
}

/* Where a compartment stays empty, the step and its estimate agree on a tangent that is only of
 * first order. Euler's step is then the estimate. */
nsfd_node nsfd_add_patankar_tangents(nsfd_adaptive_builder *b, const nsfd_node *estimate,
                                     const nsfd_node *tolerances, nsfd_node error) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    const nsfd_node *rhs = nsfd_first_right_sides(b);
    nsfd_node *lower = nsfd_step_array(step, (size_t)step->size);
    step->y = nsfd_with_tangent_rows(step, step->y, step->x);
    for (int32_t d = 0; !g->status && d < step->system->direction_count; d++) {
        int32_t block = nsfd_block_of(step, d);
        nsfd_seed_state(step, d);
        nsfd_take_tangents(step, step->y, step->rows, step->y + block);
        nsfd_take_tangents(step, estimate, step->size, lower);
        for (int32_t i = 0; !g->status && i < step->size; i++) {
            nsfd_node euler = nsfd_add(g, step->x[block + i], nsfd_mul(g, step->h, rhs[block + i]));
            lower[i] = nsfd_sub(g, step->y[block + i], nsfd_select(g, step->y[i], lower[i], euler));
        }
        error = with_error_of(b, d, error, tolerances, step->y + block, lower);
    }
    return error;
}
