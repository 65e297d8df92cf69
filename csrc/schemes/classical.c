/* Explicit Runge-Kutta methods, for comparison: Hairer, Norsett and Wanner, "Solving ordinary
 * differential equations I" (1993), section II.1, with phi in place of h:
 *
 *     k_s = g(t + c_s h, x + phi sum_j a_sj k_j),      y = x + phi sum_j b_j k_j.
 *
 * They keep linear totals, but no sign. A tableau's last row is b. */
#include "schemes/scheme.h"

void nsfd_write_runge_kutta(nsfd_step *step) {
    const nsfd_tableau *tableau = step->system->scheme->traits.tableau;
    nsfd_node *k[NSFD_MOST_STAGES], *point = step->x;
    double c = 0;
    for (int s = 0; s < tableau->count; s++) {
        k[s] = nsfd_right_sides_at(step, nsfd_time_at(step, c), point);
        point = nsfd_combine_stages(step, step->x, step->phi, tableau->rows[s].weights, k, s + 1);
        c = nsfd_stage_time(&tableau->rows[s]);
    }
    step->y = point;
    if (!step->graph->status)
        nsfd_guard_model(step);
}

nsfd_node *nsfd_combine_stages(nsfd_step *step, const nsfd_node *start, nsfd_node factor,
                               const double *weights, nsfd_node *const *rhs, int count) {
    nsfd_graph *g = step->graph;
    nsfd_node *point = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t i = 0; point && i < step->rows; i++) {
        nsfd_node sum = NSFD_ZERO;
        for (int k = 0; k < count; k++)
            sum = nsfd_add(g, sum, nsfd_mul(g, nsfd_constant(g, weights[k]), rhs[k][i]));
        point[i] = nsfd_add(g, start ? start[i] : NSFD_ZERO, nsfd_mul(g, factor, sum));
    }
    return point;
}

static const nsfd_tableau euler = {1, {{.weights = {1}}}};
static const nsfd_tableau heun = {2, {{.weights = {1}}, {.weights = {0.5, 0.5}}}};
static const nsfd_tableau midpoint = {2, {{.weights = {0.5}}, {.weights = {0, 1}}}};
static const nsfd_tableau rk4 = {4,
                                 {{.weights = {0.5}},
                                  {.weights = {0, 0.5}},
                                  {.weights = {0, 0, 1}},
                                  {.weights = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}}}};

const nsfd_scheme nsfd_scheme_euler = {
    .name = "euler",
    .write = nsfd_write_runge_kutta,
    .traits = {.order = 1,
               .form = NSFD_FORM_RUNGE_KUTTA,
               .tableau = &euler,
               .takes_signed = true,
               .conservative = true,
               .combines_right_sides = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .mean_of_euler_steps = true,
               .explicit_sinks = true,
               .splits_regularly = true},
};

const nsfd_scheme nsfd_scheme_heun = {
    .name = "heun",
    .write = nsfd_write_runge_kutta,
    .traits = {.order = 2,
               .form = NSFD_FORM_RUNGE_KUTTA,
               .tableau = &heun,
               .takes_signed = true,
               .conservative = true,
               .combines_right_sides = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .mean_of_euler_steps = true},
};

const nsfd_scheme nsfd_scheme_midpoint = {
    .name = "midpoint",
    .write = nsfd_write_runge_kutta,
    .traits = {.order = 2,
               .form = NSFD_FORM_RUNGE_KUTTA,
               .tableau = &midpoint,
               .takes_signed = true,
               .conservative = true,
               .combines_right_sides = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true},
};

const nsfd_scheme nsfd_scheme_rk4 = {
    .name = "rk4",
    .write = nsfd_write_runge_kutta,
    .traits = {.order = 4,
               .form = NSFD_FORM_RUNGE_KUTTA,
               .tableau = &rk4,
               .takes_signed = true,
               .conservative = true,
               .combines_right_sides = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true},
};
