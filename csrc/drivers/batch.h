/* A batch of members, and the threads that share it. */
#ifndef NSFD_BATCH_H
#define NSFD_BATCH_H

#include <stdatomic.h>

#include "fault.h"
#include "program/block.h"

enum { NSFD_MAX_AXES = 32 };

/* One value for each member, with NumPy's strides in bytes: a grid is never expanded. */
typedef struct {
    const char *data; /* NULL where all members have `value` */
    const ptrdiff_t *strides;
    double value;
} nsfd_column;

/* NSFD_AUTOMATIC takes machine code as it comes, and NSFD_MACHINE asks for it before the start. */
typedef enum { NSFD_INTERPRETER, NSFD_AUTOMATIC, NSFD_MACHINE } nsfd_backend;

typedef struct {
    const nsfd_instruction_set *instruction_set;
    nsfd_backend backend;
    int axes;
    ptrdiff_t shape[NSFD_MAX_AXES];
    int64_t members;
    nsfd_column *columns;
    _Atomic int64_t claimed; /* members are handed out in order */
    _Atomic int64_t steps;   /* taken so far over all members, or adaptive members finished */
    _Atomic int64_t failures;
    _Atomic int64_t interpreted[NSFD_MOST_PASSAGES]; /* how often each was, for this batch */
    atomic_bool cancelled, has_used_machine_code;
} nsfd_batch;

void nsfd_batch_locate(const nsfd_batch *batch, int64_t member, ptrdiff_t *position);

/* To the next member's position. */
static inline void nsfd_batch_advance(const nsfd_batch *batch, ptrdiff_t *position) {
    for (int axis = batch->axes - 1; axis >= 0 && ++position[axis] == batch->shape[axis]; axis--)
        position[axis] = 0;
}

/* A subnormal input becomes 0 here. Arithmetic would take it for that, but a selection may or may
 * not keep its bits, as the back end pleases. */
static inline double nsfd_column_at(const nsfd_batch *batch, int32_t column,
                                    const ptrdiff_t *position) {
    const nsfd_column *source = &batch->columns[column];
    ptrdiff_t offset = 0;
    for (int axis = 0; source->data && axis < batch->axes; axis++)
        offset += position[axis] * source->strides[axis];
    double value = source->data ? *(const double *)(source->data + offset) : source->value;
    uint64_t bits = nsfd_bits(value), sign = 1ull << 63, exponent = 0x7ffull << 52;
    return nsfd_from_bits(bits & exponent ? bits : bits & sign);
}

/* A member that goes on, but will take very long. */
typedef struct {
    int64_t member;
    nsfd_fault cause;
    double steps_left;
} nsfd_crawl;

/* Asked every few milliseconds, in the caller's floating-point mode, whether to go on. `crawl` is
 * NULL unless there is a new one to tell of. */
typedef struct {
    bool (*go_on)(void *context, const nsfd_crawl *crawl);
    void *context;
} nsfd_monitor;

/* One thread's part in a batch. */
typedef struct {
    nsfd_batch *batch;
    nsfd_monitor monitor;
    nsfd_block block;
    uint64_t float_mode;
    int64_t unreported_work;
    /* The parameters that may differ between members. The rest are loaded once, at the start. */
    int32_t *varied, varied_count;
    /* The block in hand. Lanes past `count` repeat its last member. */
    int64_t first;
    int count;
    ptrdiff_t position[NSFD_WIDEST][NSFD_MAX_AXES];
} nsfd_worker;

static inline int nsfd_worker_width(const nsfd_batch *batch, const nsfd_program *program,
                                    int widest) {
    int width = nsfd_block_width(program, batch->members);
    return width < widest ? width : widest;
}

/* Call nsfd_worker_end afterwards, whatever the status. */
nsfd_status nsfd_worker_begin(nsfd_worker *worker, nsfd_batch *batch, const nsfd_program *program,
                              nsfd_monitor monitor, int widest);
void nsfd_worker_end(nsfd_worker *worker);
/* Takes the next block of members; false when none is left. */
bool nsfd_worker_claim(nsfd_worker *worker);
void nsfd_worker_load(const nsfd_worker *worker, int32_t column, int32_t slot);
/* Loads the block's values of the first `count` slots, which start with the parameters. */
void nsfd_worker_load_inputs(const nsfd_worker *worker, int32_t count);
/* Counts instructions run, and asks the monitor when it is due. The count goes on from call to
 * call, so the monitor also hears of a loop of short runs. False means stop. */
bool nsfd_worker_report(nsfd_worker *worker, size_t instructions);
/* Asks it now. */
bool nsfd_worker_ask(nsfd_worker *worker, const nsfd_crawl *crawl);

#endif
