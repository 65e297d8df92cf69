#include "drivers/evaluate.h"

nsfd_status nsfd_evaluate(const nsfd_evaluator *evaluator, nsfd_batch *batch, nsfd_monitor monitor,
                          double *out) {
    const nsfd_program *program = &evaluator->program;
    size_t work =
        nsfd_work(&program->per_member) + nsfd_work(&program->routines[0]) + (size_t)program->slots;
    nsfd_worker worker;
    nsfd_status status = nsfd_worker_begin(&worker, batch, program, monitor, NSFD_WIDEST);
    while (!status && nsfd_worker_claim(&worker)) {
        nsfd_worker_load_inputs(&worker, evaluator->inputs);
        nsfd_block_run(&worker.block, &program->per_member);
        nsfd_block_run(&worker.block, &program->routines[0]);
        for (int32_t i = 0; i < evaluator->outputs; i++) {
            const double *lanes = nsfd_lanes(&worker.block, evaluator->first_output + i);
            for (int lane = 0; lane < worker.count; lane++)
                out[(worker.first + lane) * evaluator->outputs + i] = lanes[lane];
        }
        if (!nsfd_worker_report(&worker, work))
            status = NSFD_INTERRUPTED;
    }
    nsfd_worker_end(&worker);
    return status;
}
