/* Differentiation and substitution. Both sweep the nodes in order, so depth costs no stack. */
#include "array.h"
#include "graph/graph.h"

/* An array that is NSFD_NO_NODE at what the roots depend on, and NSFD_ZERO elsewhere. */
static nsfd_node *mark_needed(nsfd_graph *graph, const nsfd_node *roots, int32_t count,
                              nsfd_node *last) {
    *last = NSFD_ONE;
    for (int32_t i = 0; i < count; i++)
        if (roots[i] > *last)
            *last = roots[i];
    nsfd_node *image = NSFD_NEW(nsfd_node, *last + 1);
    if (!image) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
        return NULL;
    }
    for (int32_t i = 0; i < count; i++)
        image[roots[i]] = NSFD_NO_NODE;
    for (nsfd_node node = *last; node > NSFD_ONE; node--)
        if (image[node])
            for (int k = 0; k < 3; k++)
                image[graph->nodes[node].operand[k]] = NSFD_NO_NODE;
    return image;
}

static void take_images(nsfd_node *image, nsfd_node *nodes, int32_t count) {
    for (int32_t i = 0; i < count; i++)
        nodes[i] = image[nodes[i]];
    free(image);
}

/* a*b, but 0 where a is 0, even if b is infinite there. */
static nsfd_node unless_zero(nsfd_graph *g, nsfd_node a, nsfd_node b) {
    return nsfd_select(g, a, nsfd_mul(g, a, b), NSFD_ZERO);
}

/* The derivative of `node`, given those of its operands. At a kink it is that of one side. */
static nsfd_node chain_rule(nsfd_graph *g, nsfd_node node, const nsfd_node *derivative) {
    const nsfd_vertex vertex = g->nodes[node];
    nsfd_op op = (nsfd_op)vertex.op;
    nsfd_node a = vertex.operand[0], b = vertex.operand[1];
    nsfd_node da = derivative[a], db = derivative[b], dc = derivative[vertex.operand[2]];
    if (da == NSFD_ZERO && db == NSFD_ZERO && dc == NSFD_ZERO)
        return NSFD_ZERO;
    switch (op) {
    case NSFD_ADD:
    case NSFD_SUB:
        return nsfd_binary(g, op, da, db);
    case NSFD_MUL:
        return nsfd_add(g, nsfd_mul(g, da, b), nsfd_mul(g, a, db));
    case NSFD_DIV:
    case NSFD_SHARE:
        return nsfd_binary(g, op, nsfd_sub(g, da, nsfd_mul(g, node, db)), b);
    case NSFD_NONZERO:
        return nsfd_select(g, nsfd_binary(g, NSFD_EQ, node, a), da, db);
    case NSFD_MIN:
    case NSFD_LOWEST:
        return nsfd_select(g, nsfd_binary(g, NSFD_EQ, a, b), nsfd_binary(g, NSFD_MIN, da, db),
                           nsfd_select(g, nsfd_binary(g, NSFD_LT, a, b), da, db));
    case NSFD_MAX:
        return nsfd_select(g, nsfd_binary(g, NSFD_EQ, a, b), nsfd_binary(g, NSFD_MAX, da, db),
                           nsfd_select(g, nsfd_binary(g, NSFD_LT, a, b), db, da));
    case NSFD_ABS:
        return nsfd_select(
            g, a,
            nsfd_select(g, nsfd_binary(g, NSFD_LT, a, NSFD_ZERO), nsfd_sub(g, NSFD_ZERO, da), da),
            nsfd_unary(g, NSFD_ABS, da));
    case NSFD_SQRT:
        return nsfd_binary(g, NSFD_SHARE, da, nsfd_add(g, node, node));
    case NSFD_SELECT:
        return nsfd_select(g, a, db, dc);
    case NSFD_POW: {
        nsfd_node lowered = nsfd_binary(g, NSFD_POW, a, nsfd_sub(g, b, NSFD_ONE));
        return nsfd_add(g, unless_zero(g, nsfd_mul(g, da, b), lowered),
                        unless_zero(g, nsfd_mul(g, db, node), nsfd_unary(g, NSFD_LOG, a)));
    }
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
        return nsfd_sub(g, NSFD_ZERO, nsfd_mul(g, da, nsfd_unary(g, NSFD_SIN, a)));
    case NSFD_TANH:
        return nsfd_mul(g, da, nsfd_sub(g, NSFD_ONE, nsfd_mul(g, node, node)));
    case NSFD_ATAN:
        return nsfd_div(g, da, nsfd_add(g, NSFD_ONE, nsfd_mul(g, a, a)));
    default: /* piecewise constant */
        return NSFD_ZERO;
    }
}

void nsfd_push_forward(nsfd_graph *graph, const nsfd_node *slots, const nsfd_node *speeds,
                       int32_t moving, nsfd_node *nodes, int32_t count) {
    nsfd_node last, *image = mark_needed(graph, nodes, count, &last);
    if (!image)
        return;
    image[NSFD_ZERO] = NSFD_ZERO;
    for (int32_t k = 0; k < moving; k++)
        if (slots[k] <= last)
            image[slots[k]] = speeds[k];
    for (nsfd_node node = NSFD_ONE; node <= last; node++)
        if (image[node] == NSFD_NO_NODE)
            image[node] = chain_rule(graph, node, image);
    take_images(image, nodes, count);
}

void nsfd_differentiate(nsfd_graph *graph, nsfd_node slot, nsfd_node *nodes, int32_t count) {
    nsfd_push_forward(graph, &slot, (nsfd_node[]){NSFD_ONE}, 1, nodes, count);
}

void nsfd_substitute(nsfd_graph *graph, nsfd_node time, const nsfd_node *state, nsfd_node *nodes,
                     int32_t count) {
    nsfd_node last, *image = mark_needed(graph, nodes, count, &last);
    if (!image)
        return;
    nsfd_node first_state = nsfd_state(graph, 0);
    for (nsfd_node node = 0; node <= last; node++) {
        if (!image[node])
            continue;
        const nsfd_vertex vertex = graph->nodes[node];
        if (node == nsfd_time(graph))
            image[node] = time;
        else if (state && node >= first_state && node < nsfd_time(graph))
            image[node] = state[node - first_state];
        else if (vertex.op >= NSFD_CONSTANT || vertex.level < NSFD_PER_STEP)
            image[node] = node;
        else
            image[node] = nsfd_apply(graph, (nsfd_op)vertex.op, image[vertex.operand[0]],
                                     image[vertex.operand[1]], image[vertex.operand[2]]);
    }
    take_images(image, nodes, count);
}

static uint8_t degree_of(const nsfd_vertex *vertex, const uint8_t *degree) {
    enum { OTHER = 3 };
    uint8_t a = degree[vertex->operand[0]], b = degree[vertex->operand[1]],
            c = degree[vertex->operand[2]];
    switch (vertex->op) {
    case NSFD_ADD:
    case NSFD_SUB:
        return a > b ? a : b;
    case NSFD_MUL:
        return a + b < OTHER ? (uint8_t)(a + b) : OTHER;
    case NSFD_DIV:
    case NSFD_SHARE:
        return b ? OTHER : a;
    case NSFD_SELECT:
        return a ? OTHER : b > c ? b : c;
    default:
        return a || b ? OTHER : 0;
    }
}

uint8_t *nsfd_degrees(nsfd_graph *graph, const nsfd_node *slots, int32_t count) {
    uint8_t *degree = graph->status ? NULL : NSFD_NEW(uint8_t, graph->count);
    if (!degree) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
        return NULL;
    }
    for (int32_t i = 0; i < count; i++)
        degree[slots[i]] = 1;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (graph->nodes[node].op < NSFD_CONSTANT)
            degree[node] = degree_of(&graph->nodes[node], degree);
    return degree;
}
