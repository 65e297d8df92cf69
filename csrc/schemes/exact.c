/* The flow of x' = J x + b, which is the exact scheme of Anguelov et al., "Nonstandard finite
 * difference method revisited and application to the Ebola virus disease dynamics transmission"
 * (2020), (10) and (41). It is written so that it needs no inverse of J:
 *
 *     (y, 1) = exp(h (J b; 0 0)) (x, 1). */
#include "array.h"
#include "graph/columns.h"
#include "schemes/scheme.h"

/* Puts h times the values in a column of the exponent. They must not vary with time or the state.
 */
static void set_column(nsfd_step *step, int32_t j, const nsfd_node *values) {
    for (int32_t i = 0; i < step->rows; i++) {
        if (nsfd_level_of(step->graph, values[i]) == NSFD_PER_STEP)
            nsfd_graph_fail(step->graph, NSFD_INVALID);
        step->exponent[i * (step->size + 1) + j] = nsfd_mul(step->graph, step->phi, values[i]);
    }
}

static void write_exact(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    size_t rows = (size_t)step->rows, width = (size_t)step->size + 1;
    step->exponent = nsfd_step_array(step, rows * width);
    step->propagator = nsfd_step_slots(step, rows * width, NSFD_PER_SIZE);
    nsfd_node *rhs = nsfd_right_sides_at(step, step->t, step->x),
              *origin = nsfd_step_array(step, rows);
    nsfd_node *constants = nsfd_right_sides_at(step, step->t, origin);
    if (g->status)
        return;
    set_column(step, step->size, constants);
    nsfd_columns column;
    nsfd_columns_init(&column, g, (nsfd_side){0}, rhs, step->rows);
    for (int32_t j = 0; j < step->size && nsfd_take_column(&column, step->x[j]); j++)
        set_column(step, j, column.values);
    nsfd_columns_free(&column);
    for (int32_t i = 0; i < step->rows; i++) {
        const nsfd_node *row = step->propagator + (size_t)i * width;
        step->y[i] = nsfd_add(g, row[step->size], i < step->size ? NSFD_ZERO : step->x[i]);
        for (int32_t j = 0; j < step->size; j++)
            step->y[i] = nsfd_add(g, step->y[i], nsfd_mul(g, row[j], step->x[j]));
    }
    nsfd_guard_model(step);
    if (!step->system->is_signed)
        nsfd_guard_state(step, nsfd_rates_at(step, step->t, step->x), step->y, false);
}

const nsfd_scheme nsfd_scheme_exact = {
    .name = "exact",
    .write = write_exact,
    .traits = {.form = NSFD_FORM_EXPONENTIAL,
               .exact = true,
               .positive = true,
               .takes_signed = true,
               .conservative = true,
               .combines_right_sides = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .symmetric = true},
};
