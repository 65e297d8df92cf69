/* Anguelov et al., "Nonstandard finite difference method revisited and application to the Ebola
 * virus disease dynamics transmission" (2020), (53) and (60):
 *
 *     y_i = (x_i + phi gains_i) / (1 + phi |a_ii(x)|).
 *
 * Jacobi takes the gains at x. Gauss-Seidel updates the compartments in turn, and takes the gains
 * at the newest values. It is conservative if every transfer goes forward in that order, which
 * depends on the model and so is no trait here. */
#include "array.h"
#include "schemes/scheme.h"

typedef struct {
    nsfd_node time, *rates, *scaled, *divisor, *withdrawn;
    int32_t *first_in, *next_in; /* lists of the flows into each compartment, from 1 */
} terms;

static bool collect(nsfd_step *step, terms *t) {
    const nsfd_system *system = step->system;
    nsfd_graph *g = step->graph;
    size_t size = (size_t)step->size, flows = (size_t)system->flow_count;
    t->time = nsfd_time_at(step, 0.5);
    t->rates = nsfd_rates_at(step, t->time, step->x);
    t->scaled = nsfd_step_array(step, flows);
    t->divisor = nsfd_step_array(step, size);
    t->withdrawn = nsfd_step_array(step, size);
    t->first_in = nsfd_step_array(step, size);
    t->next_in = nsfd_step_array(step, flows);
    if (g->status)
        return false;
    for (int32_t i = 0; i < step->size; i++)
        t->divisor[i] = NSFD_ONE;
    for (int32_t f = 0; f < system->flow_count; f++) {
        t->scaled[f] = nsfd_scale(g, step->phi, t->rates[f]);
        if (system->flows[f].target != NSFD_OUTSIDE) {
            t->next_in[f] = t->first_in[system->flows[f].target];
            t->first_in[system->flows[f].target] = f + 1;
        }
    }
    for (nsfd_level level = NSFD_FIXED; level <= NSFD_PER_STEP; level++)
        for (int32_t f = 0; f < system->flow_count; f++) {
            const nsfd_flow *flow = &system->flows[f];
            nsfd_node *sums = nsfd_has_per_capita_rate(flow) ? t->divisor : t->withdrawn;
            if (flow->source != NSFD_OUTSIDE && nsfd_level_of(g, t->scaled[f]) == level)
                sums[flow->source] = nsfd_add(g, sums[flow->source], t->scaled[f]);
        }
    memcpy(step->y, step->x, (size_t)step->rows * sizeof *step->y);
    return true;
}

/* `donors` is the state that gains are taken at. An accumulator counts what the target gets. */
static void update(nsfd_step *step, const terms *t, int32_t i, const nsfd_node *donors) {
    nsfd_graph *g = step->graph;
    nsfd_node sum = step->x[i];
    for (int32_t f = t->first_in[i] - 1; f >= 0; f = t->next_in[f] - 1) {
        const nsfd_flow *flow = &step->system->flows[f];
        nsfd_node gain = t->scaled[f];
        if (nsfd_has_per_capita_rate(flow)) {
            gain = nsfd_mul(g, gain, donors[flow->source]);
        } else if (flow->source == NSFD_OUTSIDE && donors != step->x &&
                   nsfd_level_of(g, gain) == NSFD_PER_STEP) {
            gain = flow->amount;
            nsfd_substitute(g, t->time, donors, &gain, 1);
            nsfd_guard_sign(step, gain, NSFD_FAULT_NEGATIVE_RATE, f);
            gain = nsfd_scale(g, step->phi, gain);
        }
        nsfd_count(step, flow, gain, step->y);
        sum = nsfd_add(g, sum, gain);
    }
    step->y[i] = nsfd_quotient(g, nsfd_sub(g, sum, t->withdrawn[i]), t->divisor[i]);
}

static void finish(nsfd_step *step, const terms *t) {
    for (int32_t f = 0; f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        if (flow->target == NSFD_OUTSIDE && nsfd_is_counted(flow))
            nsfd_count(step, flow,
                       nsfd_mul(step->graph, t->scaled[f],
                                nsfd_has_per_capita_rate(flow) ? step->y[flow->source] : NSFD_ONE),
                       step->y);
    }
    nsfd_guard_rates(step, t->rates);
    nsfd_guard_state(step, t->rates, step->y, false);
}

static void write_jacobi(nsfd_step *step) {
    terms t;
    if (!collect(step, &t))
        return;
    for (int32_t i = 0; i < step->size; i++)
        update(step, &t, i, step->x);
    finish(step, &t);
}

static void write_gauss_seidel(nsfd_step *step) {
    terms t;
    if (!collect(step, &t))
        return;
    for (int32_t k = 0; k < step->size; k++)
        update(step, &t, step->system->options.update_order[k], step->y);
    finish(step, &t);
}

const nsfd_scheme nsfd_scheme_jacobi = {
    .name = "jacobi",
    .write = write_jacobi,
    .traits = {.order = 1,
               .form = NSFD_FORM_PRODUCTIVE,
               .positive = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .implicit_sinks = true},
};

const nsfd_scheme nsfd_scheme_gauss_seidel = {
    .name = "gauss-seidel",
    .write = write_gauss_seidel,
    .traits = {.order = 1,
               .form = NSFD_FORM_PRODUCTIVE,
               .positive = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .sequential = true,
               .implicit_sinks = true,
               .splits_regularly = true},
};
