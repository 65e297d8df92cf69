/* The registers of one thread, and the kernel that runs on them. */
#ifndef NSFD_BLOCK_H
#define NSFD_BLOCK_H

#include "program/executor.h"

enum { NSFD_CACHE_LINE = 64 };

struct nsfd_block {
    const nsfd_program *program;
    nsfd_kernel *kernel;
    nsfd_strip_kernel *strip;
    nsfd_scan *any_below;
    int width;
    double *registers;
    double *scratch;        /* for a call */
    double **packed;        /* by matrix, or NULL where the lanes may differ: see contraction.h */
    const nsfd_past *pasts; /* by lane, or NULL; a driver owns them */
    void *allocation;
    nsfd_machine *machine; /* the program's, for this width */
    bool may_use_machine_code, has_used_machine_code;
    int64_t interpreted[NSFD_MOST_PASSAGES]; /* how often, since these were last shared */
};

/* The first address after this one that starts a cache line. */
static inline double *nsfd_aligned(void *memory) {
    return (double *)((char *)memory + NSFD_CACHE_LINE - (uintptr_t)memory % NSFD_CACHE_LINE);
}

/* The fastest width for this program on a batch of this size. */
int nsfd_block_width(const nsfd_program *program, int64_t members);

/* Call nsfd_block_free afterwards, whatever the status. */
nsfd_status nsfd_block_init(nsfd_block *block, const nsfd_program *program,
                            const nsfd_instruction_set *set, int width);
void nsfd_block_free(nsfd_block *block);

static inline double *nsfd_lanes(const nsfd_block *block, int32_t index) {
    return block->registers + (size_t)index * (size_t)block->width;
}

static inline void nsfd_block_fill(const nsfd_block *block, int32_t index, double value) {
    double *lanes = nsfd_lanes(block, index);
    for (int lane = 0; lane < block->width; lane++)
        lanes[lane] = value;
}

nsfd_machine *nsfd_machine_for(const nsfd_program *program, int width);

void nsfd_run_strips(const nsfd_block *block, const nsfd_routine *routine);
nsfd_interpreter nsfd_interpret_part;

static inline void nsfd_interpret(const nsfd_block *block, const nsfd_routine *routine) {
    if (routine->strips && block->width == NSFD_NARROW)
        nsfd_run_strips(block, routine);
    else
        block->kernel(routine, block->registers, block->program->tables, (size_t)block->width,
                      block);
}

/* False if the passage has no machine code, and is for the caller to interpret. */
static inline bool nsfd_try_machine_code(nsfd_block *block, int32_t passage, int64_t times) {
    nsfd_machine_code *code =
        atomic_load_explicit(&block->machine->code[passage], memory_order_acquire);
    if (!code || !block->may_use_machine_code) {
        block->interpreted[passage] += times;
        return false;
    }
    code(block->registers, times, block, nsfd_interpret_part);
    return block->has_used_machine_code = true;
}

static inline void nsfd_block_run(nsfd_block *block, const nsfd_routine *routine) {
    if (routine->count && !nsfd_try_machine_code(block, routine->passage, 1))
        nsfd_interpret(block, routine);
}

static inline void nsfd_block_repeat(nsfd_block *block, int32_t passage, int64_t times) {
    if (nsfd_try_machine_code(block, passage, times))
        return;
    const nsfd_passage *joined = &block->program->passages[passage];
    for (; times; times--)
        for (int k = 0; k < joined->routine_count; k++)
            nsfd_interpret(block, joined->routines[k]);
}

/* A decaying compartment ends in subnormal numbers, which are a hundred times slower. This flushes
 * them to zero in the calling thread, and returns the mode to restore. */
uint64_t nsfd_flush_subnormals(void);
void nsfd_restore_float_mode(uint64_t mode);

#endif
