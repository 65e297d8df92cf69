#include "graph/sweep.h"

#include "array.h"

/* Sorting costs about this many looks at a mark for each node. */
enum { SORTING_COST = 32 };

void nsfd_sweep_free(nsfd_sweep *sweep) {
    free(sweep->nodes);
    free(sweep->image);
    free(sweep->order);
    free(sweep->traits);
    *sweep = (nsfd_sweep){0};
}

bool nsfd_sweep_begin(nsfd_graph *graph) {
    nsfd_sweep *sweep = &graph->sweep;
    if (graph->status || graph->count <= sweep->capacity)
        return !graph->status;
    nsfd_sweep_free(sweep);
    int32_t capacity = 2 * graph->count;
    *sweep = (nsfd_sweep){.nodes = NSFD_NEW(nsfd_node, capacity),
                          .image = NSFD_NEW(nsfd_node, capacity),
                          .order = NSFD_NEW(nsfd_node, capacity),
                          .traits = NSFD_NEW(uint8_t, capacity)};
    if (sweep->nodes && sweep->image && sweep->order && sweep->traits)
        sweep->capacity = capacity;
    else
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    return !graph->status;
}

bool nsfd_sweep_begin_under(nsfd_graph *graph, const nsfd_node *roots, int32_t count) {
    nsfd_sweep *sweep = &graph->sweep;
    if (!nsfd_sweep_begin(graph))
        return false;
    for (int32_t i = 0; i < count; i++)
        nsfd_sweep_include(sweep, roots[i]);
    for (int32_t i = 0; i < sweep->count; i++)
        for (int k = 0; k < 3; k++)
            nsfd_sweep_include(sweep, graph->nodes[sweep->nodes[i]].operand[k]);
    nsfd_sweep_sort(sweep);
    return true;
}

void nsfd_sweep_end(nsfd_graph *graph) {
    nsfd_sweep *sweep = &graph->sweep;
    for (int32_t i = 0; i < sweep->count; i++) {
        sweep->image[sweep->nodes[i]] = NSFD_ZERO;
        sweep->traits[sweep->nodes[i]] = 0;
    }
    sweep->count = 0;
}

void nsfd_sweep_sort(nsfd_sweep *sweep) {
    nsfd_node last = NSFD_ZERO;
    for (int32_t i = 0; i < sweep->count; i++)
        last = sweep->nodes[i] > last ? sweep->nodes[i] : last;
    if (sweep->count < last / SORTING_COST) {
        qsort(sweep->nodes, (size_t)sweep->count, sizeof *sweep->nodes, nsfd_rising);
        return;
    }
    sweep->count = 0;
    for (nsfd_node node = NSFD_ONE; node <= last; node++)
        if (sweep->image[node])
            sweep->nodes[sweep->count++] = node;
}
