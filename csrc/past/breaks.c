#include "past/breaks.h"

#include "array.h"

bool nsfd_add_break(nsfd_breaks *breaks, nsfd_break added) {
    if (!NSFD_RESERVE(breaks->heap, breaks->capacity, breaks->count + 1))
        return false;
    size_t k = breaks->count++;
    for (; k && breaks->heap[(k - 1) / 2].time > added.time; k = (k - 1) / 2)
        breaks->heap[k] = breaks->heap[(k - 1) / 2];
    breaks->heap[k] = added;
    return true;
}

nsfd_break nsfd_take_break(nsfd_breaks *breaks) {
    nsfd_break *heap = breaks->heap, earliest = heap[0], last = heap[--breaks->count];
    size_t k = 0;
    for (size_t child = 1; child < breaks->count; k = child, child = 2 * k + 1) {
        if (child + 1 < breaks->count && heap[child + 1].time < heap[child].time)
            child++;
        if (heap[child].time >= last.time)
            break;
        heap[k] = heap[child];
    }
    heap[k] = last;
    return earliest;
}
