/* The linear system of a step in which each flow takes from its source's new content. */
#include "schemes/scheme.h"

typedef struct {
    nsfd_step *step;
    const nsfd_node *start, *is_explicit;
    nsfd_sparse transfers;
    nsfd_node *surplus, *explicit_loss, *b;
} system_of_step;

static bool acts_on_new(const system_of_step *s, const nsfd_flow *flow) {
    return nsfd_has_per_capita_rate(flow) && !(s->is_explicit && s->is_explicit[flow->source]);
}

static void enter_flow(system_of_step *s, const nsfd_flow *flow, nsfd_node scaled) {
    nsfd_graph *g = s->step->graph;
    if (!nsfd_has_per_capita_rate(flow)) {
        nsfd_move(s->step, flow, scaled, s->b);
    } else if (!acts_on_new(s, flow)) {
        s->explicit_loss[flow->source] = nsfd_add(g, s->explicit_loss[flow->source], scaled);
        nsfd_credit(s->step, flow, nsfd_mul(g, scaled, s->start[flow->source]), s->b);
    } else if (flow->target == NSFD_OUTSIDE) {
        s->surplus[flow->source] = nsfd_add(g, s->surplus[flow->source], scaled);
    } else {
        nsfd_sparse_add(&s->transfers, flow->target, flow->source, scaled);
    }
}

static void solve(system_of_step *s, const nsfd_node *scaled) {
    nsfd_step *step = s->step;
    const nsfd_system *system = step->system;
    nsfd_graph *g = step->graph;
    for (int32_t i = 0; i < step->size; i++)
        s->surplus[i] = NSFD_ONE;
    /* Slow flows are entered first, so that their sums are hoisted. */
    for (nsfd_level level = NSFD_FIXED; level <= NSFD_PER_STEP; level++)
        for (int32_t f = 0; f < system->flow_count; f++)
            if (nsfd_level_of(g, scaled[f]) == level)
                enter_flow(s, &system->flows[f], scaled[f]);
    for (int32_t i = 0; i < step->rows; i++)
        s->b[i] = nsfd_add(g, nsfd_mul(g, nsfd_fraction_kept(g, s->explicit_loss[i]), s->start[i]),
                           s->b[i]);
    nsfd_solve_compartmental(&s->transfers, s->surplus, s->b, step->needs_derivative);
    for (int32_t f = 0; f < system->flow_count; f++) {
        const nsfd_flow *flow = &system->flows[f];
        if (nsfd_is_counted(flow) && acts_on_new(s, flow))
            nsfd_count(step, flow, nsfd_mul(g, scaled[f], s->b[flow->source]), s->b);
    }
}

nsfd_node *nsfd_patankar_solve(nsfd_step *step, const nsfd_node *rates, const nsfd_node *start,
                               const nsfd_node *is_explicit) {
    nsfd_graph *g = step->graph;
    system_of_step s = {.step = step, .start = start, .is_explicit = is_explicit};
    s.surplus = nsfd_step_array(step, (size_t)step->size);
    s.explicit_loss = nsfd_step_array(step, (size_t)step->rows);
    s.b = nsfd_step_array(step, (size_t)step->rows);
    nsfd_node *scaled = nsfd_step_array(step, (size_t)step->system->flow_count);
    if (nsfd_sparse_init(&s.transfers, g, step->size) && !g->status) {
        for (int32_t f = 0; f < step->system->flow_count; f++)
            scaled[f] = nsfd_scale(g, step->phi, rates[f]);
        solve(&s, scaled);
    }
    nsfd_sparse_free(&s.transfers);
    return g->status ? NULL : s.b;
}
