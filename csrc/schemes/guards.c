/* The values that must not be negative, and which of them a step must watch.
 *
 * Most rates are sums, products and quotients of the state and of slow values. Such a rate cannot
 * be negative if those slow values are not, and that premise is checked once for the whole run. The
 * state itself is non-negative for as long as every guard has held. */
#include "array.h"
#include "schemes/scheme.h"

/* Sets of operands. */
enum { NONE = 0, FIRST = 1, SECOND = 2, THIRD = 4, UNKNOWN = -1 };

static bool has_operand(int set, int position) {
    return set & (FIRST << position);
}

void nsfd_guard_sign(nsfd_step *step, nsfd_node value, nsfd_fault_kind kind, int32_t index) {
    if (NSFD_RESERVE(step->guards, step->guard_capacity, step->guard_count + 1))
        step->guards[step->guard_count++] = (nsfd_guard){value, kind, index};
    else
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
}

/* A rate is guarded as the step scales it, so that it is not computed twice. */
void nsfd_guard_rates(nsfd_step *step, const nsfd_node *rates) {
    for (int32_t f = 0; !step->graph->status && f < step->system->flow_count; f++)
        nsfd_guard_sign(step, nsfd_scale(step->graph, step->phi, rates[f]),
                        NSFD_FAULT_NEGATIVE_RATE, f);
}

void nsfd_guard_model(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    nsfd_node *part = step->system->is_signed ? NULL : nsfd_step_array(step, (size_t)step->size);
    for (int32_t i = 0; part && i < step->size; i++)
        part[i] = nsfd_binary(g, NSFD_MAX, step->x[i], NSFD_ZERO);
    nsfd_node *rates = part ? nsfd_rates_at(step, nsfd_time_at(step, 0.5), part) : NULL;
    for (int32_t f = 0; rates && f < step->system->flow_count; f++)
        nsfd_guard_sign(step, rates[f], NSFD_FAULT_NEGATIVE_RATE, f);
}

void nsfd_guard_state(nsfd_step *step, const nsfd_node *rates, const nsfd_node *y, bool always) {
    for (int32_t f = 0; !step->graph->status && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        if (flow->source != NSFD_OUTSIDE && !nsfd_has_per_capita_rate(flow)) {
            nsfd_guard_sign(step, nsfd_select(step->graph, rates[f], y[flow->source], NSFD_ZERO),
                            NSFD_FAULT_OVERDRAWN, f);
            always = true;
        }
    }
    for (int32_t i = 0; always && !step->graph->status && i < step->size; i++)
        nsfd_guard_sign(step, y[i], NSFD_FAULT_NEGATIVE_STATE, i);
}

/* The operands whose being non-negative makes the result so. A contraction has none listed: to
 * watch its n results costs less than a premise on n^2 entries, and allows entries of either sign.
 */
static int deciding_operands(nsfd_op op) {
    switch (op) {
    case NSFD_ADD:
    case NSFD_MUL:
    case NSFD_DIV:
    case NSFD_SAFE_DIV:
    case NSFD_NONZERO:
    case NSFD_MIN:
    case NSFD_MAX:
    case NSFD_LOWEST:
        return FIRST | SECOND;
    case NSFD_SNAP:
    case NSFD_POW:
    case NSFD_TANH:
    case NSFD_EXPM1:
    case NSFD_LOG1P:
        return FIRST;
    case NSFD_SELECT:
        return SECOND | THIRD;
    case NSFD_ABS:
    case NSFD_SQRT:
    case NSFD_EXP:
    case NSFD_LT:
    case NSFD_LE:
    case NSFD_EQ:
    case NSFD_NE:
        return NONE;
    default:
        return UNKNOWN;
    }
}

static bool follows(const nsfd_graph *g, nsfd_node node, const bool *proved) {
    const nsfd_vertex *vertex = &g->nodes[node];
    if (vertex->level < NSFD_PER_STEP)
        return vertex->level > NSFD_FIXED || vertex->value >= 0;
    if (vertex->op == NSFD_SLOT)
        return node < nsfd_time(g);
    int deciding = deciding_operands((nsfd_op)vertex->op);
    if (deciding == UNKNOWN)
        return false;
    for (int k = 0; k < 3; k++)
        if (has_operand(deciding, k) && !proved[vertex->operand[k]])
            return false;
    return true;
}

nsfd_node nsfd_finite_or_negative(nsfd_graph *g, nsfd_node value) {
    nsfd_node finite = nsfd_binary(g, NSFD_LT, value, nsfd_constant(g, INFINITY));
    return nsfd_select(g, finite, value, nsfd_constant(g, -1));
}

void nsfd_divide_guards(nsfd_step *step, nsfd_node *watched, nsfd_node *premise) {
    nsfd_graph *g = step->graph;
    int32_t count = g->count;
    bool *proved = NSFD_NEW(bool, 2 * count);
    if (!proved) {
        nsfd_graph_fail(g, NSFD_NO_MEMORY);
        return;
    }
    bool *needed = proved + count;
    for (nsfd_node node = 0; node < count; node++)
        proved[node] = follows(g, node, proved);
    for (size_t i = 0; i < step->guard_count; i++)
        needed[step->guards[i].value] = true;
    for (nsfd_node node = count - 1; node >= 0; node--) {
        const nsfd_vertex vertex = g->nodes[node];
        if (!needed[node])
            continue;
        if (vertex.level < NSFD_PER_STEP)
            *premise = nsfd_binary(g, NSFD_LOWEST, *premise, nsfd_finite_or_negative(g, node));
        else if (!proved[node]) /* a NaN is skipped here, but reaches the state */
            *watched = nsfd_binary(g, NSFD_LOWEST, *watched, node);
        else if (vertex.op != NSFD_SLOT)
            for (int k = 0; k < 3; k++)
                needed[vertex.operand[k]] |= has_operand(deciding_operands((nsfd_op)vertex.op), k);
    }
    free(proved);
}
