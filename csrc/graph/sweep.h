/* A sweep visits some of the nodes in rising order, so depth costs no stack. It works in the
 * graph's scratch arrays, so its cost follows the nodes that it visits, and not the size of the
 * graph. One sweep runs at a time. */
#ifndef NSFD_SWEEP_H
#define NSFD_SWEEP_H

#include "graph/graph.h"

/* Starts a sweep of no nodes. If it gives true, call nsfd_sweep_end afterwards. */
bool nsfd_sweep_begin(nsfd_graph *graph);
/* The same, of the roots and all that they depend on, in order. */
bool nsfd_sweep_begin_under(nsfd_graph *graph, const nsfd_node *roots, int32_t count);
void nsfd_sweep_end(nsfd_graph *graph);

/* Lists a node once, and marks its image as still to be found. NSFD_ZERO is its own image. */
static inline void nsfd_sweep_include(nsfd_sweep *sweep, nsfd_node node) {
    if (node != NSFD_ZERO && !sweep->image[node]) {
        sweep->image[node] = NSFD_NO_NODE;
        sweep->nodes[sweep->count++] = node;
    }
}
void nsfd_sweep_sort(nsfd_sweep *sweep);

/* calculus.c: gives each listed node that has no image its tangent. Others stay still. */
void nsfd_sweep_tangents(nsfd_graph *graph, nsfd_side side);

#endif
