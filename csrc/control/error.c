/* The scaled norm of a step's error. */
#include "control/control.h"

/* Floors of sc, as shares of the state's size. A compartment has no relative error in the step that
 * starts to fill it; near underflow it has none either, but that is far below the floor of what is
 * returned. */
static const double EMPTY_FLOOR = 1e-12, UNDERFLOW_FLOOR = 1e-15 * NSFD_FLOOR,
                    LEAST_TOLERANCE = 1e-15 * NSFD_LEAST_FLOOR;

nsfd_tolerance_floors nsfd_tolerance_floors_at(double scale, bool is_signed) {
    double least = is_signed ? scale * NSFD_SIGNED_FLOOR
                             : NSFD_LOWER(scale, NSFD_LARGEST_SCALE) * UNDERFLOW_FLOOR;
    return (nsfd_tolerance_floors){least + LEAST_TOLERANCE, scale * EMPTY_FLOOR};
}

nsfd_node *nsfd_tolerances(nsfd_step *step, const nsfd_node *lane, const nsfd_node *atol,
                           const nsfd_node *y) {
    nsfd_graph *g = step->graph;
    nsfd_node *tolerances = nsfd_step_array(step, (size_t)step->size);
    nsfd_node scale = lane[NSFD_LANE_SCALE];
    nsfd_node capped = nsfd_binary(g, NSFD_LOWEST, scale, nsfd_constant(g, NSFD_LARGEST_SCALE));
    nsfd_node least = step->system->is_signed
                          ? nsfd_mul(g, scale, nsfd_constant(g, NSFD_SIGNED_FLOOR))
                          : nsfd_mul(g, capped, nsfd_constant(g, UNDERFLOW_FLOOR));
    nsfd_node empty = nsfd_mul(g, scale, nsfd_constant(g, EMPTY_FLOOR));
    least = nsfd_add(g, least, nsfd_constant(g, LEAST_TOLERANCE));
    for (int32_t i = 0; tolerances && i < step->size; i++) {
        nsfd_node absolute = nsfd_add(g, least, atol[i]);
        nsfd_node size = nsfd_apply(g, NSFD_EXTENT, step->x[i], y[i], empty);
        tolerances[i] = nsfd_add(g, nsfd_mul(g, lane[NSFD_LANE_RTOL], size), absolute);
    }
    return tolerances;
}

nsfd_node nsfd_error_norm(nsfd_step *step, const nsfd_node *tolerances, const nsfd_node *a,
                          const nsfd_node *b) {
    nsfd_graph *g = step->graph;
    nsfd_node norms[NSFD_MOST_CHAINS] = {NSFD_ZERO};
    int32_t chains = nsfd_chain_count(step);
    for (int32_t i = 0; !g->status && i < step->size; i++) {
        nsfd_node error = b ? nsfd_sub(g, a[i], b[i]) : a[i];
        norms[i % chains] =
            nsfd_apply(g, NSFD_SCALED_MAX_NORM, norms[i % chains], error, tolerances[i]);
    }
    return nsfd_join_chains(step, NSFD_MAX, norms);
}
