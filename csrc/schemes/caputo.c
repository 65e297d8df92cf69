/* Hoang and Ehrhardt, "A dynamically consistent nonstandard finite difference scheme for a
 * generalized SEIR epidemic model" (2023), (22), with the term for the initial value:
 *
 *     (I - phi A(x)) y = q x + sum_k w_k z_k + phi f(x),      z_k <- s_k z_k + (1 - s_k) x,
 *
 * for derivatives of order q, with phi = h^q. Each term of the memory, of weight w and decay s,
 * keeps a running mean z that starts at the initial value. The weights are positive and sum to 1 -
 * q, so signs, totals and equilibria are kept. */
#include "schemes/scheme.h"

static void write_caputo(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    const nsfd_options *options = &step->system->options;
    nsfd_node *past = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t k = 0; k < options->memory_count && !g->status; k++) {
        nsfd_node weight = nsfd_constant(g, options->memory[k].weight);
        nsfd_node decay = nsfd_constant(g, options->memory[k].decay);
        for (int32_t i = 0; i < step->rows; i++) {
            nsfd_node z = nsfd_new_slot(g, NSFD_PER_STEP);
            nsfd_node fresh = nsfd_mul(g, nsfd_sub(g, NSFD_ONE, decay), step->x[i]);
            past[i] = nsfd_add(g, past[i], nsfd_mul(g, weight, z));
            nsfd_node next = nsfd_add(g, nsfd_mul(g, decay, z), fresh);
            nsfd_keep(step, (nsfd_carry){.slot = z, .next = next, .starts_as = i});
        }
    }
    nsfd_node q = nsfd_constant(g, options->fractional_order);
    for (int32_t i = 0; past && i < step->rows; i++)
        past[i] = nsfd_add(g, past[i], nsfd_mul(g, q, step->x[i]));
    nsfd_write_implicit_from(step, past);
}

const nsfd_scheme nsfd_scheme_caputo = {
    .name = "caputo",
    .write = write_caputo,
    .traits = {.order = 1,
               .form = NSFD_FORM_PATANKAR,
               .needs_options = true,
               .positive = true,
               .conservative = true,
               .keeps_linear_law = true,
               .keeps_equilibria = true,
               .only_equilibria_fixed = true,
               .has_memory = true},
};
