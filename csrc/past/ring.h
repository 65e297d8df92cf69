/* A queue of records, each for a stretch of time, in the order of those times. */
#ifndef NSFD_RING_H
#define NSFD_RING_H

#include <stdbool.h>
#include <stddef.h>

/* The first two numbers of a record. */
enum { NSFD_FROM, NSFD_TO, NSFD_RECORD_HEAD };

typedef struct {
    double *records;
    size_t length;                 /* of a record */
    size_t first, count, capacity; /* the capacity is 0 or a power of 2 */
} nsfd_ring;

static inline double *nsfd_record(const nsfd_ring *ring, size_t k) {
    return ring->records + ((ring->first + k) & (ring->capacity - 1)) * ring->length;
}

/* A new last record with its head filled in, or NULL if memory is out. */
double *nsfd_ring_push(nsfd_ring *ring, double from, double to);
/* Drops the records that end by this time, but leaves at least `kept`. Gives how many went. */
size_t nsfd_ring_drop(nsfd_ring *ring, double time, size_t kept);
/* The position of the first record that ends after this time; the count if there is none. */
size_t nsfd_ring_find(const nsfd_ring *ring, double time);

#endif
