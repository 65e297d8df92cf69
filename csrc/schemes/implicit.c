/* (I - phi A(x)) y = x + phi f(x), with time at the step's midpoint.
 *
 * Anguelov, Dumont, Lubuma and Shillor, "Dynamically consistent nonstandard finite difference
 * schemes for epidemiological models", (24). The matrix is an M-matrix whose columns sum to 1 plus
 * what leaves the system, so y is non-negative and conservative for every phi > 0. */
#include "array.h"
#include "schemes/scheme.h"

static void write_step(nsfd_step *step, const nsfd_node *start, const nsfd_node *is_explicit) {
    nsfd_node *rates = nsfd_rates_at(step, nsfd_time_at(step, 0.5), step->x);
    step->y = nsfd_patankar_solve(step, rates, start, is_explicit);
    nsfd_guard_rates(step, rates);
    nsfd_guard_state(step, rates, step->y, is_explicit);
}

void nsfd_write_implicit(nsfd_step *step) {
    write_step(step, step->x, NULL);
}

/* The same paper, (28)-(31): a column whose rates are all free of the state acts on x. */
void nsfd_write_imex(nsfd_step *step) {
    nsfd_node *is_explicit = nsfd_step_array(step, (size_t)step->size);
    uint8_t *degree = nsfd_degrees(step->graph, step->x, step->size);
    for (int32_t i = 0; degree && i < step->size; i++)
        is_explicit[i] = true;
    for (int32_t f = 0; degree && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        if (nsfd_has_rate(flow) && degree[flow->rate])
            is_explicit[flow->source] = false;
    }
    free(degree);
    write_step(step, step->x, is_explicit);
}

/* The implicit step from a mean of the past: Hoang and Ehrhardt, "A dynamically consistent
 * nonstandard finite difference scheme for a generalized SEIR epidemic model", (22), with the term
 * for the initial value. The options are the weight of x, then pairs of a weight and a decay s.
 * Each pair keeps a running mean z <- s z + (1 - s) x that starts at the initial value. The weights
 * are positive and sum to 1, so signs, totals and equilibria are kept. */
void nsfd_write_caputo(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    const double *options = step->system->options;
    nsfd_node *past = nsfd_step_array(step, (size_t)step->rows);
    for (size_t k = 1; k + 1 < step->system->option_count && !g->status; k += 2) {
        nsfd_node weight = nsfd_constant(g, options[k]), decay = nsfd_constant(g, options[k + 1]);
        for (int32_t i = 0; i < step->rows; i++) {
            nsfd_node z = nsfd_new_slot(g, NSFD_PER_STEP),
                      fresh = nsfd_mul(g, nsfd_sub(g, NSFD_ONE, decay), step->x[i]);
            past[i] = nsfd_add(g, past[i], nsfd_mul(g, weight, z));
            nsfd_keep(step, (nsfd_carry){z, nsfd_add(g, nsfd_mul(g, decay, z), fresh), i});
        }
    }
    for (int32_t i = 0; past && i < step->rows; i++)
        past[i] = nsfd_add(g, past[i], nsfd_mul(g, nsfd_constant(g, options[0]), step->x[i]));
    write_step(step, past, NULL);
}
