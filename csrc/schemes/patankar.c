/* The linear system of a step in which each flow takes from its source's new content. */
#include "schemes/scheme.h"
#include "schemes/sparse.h"

static bool is_withdrawal(const nsfd_flow *flow) {
    return flow->source != NSFD_OUTSIDE && flow->rate == NSFD_NO_NODE;
}

static void enter_flow(nsfd_sparse *transfers, const nsfd_flow *flow, nsfd_node scaled,
                       nsfd_node *surplus, nsfd_node *b) {
    nsfd_graph *g = transfers->graph;
    if (flow->rate == NSFD_NO_NODE) {
        if (flow->source != NSFD_OUTSIDE)
            b[flow->source] = nsfd_sub(g, b[flow->source], scaled);
        if (flow->target != NSFD_OUTSIDE)
            b[flow->target] = nsfd_add(g, b[flow->target], scaled);
    } else if (flow->target == NSFD_OUTSIDE) {
        surplus[flow->source] = nsfd_add(g, surplus[flow->source], scaled);
    } else {
        nsfd_sparse_add(transfers, flow->target, flow->source, scaled);
    }
}

/* Only a withdrawal can make the right-hand side negative, and so the solution. */
static void guard_withdrawals(nsfd_step *step, const nsfd_node *scaled, const nsfd_node *y) {
    const nsfd_system *system = step->system;
    bool any = false;
    for (int32_t f = 0; f < system->flow_count; f++)
        if (is_withdrawal(&system->flows[f])) {
            nsfd_node left =
                nsfd_select(step->graph, scaled[f], y[system->flows[f].source], NSFD_ZERO);
            nsfd_guard_sign(step, left, NSFD_FAULT_OVERDRAWN, f);
            any = true;
        }
    for (int32_t i = 0; any && i < step->size; i++)
        nsfd_guard_sign(step, y[i], NSFD_FAULT_NEGATIVE_STATE, i);
}

void nsfd_patankar_solve(nsfd_step *step, const nsfd_node *rates, const nsfd_node *start,
                         nsfd_node *y) {
    const nsfd_system *system = step->system;
    nsfd_graph *g = step->graph;
    nsfd_node *surplus = nsfd_step_array(step, (size_t)step->size);
    nsfd_node *scaled = nsfd_step_array(step, (size_t)system->flow_count);
    nsfd_sparse transfers;
    if (nsfd_sparse_init(&transfers, g, step->size) && !g->status) {
        for (int32_t f = 0; f < system->flow_count; f++) {
            scaled[f] = nsfd_scale(g, step->phi, rates[f]);
            nsfd_guard_sign(step, scaled[f], NSFD_FAULT_NEGATIVE_RATE, f);
        }
        for (int32_t i = 0; i < step->size; i++)
            surplus[i] = NSFD_ONE;
        /* Slow flows are entered first, so that their sums are hoisted. */
        for (nsfd_level level = NSFD_FIXED; level <= NSFD_PER_STEP; level++)
            for (int32_t f = 0; f < system->flow_count; f++)
                if (nsfd_level_of(g, scaled[f]) == level)
                    enter_flow(&transfers, &system->flows[f], scaled[f], surplus, y);
        for (int32_t i = 0; i < step->size; i++)
            y[i] = nsfd_add(g, start[i], y[i]);
        nsfd_solve_compartmental(&transfers, surplus, y);
        guard_withdrawals(step, scaled, y);
    }
    nsfd_sparse_free(&transfers);
}
