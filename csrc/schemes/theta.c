/* Anguelov et al., "Nonstandard finite difference method revisited and application to the Ebola
 * virus disease dynamics transmission", (16) and (17):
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
    nsfd_node time = nsfd_time_at(step, 0.5), *slopes;
    if (two_stages) {
        nsfd_node *old = nsfd_slopes_at(step, time, step->x);
        slopes = blend(step, theta, nsfd_slopes_at(step, time, y), old);
    } else {
        slopes = nsfd_slopes_at(step, time, blend(step, theta, y, step->x));
    }
    for (int32_t i = 0; slopes && i < step->rows; i++)
        residual[i] = nsfd_sub(g, y[i], nsfd_add(g, step->x[i], nsfd_mul(g, step->phi, slopes[i])));
}

/* The options are theta and the number of stages. */
static void theta_equation(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    write_residual(step, step->system->options[0], step->system->options[1] == 2, y, residual);
}

static void trapezoid(nsfd_step *step, const nsfd_node *y, nsfd_node *residual) {
    write_residual(step, 0.5, true, y, residual);
}

void nsfd_write_theta(nsfd_step *step) {
    nsfd_make_implicit(step, theta_equation);
    nsfd_guard_model(step);
}

void nsfd_write_trapezoid(nsfd_step *step) {
    nsfd_make_implicit(step, trapezoid);
}
