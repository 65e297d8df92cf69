/* Which guards a step must watch.
 *
 * Most rates are sums, products and quotients of the state and of slow values. Such a rate cannot
 * be negative if those slow values are not, and that premise is checked once for the whole run. The
 * state itself is non-negative for as long as every guard has held. */
#include "array.h"
#include "schemes/scheme.h"

enum { UNKNOWN = -1 };

/* A mask of the operands whose being non-negative makes the result so. */
static int deciding_operands(nsfd_op op) {
    switch (op) {
    case NSFD_ADD:
    case NSFD_MUL:
    case NSFD_DIV:
    case NSFD_SHARE:
    case NSFD_NONZERO:
    case NSFD_MIN:
    case NSFD_MAX:
    case NSFD_LOWEST:
        return 3;
    case NSFD_POW:
    case NSFD_TANH:
    case NSFD_EXPM1:
    case NSFD_LOG1P:
        return 1;
    case NSFD_SELECT:
        return 6;
    case NSFD_ABS:
    case NSFD_SQRT:
    case NSFD_EXP:
    case NSFD_LT:
    case NSFD_LE:
    case NSFD_EQ:
    case NSFD_NE:
        return 0;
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
    int mask = deciding_operands((nsfd_op)vertex->op);
    for (int k = 0; mask != UNKNOWN && k < 3; k++)
        if (mask >> k & 1 && !proved[vertex->operand[k]])
            return false;
    return mask != UNKNOWN;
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
                needed[vertex.operand[k]] |= deciding_operands((nsfd_op)vertex.op) >> k & 1;
    }
    free(proved);
}
