#include "program/block.h"

#include "array.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

enum { LEVEL_TWO_BYTES = 512 * 1024, LEAST_BLOCKS = 8 };

/* Width hides the latency of each instruction and spreads its dispatch, until the registers leave
 * the cache. A small batch is still cut into enough blocks for threads to share. */
int nsfd_block_width(const nsfd_program *program, int64_t members) {
    if (members <= 2 * NSFD_MEDIUM)
        return members <= 1 ? NSFD_NARROW : NSFD_MEDIUM;
    int width = NSFD_WIDEST;
    size_t bytes_per_lane = (size_t)program->registers * sizeof(double);
    while (width > NSFD_WIDE &&
           (members < LEAST_BLOCKS * width || bytes_per_lane * (size_t)width > LEVEL_TWO_BYTES))
        width /= 2;
    return width;
}

nsfd_machine *nsfd_machine_for(const nsfd_program *program, int width) {
    static const int widths[NSFD_WIDTHS] = {NSFD_NARROW, NSFD_MEDIUM, NSFD_WIDE, 2 * NSFD_WIDE,
                                            NSFD_WIDEST};
    int k = 0;
    while (widths[k] != width)
        k++;
    return &program->machines[k];
}

nsfd_status nsfd_block_init(nsfd_block *block, const nsfd_program *program,
                            const nsfd_instruction_set *set, int width) {
    *block = (nsfd_block){.program = program,
                          .strip = set->strip,
                          .any_below = set->any_below,
                          .width = width,
                          .machine = nsfd_machine_for(program, width)};
    block->kernel = width >= NSFD_WIDE     ? set->wide
                    : width == NSFD_MEDIUM ? set->medium
                                           : set->narrow;
    size_t held = (size_t)program->registers * (size_t)width;
    if (width == NSFD_NARROW && program->strip_registers > program->registers)
        held = (size_t)program->strip_registers;
    size_t doubles = held + program->scratch * NSFD_MEDIUM;
    block->allocation = NSFD_NEW(char, doubles * sizeof(double) + 2 * NSFD_CACHE_LINE);
    if (!block->allocation)
        return NSFD_NO_MEMORY;
    if (program->matrix_count && !(block->packed = NSFD_NEW(double *, program->matrix_count)))
        return NSFD_NO_MEMORY;
    block->registers = nsfd_aligned(block->allocation);
    block->scratch = block->registers + held;
    for (int32_t i = 0; i < program->constant_count; i++)
        nsfd_block_fill(block, program->slots + i, program->constants[i]);
    return NSFD_OK;
}

void nsfd_block_free(nsfd_block *block) {
    for (int32_t m = 0; block->packed && m < block->program->matrix_count; m++)
        free(block->packed[m]);
    free(block->packed);
    free(block->allocation);
}

void nsfd_interpret_part(const nsfd_block *block, int32_t passage, int32_t position, int32_t first,
                         int32_t count) {
    const nsfd_routine *whole = block->program->passages[passage].routines[position];
    nsfd_routine part = {.instructions = whole->instructions + first, .count = (size_t)count};
    block->kernel(&part, block->registers, block->program->tables, (size_t)block->width, block);
}

void nsfd_run_strips(const nsfd_block *block, const nsfd_routine *routine) {
    nsfd_routine singles = {.instructions = routine->singles};
    for (size_t s = 0; s < routine->strip_count; s++) {
        const nsfd_strip *strip = &routine->strips[s];
        singles.count = strip->singles_before;
        if (singles.count)
            block->kernel(&singles, block->registers, block->program->tables, NSFD_NARROW, block);
        singles.instructions += singles.count;
        if (strip->length)
            block->strip(strip, block->registers);
    }
}

uint64_t nsfd_flush_subnormals(void) {
    uint64_t mode = 0;
#if defined(__x86_64__)
    mode = _mm_getcsr();
    nsfd_restore_float_mode(mode | 0x8040); /* flush to zero, denormals are zero */
#elif defined(__aarch64__)
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    nsfd_restore_float_mode(mode | 1u << 24);
#endif
    return mode;
}

void nsfd_restore_float_mode(uint64_t mode) {
#if defined(__x86_64__)
    _mm_setcsr((unsigned)mode);
#elif defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"(mode));
#else
    (void)mode;
#endif
}
