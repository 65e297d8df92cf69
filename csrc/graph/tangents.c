/* Each opcode's derivative. Where that is 0 times infinity, the order of the change decides: what
 * changes by O(e^q) with q > 1 has tangent 0. Anything else is left NaN, and never guessed. */
#include "graph/tangents.h"

#include "graph/arrays.h"

/* No switch here has a default, so an opcode without its rules does not compile. */
#pragma GCC diagnostic error "-Wswitch"

static nsfd_node less(nsfd_graph *g, nsfd_node a, nsfd_node b) {
    return nsfd_binary(g, NSFD_LT, a, b);
}

static nsfd_node least(nsfd_graph *g, nsfd_node a, nsfd_node b) {
    return a == b ? a : nsfd_binary(g, NSFD_MIN, a, b);
}

/* Whether a < b or, if they are equal and move in a direction, whether it is about to be. */
static nsfd_node is_below(nsfd_graph *g, const nsfd_node *direction, nsfd_node a, nsfd_node b) {
    if (!direction)
        return less(g, a, b);
    return nsfd_select(g, nsfd_binary(g, NSFD_EQ, a, b), less(g, direction[a], direction[b]),
                       less(g, a, b));
}

static nsfd_node by_side(nsfd_graph *g, const nsfd_node *direction, nsfd_node a, nsfd_node b,
                         nsfd_node below, nsfd_node above, nsfd_node level) {
    return nsfd_select(g, is_below(g, direction, a, b), below,
                       nsfd_select(g, is_below(g, direction, b, a), above, level));
}

/* The condition of a choice. Where both the things compared and the branches are equal, as in
 * `x if x > 0 else 0`, it is a kink, and the condition is the one that is about to hold. */
static nsfd_node coming_condition(const nsfd_motion *m, nsfd_vertex choice) {
    nsfd_graph *g = m->graph;
    const nsfd_node *direction = m->side.probe ? m->side.probe : m->tangent;
    nsfd_node now = choice.operand[0];
    nsfd_op op = (nsfd_op)g->nodes[now].op;
    nsfd_node x = g->nodes[now].operand[0], y = g->nodes[now].operand[1];
    if (!nsfd_is_comparison(op) || direction[x] == direction[y])
        return now;
    nsfd_node tie = nsfd_binary(g, NSFD_EQ, x, y);
    nsfd_node joined = nsfd_binary(g, NSFD_EQ, choice.operand[1], choice.operand[2]);
    nsfd_node coming = nsfd_binary(g, op, direction[x], direction[y]);
    return nsfd_select(g, nsfd_mul(g, tie, joined), coming, now);
}

nsfd_node nsfd_order_of(const nsfd_motion *m, nsfd_node node) {
    nsfd_graph *g = m->graph;
    const nsfd_vertex vertex = g->nodes[node];
    const nsfd_node *direction = m->side.probe ? m->side.probe : m->tangent;
    nsfd_node a = vertex.operand[0], b = vertex.operand[1];
    nsfd_node qa = m->order[a], qb = m->order[b], qc = m->order[vertex.operand[2]];
    nsfd_node still = nsfd_constant(g, INFINITY), half = nsfd_constant(g, 0.5);
    switch ((nsfd_op)vertex.op) {
    case NSFD_ADD:
    case NSFD_SUB:
    case NSFD_CONTRACT:
        return least(g, qa, qb);
    case NSFD_LIST:
        return least(g, least(g, qa, qb), qc);
    case NSFD_MUL:
        return nsfd_select(g, a, nsfd_select(g, b, least(g, qa, qb), qb),
                           nsfd_select(g, b, qa, nsfd_add(g, qa, qb)));
    case NSFD_DIV:
    case NSFD_SAFE_DIV: {
        nsfd_node at_pole = nsfd_select(g, less(g, qa, still), NSFD_ZERO, still);
        return nsfd_select(g, a, nsfd_select(g, b, least(g, qa, qb), NSFD_ZERO),
                           nsfd_select(g, b, qa, at_pole));
    }
    case NSFD_NONZERO:
        return nsfd_select(g, nsfd_binary(g, NSFD_EQ, node, a), qa, qb);
    case NSFD_MIN:
    case NSFD_LOWEST:
        return by_side(g, direction, a, b, qa, qb, least(g, qa, qb));
    case NSFD_MAX:
        return by_side(g, direction, a, b, qb, qa, least(g, qa, qb));
    case NSFD_SELECT:
        return nsfd_select(g, coming_condition(m, vertex), qb, qc);
    case NSFD_SQRT:
        return nsfd_select(g, a, qa, nsfd_mul(g, half, qa));
    case NSFD_POW: /* at 0^0 the change is b log a */
        return nsfd_select(g, a, least(g, qa, qb),
                           nsfd_select(g, b, nsfd_mul(g, b, qa), nsfd_mul(g, half, qb)));
    case NSFD_LOG:
        return nsfd_select(g, a, qa, NSFD_ZERO);
    case NSFD_COS:
        return nsfd_select(g, a, qa, nsfd_add(g, qa, qa));
    case NSFD_SNAP:
    case NSFD_ABS:
    case NSFD_EXP:
    case NSFD_EXPM1:
    case NSFD_LOG1P:
    case NSFD_SIN:
    case NSFD_TANH:
    case NSFD_ATAN:
    case NSFD_ELEMENT:
    case NSFD_PAST:
        return qa;
    NSFD_CASES_OF_PAST_RATES:
    NSFD_CASES_OF_STEP_FUNCTIONS:
        return still;
    NSFD_CASES_OF_LINEAR_SOLVES:
    NSFD_CASES_OF_STEP_CONTROL:
    NSFD_CASES_OF_NO_OPERATION:
        break;
    }
    return NSFD_ZERO;
}

static bool is_steep(const nsfd_motion *m, nsfd_node node) {
    return m->traits && m->traits[node] & NSFD_STEEP;
}

/* The term `factor` times the tangent of `other`. If the factor is 0, it stands for the product of
 * the two changes. */
static nsfd_node times_tangent(const nsfd_motion *m, nsfd_node factor, nsfd_node other) {
    nsfd_graph *g = m->graph;
    nsfd_node term = nsfd_mul(g, factor, m->tangent[other]);
    if (!is_steep(m, other))
        return term;
    nsfd_node vanishes = less(g, NSFD_ONE, nsfd_add(g, m->order[factor], m->order[other]));
    return nsfd_select(g, factor, term, nsfd_select(g, vanishes, NSFD_ZERO, term));
}

static nsfd_node unless_flat(const nsfd_motion *m, nsfd_node node, nsfd_node tangent) {
    if (!is_steep(m, node))
        return tangent;
    return nsfd_select(m->graph, less(m->graph, NSFD_ONE, m->order[node]), NSFD_ZERO, tangent);
}

/* a*b, but 0 where a is 0, even if b is infinite there. */
static nsfd_node unless_zero(nsfd_graph *g, nsfd_node a, nsfd_node b) {
    return nsfd_select(g, a, nsfd_mul(g, a, b), NSFD_ZERO);
}

static nsfd_node tangent_of_power(const nsfd_motion *m, nsfd_node node, nsfd_node a, nsfd_node b) {
    nsfd_graph *g = m->graph;
    nsfd_node lowered = nsfd_binary(g, NSFD_POW, a, nsfd_sub(g, b, NSFD_ONE));
    nsfd_node factor = nsfd_mul(g, m->tangent[a], b);
    nsfd_node by_base = m->side.is_for_solver
                            ? unless_zero(g, factor, lowered)
                            : nsfd_select(g, b, nsfd_mul(g, factor, lowered), NSFD_ZERO);
    nsfd_node by_exponent = unless_zero(g, times_tangent(m, node, b), nsfd_unary(g, NSFD_LOG, a));
    return unless_flat(m, node, nsfd_add(g, by_base, by_exponent));
}

/* The tangent of a contraction is only the pair of its lists' tangents. Each row is made of them
 * when it is needed: d(Ax) = dA x + A dx. */
static nsfd_node tangent_of_row(const nsfd_motion *m, nsfd_node contraction, int32_t row) {
    nsfd_graph *g = m->graph;
    const nsfd_vertex lists = g->nodes[contraction], moved = g->nodes[m->tangent[contraction]];
    nsfd_node matrix = lists.operand[0], vector = lists.operand[1], layout = lists.operand[2];
    nsfd_node by_matrix = nsfd_contract_row(g, moved.operand[0], vector, layout, row, false);
    nsfd_node by_vector =
        nsfd_contract_row(g, matrix, moved.operand[1], layout, row, is_steep(m, contraction));
    return nsfd_add(g, by_matrix, by_vector);
}

nsfd_node nsfd_tangent_of(const nsfd_motion *m, nsfd_node node) {
    nsfd_graph *g = m->graph;
    const nsfd_vertex vertex = g->nodes[node];
    const nsfd_node *probe = m->side.probe;
    nsfd_op op = (nsfd_op)vertex.op;
    nsfd_node a = vertex.operand[0], b = vertex.operand[1];
    nsfd_node da = m->tangent[a], db = m->tangent[b], dc = m->tangent[vertex.operand[2]];
    if (da == NSFD_ZERO && db == NSFD_ZERO && dc == NSFD_ZERO)
        return NSFD_ZERO;
    switch (op) {
    case NSFD_ADD:
    case NSFD_SUB:
        return nsfd_binary(g, op, da, db);
    case NSFD_MUL: {
        nsfd_node by_b = times_tangent(m, a, b), by_a = times_tangent(m, b, a);
        return nsfd_add(g, by_a, by_b);
    }
    case NSFD_DIV:
    case NSFD_SAFE_DIV:
        return nsfd_binary(g, op, nsfd_sub(g, da, times_tangent(m, node, b)), b);
    case NSFD_NONZERO:
        return nsfd_select(g, nsfd_binary(g, NSFD_EQ, node, a), da, db);
    case NSFD_SNAP: /* it stands for a itself */
        return da;
    case NSFD_MIN:
    case NSFD_LOWEST:
        return by_side(g, probe, a, b, da, db, nsfd_binary(g, NSFD_MIN, da, db));
    case NSFD_MAX:
        return by_side(g, probe, a, b, db, da, nsfd_binary(g, NSFD_MAX, da, db));
    case NSFD_ABS:
        return by_side(g, probe, a, NSFD_ZERO, nsfd_sub(g, NSFD_ZERO, da), da,
                       nsfd_unary(g, NSFD_ABS, da));
    case NSFD_SELECT:
        return nsfd_select(g, coming_condition(m, vertex), db, dc);
    case NSFD_SQRT: {
        nsfd_op divide = m->side.is_for_solver ? NSFD_SAFE_DIV : NSFD_DIV;
        return unless_flat(m, node, nsfd_binary(g, divide, da, nsfd_add(g, node, node)));
    }
    case NSFD_POW:
        return tangent_of_power(m, node, a, b);
    case NSFD_EXP:
    case NSFD_EXPM1:
        return nsfd_mul(g, da, nsfd_unary(g, NSFD_EXP, a));
    case NSFD_LOG:
        return nsfd_div(g, da, a);
    case NSFD_LOG1P:
        return nsfd_div(g, da, nsfd_add(g, NSFD_ONE, a));
    case NSFD_SIN:
        return nsfd_mul(g, da, nsfd_unary(g, NSFD_COS, a));
    case NSFD_COS:
        return unless_flat(m, node,
                           nsfd_sub(g, NSFD_ZERO, nsfd_mul(g, da, nsfd_unary(g, NSFD_SIN, a))));
    case NSFD_TANH:
        return nsfd_mul(g, da, nsfd_sub(g, NSFD_ONE, nsfd_mul(g, node, node)));
    case NSFD_ATAN:
        return nsfd_div(g, da, nsfd_add(g, NSFD_ONE, nsfd_mul(g, a, a)));
    case NSFD_LIST:
    case NSFD_CONTRACT:
        return nsfd_apply(g, NSFD_LIST, da, db, dc);
    case NSFD_ELEMENT:
        return tangent_of_row(m, a, (int32_t)vertex.value);
    case NSFD_PAST:
        return nsfd_mul(g, da, nsfd_binary(g, NSFD_PAST_SLOPE, a, b));
    NSFD_CASES_OF_PAST_RATES:
    NSFD_CASES_OF_STEP_FUNCTIONS:
        return NSFD_ZERO;
    NSFD_CASES_OF_LINEAR_SOLVES:
        return nsfd_graph_fail(g, NSFD_TOO_COUPLED_TO_DIFFERENTIATE);
    NSFD_CASES_OF_STEP_CONTROL:
    NSFD_CASES_OF_NO_OPERATION:
        break;
    }
    return nsfd_constant(g, NAN);
}
