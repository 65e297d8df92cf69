/* Heap arrays. */
#ifndef NSFD_ARRAY_H
#define NSFD_ARRAY_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Zeroed, and NULL only when memory is out, also for a count of 0. */
#define NSFD_NEW(type, count) ((type *)calloc((size_t)(count) + 1, sizeof(type)))

/* Makes room for `needed` items in the array that `pointer` names. False leaves it as it was. */
#define NSFD_RESERVE(pointer, capacity, needed)                                                    \
    ((size_t)(needed) <= (capacity) ||                                                             \
     nsfd_grow(&(pointer), &(capacity), (size_t)(needed), sizeof *(pointer)))

static inline bool nsfd_grow(void *address, size_t *capacity, size_t needed, size_t item_size) {
    void *items;
    memcpy(&items, address, sizeof items);
    size_t larger = 2 * needed + 16;
    items = realloc(items, larger * item_size);
    if (!items)
        return false;
    memcpy(address, &items, sizeof items);
    *capacity = larger;
    return true;
}

/* For qsort, of indices. */
static inline int nsfd_rising(const void *a, const void *b) {
    return *(const int32_t *)a - *(const int32_t *)b;
}

#endif
