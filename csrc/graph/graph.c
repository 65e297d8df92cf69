/* Storage and sharing of nodes. */
#include "graph/graph.h"

#include "array.h"

static size_t hash(const nsfd_vertex *vertex) {
    uint64_t bits;
    memcpy(&bits, &vertex->value, sizeof bits);
    bits ^= vertex->op;
    for (int k = 0; k < 3; k++) {
        bits = (bits ^ (bits >> 31) ^ (uint64_t)vertex->operand[k] << 8) * 0x9E3779B97F4A7C15u;
    }
    return (size_t)(bits >> 32);
}

static bool same(const nsfd_vertex *a, const nsfd_vertex *b) {
    return a->op == b->op && !memcmp(a->operand, b->operand, sizeof a->operand) &&
           !memcmp(&a->value, &b->value, sizeof a->value);
}

static nsfd_node *bucket_of(const nsfd_graph *graph, const nsfd_vertex *vertex) {
    size_t mask = graph->bucket_count - 1, at = hash(vertex) & mask;
    while (graph->buckets[at] && !same(&graph->nodes[graph->buckets[at]], vertex))
        at = (at + 1) & mask;
    return &graph->buckets[at];
}

static bool make_room(nsfd_graph *graph) {
    if (!NSFD_RESERVE(graph->nodes, graph->capacity, graph->count + 1))
        return false;
    if (2 * (size_t)graph->count < graph->bucket_count)
        return true;
    size_t larger = graph->bucket_count ? 2 * graph->bucket_count : 256;
    nsfd_node *buckets = NSFD_NEW(nsfd_node, larger);
    if (!buckets)
        return false;
    free(graph->buckets);
    graph->buckets = buckets;
    graph->bucket_count = larger;
    for (nsfd_node node = 1; node < graph->count; node++)
        *bucket_of(graph, &graph->nodes[node]) = node;
    return true;
}

static nsfd_node share(nsfd_graph *graph, nsfd_vertex vertex) {
    if (graph->status)
        return NSFD_ZERO;
    if (graph->count == NSFD_MAX_NODES)
        return nsfd_graph_fail(graph, NSFD_TOO_LARGE);
    if (!make_room(graph))
        return nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    nsfd_node *bucket = bucket_of(graph, &vertex);
    if (!*bucket) {
        *bucket = graph->count;
        graph->nodes[graph->count++] = vertex;
    }
    return *bucket;
}

nsfd_status nsfd_graph_init(nsfd_graph *graph, int32_t parameters, int32_t states) {
    *graph = (nsfd_graph){.parameters = parameters, .states = states};
    if (parameters < 0 || states < 0)
        return graph->status = NSFD_INVALID;
    if ((int64_t)parameters + states > NSFD_MAX_NODES / 2)
        return graph->status = NSFD_TOO_LARGE;
    share(graph, (nsfd_vertex){.op = NSFD_CONSTANT, .value = 0});
    share(graph, (nsfd_vertex){.op = NSFD_CONSTANT, .value = 1});
    for (int32_t i = 0; i < parameters + states + 1; i++)
        nsfd_new_slot(graph, i < parameters ? NSFD_PER_MEMBER : NSFD_PER_STEP);
    return graph->status;
}

void nsfd_graph_free(nsfd_graph *graph) {
    free(graph->nodes);
    nsfd_sweep_free(&graph->sweep);
    free(graph->buckets);
    free(graph->tables);
    *graph = (nsfd_graph){0};
}

nsfd_node nsfd_graph_fail(nsfd_graph *graph, nsfd_status status) {
    if (!graph->status)
        graph->status = status;
    return NSFD_ZERO;
}

nsfd_node nsfd_constant(nsfd_graph *graph, double value) {
    return value == 0 ? NSFD_ZERO
                      : share(graph, (nsfd_vertex){.op = NSFD_CONSTANT, .value = value});
}

nsfd_node nsfd_table(nsfd_graph *graph, const double *entries, size_t count) {
    size_t offset = graph->table_size;
    if (!NSFD_RESERVE(graph->tables, graph->table_capacity, offset + count + 1))
        return nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    graph->tables[offset] = (double)count;
    memcpy(graph->tables + offset + 1, entries, count * sizeof *entries);
    graph->table_size += count + 1;
    return share(graph, (nsfd_vertex){.op = NSFD_TABLE, .value = (double)offset});
}

nsfd_node nsfd_layout(nsfd_graph *graph, const double *entries, size_t count) {
    const double *tables = graph->tables;
    for (size_t at = 0; at < graph->table_size; at += (size_t)tables[at] + 1)
        if (tables[at] == (double)count &&
            !memcmp(tables + at + 1, entries, count * sizeof *entries))
            return share(graph, (nsfd_vertex){.op = NSFD_TABLE, .value = (double)at});
    return nsfd_table(graph, entries, count);
}

nsfd_node nsfd_new_slot(nsfd_graph *graph, nsfd_level level) {
    return share(graph,
                 (nsfd_vertex){.op = NSFD_SLOT, .level = (uint8_t)level, .value = graph->slots++});
}

nsfd_node nsfd_intern_element(nsfd_graph *graph, nsfd_node operation, int32_t k) {
    return share(graph, (nsfd_vertex){.op = NSFD_ELEMENT,
                                      .level = graph->nodes[operation].level,
                                      .operand = {operation},
                                      .value = k});
}

nsfd_node nsfd_intern(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b, nsfd_node c) {
    nsfd_vertex vertex = {.op = (uint8_t)op, .operand = {a, b, c}};
    for (int k = 0; k < 3; k++)
        if (graph->nodes[vertex.operand[k]].level > vertex.level)
            vertex.level = graph->nodes[vertex.operand[k]].level;
    if (nsfd_is_array_operation(op) && vertex.level == NSFD_FIXED) /* it is never folded */
        vertex.level = NSFD_PER_MEMBER;
    if (nsfd_reads_past(op))
        vertex.level = NSFD_PER_STEP;
    graph->has_roots |= nsfd_is_root(op);
    return share(graph, vertex);
}
