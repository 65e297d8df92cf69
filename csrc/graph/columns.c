#include "graph/columns.h"

#include "array.h"
#include "graph/sweep.h"

/* A counting sort of the operands of the sweep's nodes. */
static void list_readers(nsfd_columns *c) {
    const nsfd_sweep *sweep = &c->graph->sweep;
    const nsfd_vertex *nodes = c->graph->nodes;
    for (int32_t i = 0; i < sweep->count; i++)
        for (int k = 0; k < 3; k++)
            c->first_reader[nodes[sweep->nodes[i]].operand[k]]++;
    for (nsfd_node node = 0; node <= c->last; node++)
        c->first_reader[node + 1] += c->first_reader[node];
    for (int32_t i = 0; i < sweep->count; i++)
        for (int k = 0; k < 3; k++)
            c->readers[--c->first_reader[nodes[sweep->nodes[i]].operand[k]]] = sweep->nodes[i];
}

void nsfd_columns_init(nsfd_columns *c, nsfd_graph *graph, nsfd_side side, const nsfd_node *rows,
                       int32_t count) {
    *c = (nsfd_columns){.graph = graph, .side = side};
    if (!nsfd_sweep_begin_under(graph, rows, count))
        return;
    const nsfd_sweep *sweep = &graph->sweep;
    c->last = sweep->count ? sweep->nodes[sweep->count - 1] : NSFD_ZERO;
    c->first_reader = NSFD_NEW(int32_t, c->last + 2);
    c->readers = NSFD_NEW(nsfd_node, 3 * sweep->count);
    c->first_row = NSFD_NEW(int32_t, c->last + 1);
    c->next_row = NSFD_NEW(int32_t, count);
    c->rows = NSFD_NEW(int32_t, count);
    c->values = NSFD_NEW(nsfd_node, count);
    if (c->first_reader && c->readers && c->first_row && c->next_row && c->rows && c->values) {
        list_readers(c);
        for (int32_t i = 0; i < count; i++) {
            c->next_row[i] = c->first_row[rows[i]];
            c->first_row[rows[i]] = i + 1;
        }
    } else {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    }
    nsfd_sweep_end(graph);
}

void nsfd_columns_free(nsfd_columns *c) {
    free(c->first_reader);
    free(c->readers);
    free(c->first_row);
    free(c->next_row);
    free(c->rows);
    free(c->values);
}

/* Begins a sweep of the slot and all that depends on it, not yet sorted. */
static bool begin_above(const nsfd_columns *c, nsfd_node slot) {
    nsfd_sweep *sweep = &c->graph->sweep;
    if (slot > c->last || !nsfd_sweep_begin(c->graph))
        return false;
    nsfd_sweep_include(sweep, slot);
    for (int32_t i = 0; i < sweep->count; i++) {
        nsfd_node node = sweep->nodes[i];
        for (int32_t k = c->first_reader[node]; k < c->first_reader[node + 1]; k++)
            nsfd_sweep_include(sweep, c->readers[k]);
    }
    return true;
}

int32_t nsfd_rows_reached(const nsfd_columns *c, nsfd_node slot) {
    const nsfd_sweep *sweep = &c->graph->sweep;
    int32_t count = 0;
    if (!begin_above(c, slot))
        return 0;
    for (int32_t i = 0; i < sweep->count; i++)
        for (int32_t row = c->first_row[sweep->nodes[i]]; row; row = c->next_row[row - 1])
            count++;
    nsfd_sweep_end(c->graph);
    return count;
}

static void collect_rows(nsfd_columns *c, const nsfd_sweep *sweep) {
    for (int32_t i = 0; i < sweep->count; i++) {
        nsfd_node node = sweep->nodes[i], tangent = sweep->image[node];
        for (int32_t row = c->first_row[node]; row && tangent; row = c->next_row[row - 1]) {
            c->rows[c->count++] = row - 1;
            c->values[row - 1] = tangent;
        }
    }
    qsort(c->rows, (size_t)c->count, sizeof *c->rows, nsfd_rising);
}

bool nsfd_take_column(nsfd_columns *c, nsfd_node slot) {
    nsfd_sweep *sweep = &c->graph->sweep;
    while (c->count)
        c->values[c->rows[--c->count]] = NSFD_ZERO;
    if (begin_above(c, slot)) {
        nsfd_sweep_sort(sweep);
        sweep->image[slot] = NSFD_ONE;
        nsfd_sweep_tangents(c->graph, c->side);
        collect_rows(c, sweep);
        nsfd_sweep_end(c->graph);
    }
    return !c->graph->status;
}
