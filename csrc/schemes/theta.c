/* Anguelov et al., "Nonstandard finite difference method revisited and application to the Ebola
 * virus disease dynamics transmission" (2020), (16) and (17):
 *
 *     two stages:  y = x + phi (theta g(y) + (1 - theta) g(x))
 *     one stage:   y = x + phi g(theta y + (1 - theta) x) */
#include "schemes/scheme.h"

static nsfd_node *blend(nsfd_step *step, double theta, const nsfd_node *new, const nsfd_node *old) {
    nsfd_graph *g = step->graph;
    nsfd_node *mean = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t i = 0; mean && i < step->rows; i++)
        mean[i] = nsfd_add(g, nsfd_mul(g, nsfd_constant(g, theta), new[i]),
                           nsfd_mul(g, nsfd_constant(g, 1 - theta), old[i]));
    return mean;
}

static void write_residual(nsfd_step *step, double theta, bool two_stages, const nsfd_node *y,
                           nsfd_node *residual) {
    nsfd_graph *g = step->graph;
    nsfd_node time = nsfd_time_at(step, 0.5), *rhs;
    if (two_stages) {
        nsfd_node *old = nsfd_right_sides_at(step, time, step->x);
        rhs = blend(step, theta, nsfd_right_sides_at(step, time, y), old);
    } else {
        rhs = nsfd_right_sides_at(step, time, blend(step, theta, y, step->x));
    }
    for (int32_t i = 0; rhs && i < step->rows; i++)
        residual[i] = nsfd_sub(g, y[i], nsfd_add(g, step->x[i], nsfd_mul(g, step->phi, rhs[i])));
}

static void theta_equation(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    const nsfd_options *options = &step->system->options;
    write_residual(step, options->theta, options->stages == 2, y, residual);
}

static void trapezoid(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    write_residual(step, 0.5, true, y, residual);
}

static void write_theta(nsfd_step *step) {
    nsfd_make_implicit(step, theta_equation);
    nsfd_guard_model(step);
}

void nsfd_write_trapezoid(nsfd_step *step) {
    nsfd_make_implicit(step, trapezoid);
}

static void refine(const nsfd_options *options, nsfd_traits *traits) {
    traits->symmetric = options->theta == 0.5;
    traits->order = traits->symmetric ? 2 : 1;
    traits->phi_for_stability = !traits->symmetric;
    traits->implicit_sinks = options->theta == 1;
    traits->explicit_sinks = traits->mean_of_euler_steps = options->theta == 0;
}

const nsfd_scheme nsfd_scheme_theta = {
    .name = "theta",
    .write = write_theta,
    .refine = refine,
    .traits = {.form = NSFD_FORM_THETA,
               .needs_options = true,
               .takes_signed = true,
               .conservative = true,
               .combines_right_sides = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true},
};
