/* The modified Patankar-Runge-Kutta schemes MPRK22(1) and MPRK43I(1, 1/2) of Kopecz and Meister.
 *
 * Each stage is an implicit step from x. Its per-capita rates are a mean of earlier amounts over an
 * earlier state w, so every stage is non-negative and conservative. */
#include "schemes/scheme.h"

typedef struct {
    const nsfd_node *state, *rates;
} stage;

static stage stage_at(nsfd_step *step, double fraction, const nsfd_node *state) {
    nsfd_node *rates = nsfd_rates_at(step, nsfd_time_at(step, fraction), state);
    nsfd_guard_rates(step, rates);
    return (stage){state, rates};
}

/* An amount over w is a rate times state/w. Where w is empty, so was the state: the ratio is 1. */
static nsfd_node *solve_stage(nsfd_step *step, const stage *stages, const double *weights,
                              int count, const nsfd_node *w) {
    nsfd_graph *g = step->graph;
    nsfd_node *rates = nsfd_step_array(step, (size_t)step->system->flow_count);
    for (int32_t f = 0; rates && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        int32_t j = flow->source;
        for (int k = 0; k < count; k++) {
            nsfd_node term = nsfd_scale(g, nsfd_constant(g, weights[k]), stages[k].rates[f]);
            if (nsfd_has_rate(flow) && stages[k].state != w)
                term = nsfd_mul(
                    g, term, nsfd_select(g, w[j], nsfd_div(g, stages[k].state[j], w[j]), NSFD_ONE));
            rates[f] = nsfd_add(g, rates[f], term);
        }
    }
    nsfd_node *y = nsfd_patankar_solve(step, rates, step->x, NULL);
    nsfd_guard_state(step, rates, y, false);
    return y;
}

static void write_mprk(nsfd_step *step, int order) {
    stage stages[3] = {stage_at(step, 0, step->x)};
    nsfd_node *second = solve_stage(step, stages, (const double[]){1}, 1, step->x);
    stages[1] = stage_at(step, 1, second);
    nsfd_node *sigma = solve_stage(step, stages, (const double[]){0.5, 0.5}, 2, second);
    step->y = sigma;
    step->estimate = second;
    if (order == 2)
        return;
    stages[2] =
        stage_at(step, 0.5, solve_stage(step, stages, (const double[]){0.25, 0.25}, 2, second));
    step->y = solve_stage(step, stages, (const double[]){1.0 / 6, 1.0 / 6, 2.0 / 3}, 3, sigma);
    step->estimate = sigma;
}

void nsfd_write_mprk22(nsfd_step *step) {
    write_mprk(step, 2);
}

void nsfd_write_mprk43(nsfd_step *step) {
    write_mprk(step, 3);
}
