/* The rules of forward differentiation, for calculus.c. The slots move by their tangents times a
 * small e > 0. */
#ifndef NSFD_TANGENTS_H
#define NSFD_TANGENTS_H

#include "graph/graph.h"

/* A steep node is a root or a power of something that moves, or depends on one. So its tangent may
 * be infinite where its value is not. */
enum { NSFD_MOVES = 1, NSFD_STEEP = 2, NSFD_NEEDS_ORDER = 4 };

/* The arrays are indexed by node. The last two are NULL if the graph has no root or power. */
typedef struct {
    nsfd_graph *graph;
    nsfd_side side;
    nsfd_node *tangent;
    nsfd_node *order; /* q such that the node changes by O(e^q); infinite if it stays */
    uint8_t *traits;
} nsfd_motion;

/* Each needs those of the node's operands, and the tangent needs the node's own order. */
nsfd_node nsfd_order_of(const nsfd_motion *motion, nsfd_node node);
nsfd_node nsfd_tangent_of(const nsfd_motion *motion, nsfd_node node);

#endif
