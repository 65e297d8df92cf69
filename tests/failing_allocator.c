/* Linked into the core with --wrap for calloc, realloc and free, by .ci/run. It fails one chosen
 * allocation, and counts the blocks that are live. */
#include <stdatomic.h>
#include <stddef.h>

#define EXPORTED __attribute__((visibility("default")))

EXPORTED _Atomic long allocations_until_failure, live_blocks;

void *__real_calloc(size_t count, size_t size), *__real_realloc(void *block, size_t size);
void __real_free(void *block);

void *__wrap_calloc(size_t count, size_t size) {
    void *block = --allocations_until_failure ? __real_calloc(count, size) : NULL;
    live_blocks += block != NULL;
    return block;
}

void *__wrap_realloc(void *block, size_t size) {
    void *moved = --allocations_until_failure ? __real_realloc(block, size) : NULL;
    live_blocks += moved && !block;
    return moved;
}

void __wrap_free(void *block) {
    live_blocks -= block != NULL;
    __real_free(block);
}
