#include "drivers/batch.h"

#include "array.h"
#include "program/contraction.h"

enum { INSTRUCTIONS_PER_REPORT = 1 << 20 };

static bool is_varied(const nsfd_batch *batch, int32_t column) {
    const nsfd_column *source = &batch->columns[column];
    for (int axis = 0; source->data && axis < batch->axes; axis++)
        if (batch->shape[axis] != 1 && source->strides[axis])
            return true;
    return false;
}

static bool load_shared_parameters(nsfd_worker *worker) {
    static const ptrdiff_t origin[NSFD_MAX_AXES];
    const nsfd_batch *batch = worker->batch;
    const nsfd_program *program = worker->block.program;
    size_t capacity = 0;
    for (int32_t i = 0; i < program->parameters; i++)
        if (!is_varied(batch, i))
            nsfd_block_fill(&worker->block, i, nsfd_column_at(batch, i, origin));
        else if (NSFD_RESERVE(worker->varied, capacity, worker->varied_count + 1))
            worker->varied[worker->varied_count++] = i;
        else
            return false;
    return true;
}

static bool share_matrices(nsfd_worker *worker) {
    const nsfd_program *program = worker->block.program;
    for (int32_t m = 0; m < program->matrix_count; m++) {
        const nsfd_matrix *matrix = &program->matrices[m];
        bool is_shared = true;
        for (int32_t e = 0; worker->varied_count && e < matrix->rows * matrix->columns; e++)
            is_shared &= !is_varied(worker->batch, program->lists[matrix->entries + (size_t)e]);
        if (is_shared && !nsfd_share_matrix(&worker->block, m))
            return false;
    }
    return true;
}

nsfd_status nsfd_worker_begin(nsfd_worker *worker, nsfd_batch *batch, const nsfd_program *program,
                              nsfd_monitor monitor, int widest) {
    worker->batch = batch;
    worker->monitor = monitor;
    worker->float_mode = nsfd_flush_subnormals();
    worker->varied = NULL;
    worker->varied_count = 0;
    nsfd_status status = nsfd_block_init(&worker->block, program, batch->instruction_set,
                                         nsfd_worker_width(batch, program, widest));
    worker->block.may_use_machine_code = batch->backend != NSFD_INTERPRETER;
    worker->unreported_work = atomic_exchange(&worker->block.machine->unreported_work, 0);
    if (status || !batch->members)
        return status;
    if (batch->backend == NSFD_MACHINE && !nsfd_worker_ask(worker, NULL))
        return NSFD_INTERRUPTED;
    return load_shared_parameters(worker) && share_matrices(worker) ? NSFD_OK : NSFD_NO_MEMORY;
}

static void share_counts(nsfd_worker *worker) {
    nsfd_block *block = &worker->block;
    for (int32_t p = 0; p < block->program->passage_count; p++)
        if (block->interpreted[p]) {
            block->machine->interpreted[p] += block->interpreted[p];
            worker->batch->interpreted[p] += block->interpreted[p];
            block->interpreted[p] = 0;
        }
}

void nsfd_worker_end(nsfd_worker *worker) {
    nsfd_restore_float_mode(worker->float_mode);
    share_counts(worker);
    worker->block.machine->unreported_work += worker->unreported_work;
    if (worker->block.has_used_machine_code)
        worker->batch->has_used_machine_code = true;
    free(worker->varied);
    nsfd_block_free(&worker->block);
}

void nsfd_batch_locate(const nsfd_batch *batch, int64_t member, ptrdiff_t *position) {
    for (int axis = batch->axes - 1; axis >= 0; axis--) {
        position[axis] = (ptrdiff_t)(member % batch->shape[axis]);
        member /= batch->shape[axis];
    }
}

bool nsfd_worker_claim(nsfd_worker *worker) {
    nsfd_batch *batch = worker->batch;
    int width = worker->block.width;
    worker->first = atomic_fetch_add(&batch->claimed, width);
    if (worker->first >= batch->members || batch->cancelled)
        return false;
    worker->count =
        batch->members - worker->first < width ? (int)(batch->members - worker->first) : width;
    nsfd_batch_locate(batch, worker->first, worker->position[0]);
    for (int lane = 1; lane < width; lane++) {
        for (int axis = 0; axis < batch->axes; axis++)
            worker->position[lane][axis] = worker->position[lane - 1][axis];
        if (lane < worker->count)
            nsfd_batch_advance(batch, worker->position[lane]);
    }
    return true;
}

void nsfd_worker_load(const nsfd_worker *worker, int32_t column, int32_t slot) {
    const nsfd_column *source = &worker->batch->columns[column];
    if (!source->data) {
        nsfd_block_fill(&worker->block, slot, source->value);
        return;
    }
    double *lanes = nsfd_lanes(&worker->block, slot);
    for (int lane = 0; lane < worker->block.width; lane++)
        lanes[lane] = nsfd_column_at(worker->batch, column, worker->position[lane]);
}

void nsfd_worker_load_inputs(const nsfd_worker *worker, int32_t count) {
    for (int32_t k = 0; k < worker->varied_count; k++)
        nsfd_worker_load(worker, worker->varied[k], worker->varied[k]);
    for (int32_t i = worker->block.program->parameters; i < count; i++)
        nsfd_worker_load(worker, i, i);
}

bool nsfd_worker_report(nsfd_worker *worker, size_t instructions) {
    worker->unreported_work += (int64_t)instructions * (1 + worker->block.width / NSFD_WIDE);
    return worker->unreported_work < INSTRUCTIONS_PER_REPORT || nsfd_worker_ask(worker, NULL);
}

bool nsfd_worker_ask(nsfd_worker *worker, const nsfd_crawl *crawl) {
    worker->unreported_work = 0;
    share_counts(worker);
    nsfd_restore_float_mode(worker->float_mode);
    if (!worker->monitor.go_on(worker->monitor.context, crawl))
        worker->batch->cancelled = true;
    nsfd_flush_subnormals();
    return !worker->batch->cancelled;
}
