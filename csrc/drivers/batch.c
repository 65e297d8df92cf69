#include "drivers/batch.h"

enum { INSTRUCTIONS_PER_REPORT = 1 << 20 };

nsfd_status nsfd_worker_begin(nsfd_worker *worker, nsfd_batch *batch, const nsfd_program *program,
                              nsfd_monitor monitor, int widest) {
    int width = nsfd_block_width(program, batch->members);
    worker->batch = batch;
    worker->monitor = monitor;
    worker->unreported_work = 0;
    worker->float_mode = nsfd_flush_subnormals();
    return nsfd_block_init(&worker->block, program, batch->instruction_set,
                           width < widest ? width : widest);
}

void nsfd_worker_end(nsfd_worker *worker) {
    nsfd_restore_float_mode(worker->float_mode);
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

bool nsfd_worker_report(nsfd_worker *worker, size_t instructions) {
    worker->unreported_work += (int64_t)instructions;
    if (worker->unreported_work < INSTRUCTIONS_PER_REPORT)
        return true;
    worker->unreported_work = 0;
    nsfd_restore_float_mode(worker->float_mode);
    if (!worker->monitor.go_on(worker->monitor.context))
        worker->batch->cancelled = true;
    nsfd_flush_subnormals();
    return !worker->batch->cancelled;
}
