/* The choice of pivots that makes one run of a small model quick.
 *
 * Such a run waits for the longest chain of operations in its step. Around a cycle any order makes
 * about the same fill, but what is eliminated first holds up every later pivot. So the compartment
 * whose rates take longest to compute goes last, and those with hoisted rates cost no division. */
#ifndef NSFD_LATENCY_H
#define NSFD_LATENCY_H

#include "elimination/sparse.h"

/* For the first `count` nodes, the cycles from the start of a step until each is ready. Start it
 * zeroed, and free `ready` when done. */
typedef struct {
    int32_t *ready;
    size_t count, capacity;
} nsfd_latencies;

/* Of the pivots that make little more fill than the best, the one whose column is ready first. */
int32_t nsfd_earliest_pivot(const nsfd_sparse *matrix, const nsfd_node *diagonal,
                            nsfd_latencies *latencies);

#endif
