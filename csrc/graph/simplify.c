/* Constant folding and identities. */
#include "graph/arrays.h"

enum { LARGEST_UNROLLED_POWER = 16, DEEPEST_SCALED_FACTOR = 8 };

static double fold(nsfd_op op, double a, double b, double c, const double *tables) {
    const nsfd_past *past = NULL;
    switch (op) {
#define X(id, name, arity, kind, formula)                                                          \
    case NSFD_##id:                                                                                \
        return formula;
        NSFD_GRAPH_OPCODES(X)
#undef X
    default:
        return NAN;
    }
}

static nsfd_node whole_power(nsfd_graph *graph, nsfd_node base, int exponent) {
    if (exponent < 0)
        return nsfd_div(graph, NSFD_ONE, whole_power(graph, base, -exponent));
    if (exponent == 0)
        return NSFD_ONE;
    nsfd_node half = whole_power(graph, base, exponent / 2);
    return nsfd_mul(graph, nsfd_mul(graph, half, half), exponent % 2 ? base : NSFD_ONE);
}

static nsfd_node constant_power(nsfd_graph *graph, nsfd_node base, double exponent) {
    if (exponent == 0.5)
        return nsfd_unary(graph, NSFD_SQRT, base);
    if (fabs(exponent) <= LARGEST_UNROLLED_POWER && exponent == (int)exponent)
        return whole_power(graph, base, (int)exponent);
    return NSFD_NO_NODE;
}

/* A simpler node of the same value, if there is one. */
static nsfd_node identity(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b, nsfd_node c) {
    const nsfd_vertex first = graph->nodes[a], second = graph->nodes[b];
    switch (op) {
    case NSFD_ADD:
        return a == NSFD_ZERO ? b : NSFD_NO_NODE;
    case NSFD_MUL:
        if (a == NSFD_ZERO)
            return NSFD_ZERO;
        return a == NSFD_ONE ? b : NSFD_NO_NODE;
    case NSFD_DIV:
    case NSFD_SAFE_DIV:
        return a == NSFD_ZERO || b == NSFD_ONE ? a : NSFD_NO_NODE;
    case NSFD_SUB:
        /* 1 - exp(u) and log(1 + u) keep their digits for small u, so that they can be divided by
         * u. */
        if (a == NSFD_ONE && second.op == NSFD_EXP)
            return nsfd_sub(graph, NSFD_ZERO, nsfd_unary(graph, NSFD_EXPM1, second.operand[0]));
        if (b == NSFD_ONE && first.op == NSFD_EXP)
            return nsfd_unary(graph, NSFD_EXPM1, first.operand[0]);
        if (second.op == NSFD_SUB && second.operand[0] == NSFD_ZERO)
            return nsfd_add(graph, a, second.operand[1]);
        if (b == NSFD_ZERO)
            return a;
        return a == b ? NSFD_ZERO : NSFD_NO_NODE;
    case NSFD_LOG:
        if (first.op == NSFD_ADD && first.operand[0] == NSFD_ONE)
            return nsfd_unary(graph, NSFD_LOG1P, first.operand[1]);
        return NSFD_NO_NODE;
    case NSFD_POW:
        return second.op == NSFD_CONSTANT ? constant_power(graph, a, second.value) : NSFD_NO_NODE;
    case NSFD_SELECT:
        if (first.op == NSFD_CONSTANT)
            return first.value != 0 ? b : c;
        return b == c ? b : NSFD_NO_NODE;
    default:
        return NSFD_NO_NODE;
    }
}

static bool precedes(const nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    nsfd_level first = nsfd_level_of(graph, a), second = nsfd_level_of(graph, b);
    return first != second ? first < second : a < b;
}

nsfd_node nsfd_apply(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b, nsfd_node c) {
    if (graph->status)
        return NSFD_ZERO;
    if (nsfd_is_of_arrays(op))
        return nsfd_apply_to_arrays(graph, op, a, b, c);
    const nsfd_vertex *nodes = graph->nodes;
    if (nodes[a].level == NSFD_FIXED && nodes[b].level == NSFD_FIXED &&
        nodes[c].level == NSFD_FIXED && !nsfd_reads_past(op))
        return nsfd_constant(
            graph, fold(op, nodes[a].value, nodes[b].value, nodes[c].value, graph->tables));
    if ((op == NSFD_ADD || op == NSFD_MUL) && precedes(graph, b, a))
        return nsfd_apply(graph, op, b, a, c);
    nsfd_node simpler = identity(graph, op, a, b, c);
    return simpler != NSFD_NO_NODE ? simpler : nsfd_intern(graph, op, a, b, c);
}

/* The scaled node if the factor can join a slow one inside it, so that it costs nothing. */
static nsfd_node absorb(nsfd_graph *graph, nsfd_node factor, nsfd_node node, int depth) {
    if (nsfd_is_slow(graph, node))
        return nsfd_mul(graph, factor, node);
    const nsfd_vertex vertex = graph->nodes[node];
    nsfd_op op = (nsfd_op)vertex.op;
    nsfd_node a = vertex.operand[0], b = vertex.operand[1];
    if (depth && op == NSFD_SUB && a == NSFD_ZERO)
        return nsfd_negate(graph, nsfd_scale(graph, factor, b));
    if (!depth || (op != NSFD_MUL && op != NSFD_DIV && op != NSFD_SAFE_DIV && op != NSFD_ADD))
        return NSFD_NO_NODE;
    if (op == NSFD_DIV && nsfd_is_slow(graph, b)) {
        factor = nsfd_div(graph, factor, b);
        nsfd_node scaled = absorb(graph, factor, a, depth - 1);
        return scaled != NSFD_NO_NODE ? scaled : nsfd_mul(graph, factor, a);
    }
    nsfd_node left = absorb(graph, factor, a, depth - 1);
    if (op == NSFD_ADD) {
        /* Only slow + slow*fast: anything more may be shared, and would be computed twice. */
        if (!nsfd_is_slow(graph, a) || graph->nodes[b].op != NSFD_MUL ||
            !nsfd_is_slow(graph, graph->nodes[b].operand[0]))
            return NSFD_NO_NODE;
        return nsfd_add(graph, left, absorb(graph, factor, b, 1));
    }
    if (left != NSFD_NO_NODE)
        return nsfd_binary(graph, op, left, b);
    nsfd_node right = op == NSFD_MUL ? absorb(graph, factor, b, depth - 1) : NSFD_NO_NODE;
    return right != NSFD_NO_NODE ? nsfd_mul(graph, a, right) : NSFD_NO_NODE;
}

nsfd_node nsfd_scale(nsfd_graph *graph, nsfd_node factor, nsfd_node node) {
    nsfd_node scaled = nsfd_is_slow(graph, factor)
                           ? absorb(graph, factor, node, DEEPEST_SCALED_FACTOR)
                           : NSFD_NO_NODE;
    return scaled != NSFD_NO_NODE ? scaled : nsfd_mul(graph, factor, node);
}

nsfd_node nsfd_quotient(nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    return nsfd_is_slow(graph, b) ? nsfd_mul(graph, a, nsfd_div(graph, NSFD_ONE, b))
                                  : nsfd_div(graph, a, b);
}

nsfd_node nsfd_hoist_divisor(nsfd_graph *graph, nsfd_node node) {
    return graph->nodes[node].op == NSFD_DIV ? nsfd_scale(graph, NSFD_ONE, node) : node;
}

nsfd_node nsfd_negate(nsfd_graph *graph, nsfd_node node) {
    const nsfd_vertex vertex = graph->nodes[node];
    return vertex.op == NSFD_SUB ? nsfd_sub(graph, vertex.operand[1], vertex.operand[0])
                                 : nsfd_sub(graph, NSFD_ZERO, node);
}
