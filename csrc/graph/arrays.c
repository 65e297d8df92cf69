/* Lists, and the nodes of an operation on them. */
#include "graph/arrays.h"

/* How many items lie under each operand of a list's root. */
static int32_t branch_span(int32_t length) {
    int32_t span = 1;
    while (3 * span < length)
        span *= 3;
    return span;
}

static nsfd_node subtree(nsfd_graph *graph, const nsfd_node *items, int32_t length, int32_t span) {
    if (!span)
        return items[0];
    nsfd_node branch[3] = {NSFD_ZERO, NSFD_ZERO, NSFD_ZERO};
    for (int32_t k = 0; k < 3 && k * span < length; k++)
        branch[k] = subtree(graph, items + k * span, length - k * span, span / 3);
    return nsfd_apply(graph, NSFD_LIST, branch[0], branch[1], branch[2]);
}

nsfd_node nsfd_list(nsfd_graph *graph, const nsfd_node *items, int32_t length) {
    return subtree(graph, items, length, branch_span(length));
}

/* NSFD_ZERO's operands are itself, so a walk may pass through it. */
nsfd_node nsfd_item(const nsfd_graph *graph, nsfd_node list, int32_t length, int32_t position) {
    for (int32_t span = branch_span(length); span; position %= span, span /= 3)
        list = graph->nodes[list].operand[position / span];
    return list;
}

/* Negative if there is none. */
static int32_t next_under(const nsfd_graph *graph, nsfd_node tree, int32_t span, int32_t from) {
    if (tree == NSFD_ZERO || !span)
        return tree == NSFD_ZERO ? -1 : 0;
    for (int32_t k = from / span; k < 3; k++) {
        int32_t found = next_under(graph, graph->nodes[tree].operand[k], span / 3,
                                   from > k * span ? from - k * span : 0);
        if (found >= 0)
            return k * span + found;
    }
    return -1;
}

int32_t nsfd_next_item(const nsfd_graph *graph, nsfd_node list, int32_t length, int32_t from) {
    int32_t found = next_under(graph, list, branch_span(length), from);
    return found < 0 ? length : found;
}

static void read_under(const nsfd_graph *graph, nsfd_node tree, int32_t length, int32_t span,
                       nsfd_node *items) {
    if (!span)
        items[0] = tree;
    for (int32_t k = 0; span && k < 3 && k * span < length; k++)
        read_under(graph, graph->nodes[tree].operand[k], length - k * span, span / 3,
                   items + k * span);
}

void nsfd_read_list(const nsfd_graph *graph, nsfd_node list, int32_t length, nsfd_node *items) {
    read_under(graph, list, length, branch_span(length), items);
}

static nsfd_node with_elements(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b,
                               nsfd_node layout) {
    int32_t results = nsfd_layout_entry(graph, layout, NSFD_RESULT_COUNT);
    nsfd_node first_new = graph->count, operation = nsfd_intern(graph, op, a, b, layout);
    for (int32_t k = 0; operation == first_new && k < results; k++)
        nsfd_intern_element(graph, operation, k);
    return graph->status ? NSFD_ZERO : operation;
}

nsfd_node nsfd_apply_to_arrays(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b,
                               nsfd_node c) {
    if (op == NSFD_LIST)
        return a || b || c ? nsfd_intern(graph, op, a, b, c) : NSFD_ZERO;
    if (op == NSFD_CONTRACT && (a == NSFD_ZERO || b == NSFD_ZERO))
        return NSFD_ZERO;
    return with_elements(graph, op, a, b, c);
}
