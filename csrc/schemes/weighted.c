/* Anguelov, Dumont, Lubuma and Shillor, "Dynamically consistent nonstandard finite difference
 * schemes for epidemiological models" (2014), (57). A flow out of j moves phi times
 *
 *     r (theta y_j + (1 - theta) x_j)             if its rate r is free of the state,
 *     hat r(x) y_j + (1 - hat) r(y) x_j           otherwise,
 *
 * and a source theta f(y) + (1 - theta) f(x). */
#include "array.h"
#include "schemes/scheme.h"

enum { MOST_FLOWS_TO_PREDICT = 500 };

static nsfd_node weigh(nsfd_step *step, double weight, nsfd_node rate) {
    nsfd_graph *g = step->graph;
    return nsfd_scale(g, nsfd_mul(g, nsfd_constant(g, weight), step->phi), rate);
}

static void write_residual(nsfd_step *step, double theta, double hat, const nsfd_node *y,
                           nsfd_node *residual) {
    nsfd_graph *g = step->graph;
    const nsfd_node *x = step->x;
    nsfd_node time = nsfd_time_at(step, 0.5), *old = nsfd_rates_at(step, time, x),
              *new = nsfd_rates_at(step, time, y);
    nsfd_node *change = nsfd_step_array(step, (size_t)step->rows),
              *old_loss = nsfd_step_array(step, (size_t)step->rows);
    uint8_t *degree = nsfd_degrees(g, x, step->size);
    for (int32_t f = 0; degree && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        int32_t j = flow->source;
        if (!nsfd_has_per_capita_rate(flow)) {
            nsfd_move(step, flow,
                      nsfd_add(g, weigh(step, theta, new[f]), weigh(step, 1 - theta, old[f])),
                      change);
        } else if (degree[flow->per_capita_rate]) {
            nsfd_move(step, flow,
                      nsfd_add(g, nsfd_mul(g, weigh(step, hat, old[f]), y[j]),
                               nsfd_mul(g, weigh(step, 1 - hat, new[f]), x[j])),
                      change);
        } else {
            nsfd_node leaving = weigh(step, 1 - theta, old[f]);
            nsfd_move(step, flow, nsfd_mul(g, weigh(step, theta, old[f]), y[j]), change);
            nsfd_credit(step, flow, nsfd_mul(g, leaving, x[j]), change);
            old_loss[j] = nsfd_add(g, old_loss[j], leaving);
        }
    }
    for (int32_t i = 0; degree && i < step->rows; i++)
        residual[i] = nsfd_sub(
            g, y[i], nsfd_add(g, nsfd_mul(g, nsfd_fraction_kept(g, old_loss[i]), x[i]), change[i]));
    free(degree);
}

static void weighted(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    const nsfd_options *options = &step->system->options;
    write_residual(step, options->theta, options->theta_hat, y, residual);
}

static void symmetric(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    write_residual(step, 0.5, 0.5, y, residual);
}

static void write_step(nsfd_step *step, nsfd_equation *equation, bool guarded) {
    nsfd_node *rates = nsfd_rates_at(step, nsfd_time_at(step, 0.5), step->x);
    nsfd_make_implicit(step, equation);
    if (!guarded) {
        nsfd_guard_model(step);
        return;
    }
    /* The implicit scheme's step is near the non-negative root, where x may be nearer another. */
    if (step->system->flow_count <= MOST_FLOWS_TO_PREDICT)
        step->prediction = nsfd_patankar_solve(step, rates, step->x, NULL);
    nsfd_guard_rates(step, rates);
    nsfd_guard_state(step, rates, step->y, true);
}

static void write_weighted(nsfd_step *step) {
    write_step(step, weighted, true);
}

void nsfd_write_symmetric_weighted(nsfd_step *step, bool guarded) {
    write_step(step, symmetric, guarded);
}

static void refine(const nsfd_options *options, nsfd_traits *traits) {
    traits->symmetric = options->theta == 0.5 && options->theta_hat == 0.5;
    traits->order = traits->symmetric ? 2 : 1;
    traits->implicit_sinks = options->theta == 1;
    traits->explicit_sinks = options->theta == 0;
    traits->splits_regularly = options->theta_hat == 1;
}

const nsfd_scheme nsfd_scheme_weighted = {
    .name = "weighted",
    .write = write_weighted,
    .refine = refine,
    .traits = {.form = NSFD_FORM_WEIGHTED,
               .needs_options = true,
               .conservative = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .phi_for_sign = true},
};
