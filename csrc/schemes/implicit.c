/* Anguelov, Dumont, Lubuma and Shillor, "Dynamically consistent nonstandard finite difference
 * schemes for epidemiological models" (2014), (24):
 *
 *     (I - phi A(x)) y = x + phi f(x),
 *
 * with time at the step's midpoint. The matrix is an M-matrix whose columns sum to 1 plus what
 * leaves the system, so y is non-negative and conservative for every phi > 0. In imex, (28)-(31), a
 * column whose rates are all free of the state acts on x instead. */
#include "array.h"
#include "schemes/scheme.h"

static void write_step(nsfd_step *step, const nsfd_node *start, const nsfd_node *is_explicit) {
    nsfd_node *rates = nsfd_rates_at(step, nsfd_time_at(step, 0.5), step->x);
    step->y = nsfd_patankar_solve(step, rates, start, is_explicit);
    nsfd_guard_rates(step, rates);
    nsfd_guard_state(step, rates, step->y, is_explicit != NULL);
}

void nsfd_write_implicit_from(nsfd_step *step, const nsfd_node *start) {
    write_step(step, start, NULL);
}

static void write_implicit(nsfd_step *step) {
    write_step(step, step->x, NULL);
}

static void write_imex(nsfd_step *step) {
    nsfd_node *is_explicit = nsfd_step_array(step, (size_t)step->size);
    uint8_t *degree = nsfd_degrees(step->graph, step->x, step->size);
    for (int32_t i = 0; degree && i < step->size; i++)
        is_explicit[i] = true;
    for (int32_t f = 0; degree && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        if (nsfd_has_per_capita_rate(flow) && degree[flow->per_capita_rate])
            is_explicit[flow->source] = false;
    }
    free(degree);
    write_step(step, step->x, is_explicit);
}

const nsfd_scheme nsfd_scheme_implicit = {
    .name = "implicit",
    .write = write_implicit,
    .traits = {.order = 1,
               .form = NSFD_FORM_PATANKAR,
               .positive = true,
               .conservative = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .implicit_sinks = true,
               .splits_regularly = true},
};

/* It weighs the sinks of one population differently, so a total has no closed law. */
const nsfd_scheme nsfd_scheme_imex = {
    .name = "imex",
    .write = write_imex,
    .traits = {.order = 1,
               .form = NSFD_FORM_PATANKAR,
               .conservative = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .explicit_columns = true,
               .implicit_sinks = true,
               .explicit_sinks = true,
               .splits_regularly = true,
               .phi_for_sign = true},
};
