/* The breaking points that lie ahead of one member: the times at which a delay brings back a jump,
 * or a jump in a derivative. See Bellen and Zennaro, "Numerical methods for delay differential
 * equations" (2003), section 2.1. */
#ifndef NSFD_BREAKS_H
#define NSFD_BREAKS_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

/* `generation` counts the delays since the jump that caused it. */
typedef struct {
    double time;
    int generation;
} nsfd_break;

typedef struct {
    nsfd_break *heap;
    size_t count, capacity;
} nsfd_breaks;

static inline double nsfd_next_break(const nsfd_breaks *breaks) {
    return breaks->count ? breaks->heap[0].time : INFINITY;
}

/* False if memory is out. */
bool nsfd_add_break(nsfd_breaks *breaks, nsfd_break added);
/* Removes the earliest, of which there must be one. */
nsfd_break nsfd_take_break(nsfd_breaks *breaks);

#endif
