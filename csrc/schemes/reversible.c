/* Anguelov and Lubuma, "Forward invariant set preservation in discrete dynamical systems and
 * numerical schemes for ODEs: application in biosciences" (2023), (28), which is Kahan's method:
 *
 *     (I - (h/2) J(x)) (y - x) = h g(x),      for a quadratic g.
 *
 * Other models get another scheme that is symmetric in x and y: the weighted one at (1/2, 1/2) or,
 * if they are signed, the trapezoidal rule. */
#include "array.h"
#include "graph/columns.h"
#include "schemes/scheme.h"

static void kahan(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    nsfd_graph *g = step->graph;
    nsfd_node *rhs = nsfd_right_sides_at(step, nsfd_time_at(step, 0.5), step->x);
    nsfd_node half = nsfd_mul(g, nsfd_constant(g, 0.5), step->phi);
    for (int32_t i = 0; rhs && i < step->rows; i++)
        residual[i] = nsfd_sub(g, nsfd_sub(g, y[i], step->x[i]), nsfd_mul(g, step->phi, rhs[i]));
    nsfd_columns column;
    nsfd_columns_init(&column, g, (nsfd_side){0}, rhs, step->rows);
    int32_t entries = 0;
    for (int32_t j = 0; j < step->size && nsfd_take_column(&column, step->x[j]); j++) {
        if ((entries += column.count) > NSFD_MOST_IMPLICIT_ENTRIES)
            nsfd_graph_fail(g, NSFD_TOO_LARGE_TO_BE_IMPLICIT);
        for (int32_t k = 0; k < column.count; k++) {
            int32_t i = column.rows[k];
            residual[i] = nsfd_sub(
                g, residual[i],
                nsfd_mul(g, nsfd_scale(g, half, column.values[i]), nsfd_sub(g, y[j], step->x[j])));
        }
    }
    nsfd_columns_free(&column);
}

static bool is_quadratic(nsfd_step *step) {
    uint8_t *degree = nsfd_degrees(step->graph, step->x, step->size);
    bool quadratic = degree != NULL;
    for (int32_t f = 0; quadratic && f < step->system->flow_count; f++)
        quadratic = degree[step->system->flows[f].amount] <= 2;
    free(degree);
    return quadratic;
}

static void write_reversible(nsfd_step *step) {
    bool is_signed = step->system->is_signed;
    bool guarded = !is_signed && !step->system->options.allows_negative;
    if (is_quadratic(step)) {
        nsfd_make_implicit(step, kahan);
        step->solves_for_change = true;
        nsfd_guard_model(step);
        if (guarded)
            nsfd_guard_state(step, nsfd_rates_at(step, nsfd_time_at(step, 0.5), step->x), step->y,
                             true);
    } else if (is_signed) {
        nsfd_write_trapezoid(step);
    } else {
        nsfd_write_symmetric_weighted(step, guarded);
    }
}

const nsfd_scheme nsfd_scheme_reversible = {
    .name = "reversible",
    .write = write_reversible,
    .traits = {.order = 2,
               .form = NSFD_FORM_KAHAN,
               .takes_signed = true,
               .conservative = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .symmetric = true,
               .runs_backwards = true},
};
