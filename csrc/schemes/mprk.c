/* The modified Patankar-Runge-Kutta schemes of Kopecz and Meister: MPRK22(1) of "On order
 * conditions for modified Patankar-Runge-Kutta schemes" (2018), and MPRK43I(1, 1/2) of
 * "Unconditionally positive and conservative third order modified Patankar-Runge-Kutta
 * discretizations of production-destruction systems" (2018).
 *
 * Let S(F, w) be the implicit step from x whose per-capita rates are the fluxes F over the state w.
 * With F1 the fluxes at x, F2 at Y2 and F3 at Y3:
 *
 *     Y2 = S(F1, x)                   sigma = S((F1 + F2)/2, Y2), which is the y of mprk22
 *     Y3 = S((F1 + F2)/4, Y2)         y = S((F1 + F2)/6 + 2 F3/3, sigma)
 *
 * So every stage is non-negative and conservative. The last w is y to a lower order. */
#include "schemes/scheme.h"

typedef struct {
    const nsfd_node *state, *rates;
} stage;

static stage stage_at(nsfd_step *step, double fraction, const nsfd_node *state) {
    nsfd_node *rates = nsfd_rates_at(step, nsfd_time_at(step, fraction), state);
    nsfd_guard_rates(step, rates);
    return (stage){state, rates};
}

/* A flux over w is a per-capita rate times state/w. Where w is empty, so was the state: the ratio
 * is 1. */
static nsfd_node *solve_stage(nsfd_step *step, const stage *stages, const double *weights,
                              int count, const nsfd_node *w) {
    nsfd_graph *g = step->graph;
    nsfd_node *rates = nsfd_step_array(step, (size_t)step->system->flow_count);
    for (int32_t f = 0; rates && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        int32_t j = flow->source;
        for (int k = 0; k < count; k++) {
            if (weights[k] == 0)
                continue;
            nsfd_node term = nsfd_scale(g, nsfd_constant(g, weights[k]), stages[k].rates[f]);
            if (nsfd_has_per_capita_rate(flow) && stages[k].state != w)
                term = nsfd_mul(
                    g, term, nsfd_select(g, w[j], nsfd_div(g, stages[k].state[j], w[j]), NSFD_ONE));
            rates[f] = nsfd_add(g, rates[f], term);
        }
    }
    nsfd_node *y = nsfd_patankar_solve(step, rates, step->x, NULL);
    nsfd_guard_state(step, rates, y, false);
    return y;
}

static bool is_weighed(const nsfd_tableau *tableau, int state) {
    for (int r = state; r < tableau->count; r++)
        if (tableau->rows[r].weights[state] != 0)
            return true;
    return false;
}

void nsfd_write_mprk(nsfd_step *step) {
    const nsfd_tableau *tableau = step->system->scheme->traits.tableau;
    stage stages[NSFD_MOST_STAGES + 1] = {stage_at(step, 0, step->x)};
    for (int r = 0; r < tableau->count; r++) {
        const nsfd_stage *row = &tableau->rows[r];
        step->estimate = stages[row->denominator].state;
        step->y = solve_stage(step, stages, row->weights, r + 1, step->estimate);
        stages[r + 1] = is_weighed(tableau, r + 1) ? stage_at(step, nsfd_stage_time(row), step->y)
                                                   : (stage){.state = step->y};
    }
}

enum { X, Y2, SIGMA, Y3 };

static const nsfd_tableau mprk22 = {2, {{{[X] = 1}, X}, {{[X] = 0.5, [Y2] = 0.5}, Y2}}};
static const nsfd_tableau mprk43 = {4,
                                    {{{[X] = 1}, X},
                                     {{[X] = 0.5, [Y2] = 0.5}, Y2},
                                     {{[X] = 0.25, [Y2] = 0.25}, Y2},
                                     {{[X] = 1.0 / 6, [Y2] = 1.0 / 6, [Y3] = 2.0 / 3}, SIGMA}}};

const nsfd_scheme nsfd_scheme_mprk22 = {
    .name = "mprk22",
    .write = nsfd_write_mprk,
    .traits = {.order = 2,
               .form = NSFD_FORM_MPRK,
               .tableau = &mprk22,
               .positive = true,
               .conservative = true,
               .keeps_equilibria = true,
               .adaptive = true},
};

const nsfd_scheme nsfd_scheme_mprk43 = {
    .name = "mprk43",
    .write = nsfd_write_mprk,
    .traits = {.order = 3,
               .form = NSFD_FORM_MPRK,
               .tableau = &mprk43,
               .positive = true,
               .conservative = true,
               .keeps_equilibria = true,
               .adaptive = true},
};
