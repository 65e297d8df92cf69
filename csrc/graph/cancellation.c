/* A running error bound, as in Higham, "Accuracy and stability of numerical algorithms" (2002),
 * section 3.3, for the one kind of rounding that is large against a result: that of a sum whose
 * terms differ in sign. 1 + sin(t) near its minimum is all noise. */
#include "array.h"
#include "graph/graph.h"

typedef struct {
    nsfd_node noise;
    bool is_needed, may_be_negative;
} finding;

static nsfd_node magnitude(nsfd_graph *g, const finding *found, nsfd_node node) {
    return found[node].may_be_negative ? nsfd_unary(g, NSFD_ABS, node) : node;
}

static bool may_be_negative(const nsfd_vertex *vertex, const finding *found) {
    switch (vertex->op) {
    case NSFD_CONSTANT:
        return vertex->value < 0;
    case NSFD_SLOT:
    case NSFD_ABS:
    case NSFD_EXP:
        return false;
    case NSFD_SUB:
    case NSFD_LOG:
    case NSFD_SIN:
    case NSFD_COS:
        return true;
    default:
        return found[vertex->operand[0]].may_be_negative ||
               found[vertex->operand[1]].may_be_negative ||
               found[vertex->operand[2]].may_be_negative;
    }
}

static nsfd_node noise_of(nsfd_graph *g, const finding *found, nsfd_node node) {
    const nsfd_vertex vertex = g->nodes[node];
    nsfd_node a = vertex.operand[0], b = vertex.operand[1];
    nsfd_node in_a = found[a].noise, in_b = found[b].noise;
    nsfd_node size = magnitude(g, found, node), size_a = magnitude(g, found, a),
              size_b = magnitude(g, found, b), inherited = nsfd_add(g, in_a, in_b);
    switch (vertex.op) {
    case NSFD_ADD:
    case NSFD_SUB:
        if (a == NSFD_ZERO || !found[node].may_be_negative)
            return inherited;
        return nsfd_add(g, inherited, nsfd_binary(g, NSFD_LOWEST, size_a, size_b));
    case NSFD_MUL:
        return nsfd_add(g, nsfd_mul(g, in_a, size_b), nsfd_mul(g, in_b, size_a));
    case NSFD_DIV:
    case NSFD_SAFE_DIV:
        return nsfd_binary(g, NSFD_SAFE_DIV, nsfd_add(g, in_a, nsfd_mul(g, in_b, size)), size_b);
    case NSFD_SELECT:
        return nsfd_select(g, a, in_b, found[vertex.operand[2]].noise);
    case NSFD_MIN:
    case NSFD_MAX:
        return nsfd_select(g, nsfd_binary(g, NSFD_EQ, node, a), in_a, in_b);
    case NSFD_ABS:
    case NSFD_NONZERO:
    case NSFD_SIN:
    case NSFD_COS:
        return in_a;
    case NSFD_EXP:
        return nsfd_mul(g, in_a, size);
    case NSFD_POW:
    case NSFD_SQRT:
    case NSFD_TANH:
    case NSFD_ATAN:
    case NSFD_EXPM1:
    case NSFD_LOG1P:
        /* These about keep a relative error. */
        return nsfd_binary(g, NSFD_SAFE_DIV, nsfd_mul(g, in_a, size), size_a);
    default:
        return NSFD_ZERO;
    }
}

void nsfd_bound_cancellation(nsfd_graph *g, nsfd_node *nodes, int32_t count) {
    nsfd_node end = NSFD_ONE;
    for (int32_t i = 0; i < count; i++)
        end = nodes[i] < end ? end : nodes[i] + 1;
    finding *found = g->status ? NULL : NSFD_NEW(finding, end);
    if (!found) {
        nsfd_graph_fail(g, NSFD_NO_MEMORY);
        return;
    }
    for (int32_t i = 0; i < count; i++)
        found[nodes[i]].is_needed = true;
    for (nsfd_node node = end - 1; node > NSFD_ONE; node--)
        for (int k = 0; found[node].is_needed && k < 3; k++)
            found[g->nodes[node].operand[k]].is_needed = true;
    for (nsfd_node node = NSFD_ONE + 1; node < end; node++) {
        const nsfd_vertex vertex = g->nodes[node];
        if (!found[node].is_needed || nsfd_is_of_arrays((nsfd_op)vertex.op))
            continue;
        found[node].may_be_negative = may_be_negative(&vertex, found);
        if (vertex.level > NSFD_PER_MEMBER && vertex.op != NSFD_SLOT)
            found[node].noise = noise_of(g, found, node);
    }
    for (int32_t i = 0; i < count; i++)
        nodes[i] = found[nodes[i]].noise;
    free(found);
}
