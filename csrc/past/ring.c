#include "past/ring.h"

#include "array.h"

static bool grow(nsfd_ring *ring) {
    size_t capacity = ring->capacity ? 2 * ring->capacity : 8;
    double *records = NSFD_NEW(double, capacity * ring->length);
    if (!records)
        return false;
    for (size_t k = 0; k < ring->count; k++)
        memcpy(records + k * ring->length, nsfd_record(ring, k), ring->length * sizeof *records);
    free(ring->records);
    *ring = (nsfd_ring){records, ring->length, 0, ring->count, capacity};
    return true;
}

double *nsfd_ring_push(nsfd_ring *ring, double from, double to) {
    if (ring->count == ring->capacity && !grow(ring))
        return NULL;
    double *record = nsfd_record(ring, ring->count++);
    record[NSFD_FROM] = from;
    record[NSFD_TO] = to;
    return record;
}

size_t nsfd_ring_drop(nsfd_ring *ring, double time, size_t kept) {
    size_t dropped = 0;
    while (dropped + kept < ring->count && nsfd_record(ring, dropped)[NSFD_TO] <= time)
        dropped++;
    ring->first += dropped;
    ring->count -= dropped;
    return dropped;
}

/* What is read is mostly the oldest that is kept, so the search gallops from there. */
size_t nsfd_ring_find(const nsfd_ring *ring, double time) {
    size_t low = 0, high = 0;
    while (high < ring->count && nsfd_record(ring, high)[NSFD_TO] <= time) {
        low = high + 1;
        high = 2 * high + 1;
    }
    high = high < ring->count ? high : ring->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (nsfd_record(ring, middle)[NSFD_TO] <= time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
