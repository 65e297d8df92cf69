/* A block runs with a look for failed lanes only now and then. If one may have failed, the block is
 * run again with a look at every step, which finds the time and the cause. */
#include "drivers/fixed.h"

#include "array.h"
#include "drivers/fixed_worker.h"

enum { INSTRUCTIONS_PER_LOOK = 1 << 14, MOST_WORK_BETWEEN_LOOKS = 64 * INSTRUCTIONS_PER_LOOK };

typedef enum { FINISHED, LANE_FAILED, INTERRUPTED } outcome;

static void sample_at(nsfd_fixed_worker *w, double time) {
    nsfd_block_fill(&w->base.block, w->stepper->time, w->plan->direction * time);
    nsfd_run_step_routine(w, NSFD_SAMPLE);
}

void nsfd_record_fault(nsfd_fixed_worker *w, int lane, nsfd_fault fault) {
    w->run->ok[w->base.first + lane] = false;
    w->run->faults[w->base.first + lane] = fault;
    w->failed_lanes++;
}

void nsfd_size_changed(nsfd_fixed_worker *w) {
    nsfd_block_run(&w->base.block, &w->stepper->program.per_size);
    if (w->stepper->kind == NSFD_EXPONENTIAL)
        w->work += nsfd_find_propagators(w->stepper, &w->base.block, w->base.count, &w->space);
}

void nsfd_set_step_size(nsfd_fixed_worker *w, bool last) {
    const nsfd_stepper *stepper = w->stepper;
    nsfd_block_fill(&w->base.block, stepper->h,
                    w->plan->direction * (last ? w->plan->mesh.last_h : w->plan->mesh.h));
    nsfd_worker_load(&w->base,
                     stepper->parameters + stepper->size +
                         (last ? NSFD_FIXED_LAST_PHI : NSFD_FIXED_PHI),
                     stepper->phi);
    nsfd_size_changed(w);
}

static void start_members(nsfd_fixed_worker *w) {
    const nsfd_stepper *stepper = w->stepper;
    nsfd_block *block = &w->base.block;
    nsfd_worker_load_inputs(&w->base, stepper->parameters + stepper->size);
    nsfd_block_run(block, &stepper->program.per_member);
    nsfd_set_step_size(w, false);
    bool has_marks = stepper->hybrid.held_count || stepper->hybrid.sensitivities.direction_count;
    for (int lane = 0; has_marks && lane < block->width; lane++)
        nsfd_mark_as_new(&w->hybrid, lane);
    nsfd_block_fill(block, stepper->time, w->plan->direction * w->plan->mesh.start);
    nsfd_run_step_routine(w, NSFD_START);
    if (w->careful)
        nsfd_block_fill(block, stepper->lowest, 0);
    w->failed_lanes = 0;
    for (int lane = 0; lane < w->base.count; lane++) {
        w->run->ok[w->base.first + lane] = true;
        nsfd_clear_summaries(stepper->summaries, block, lane);
        for (int32_t i = 0; i < stepper->size; i++) {
            double value = nsfd_lanes(block, stepper->state + i)[lane];
            if (!isfinite(value) || (value < 0 && !stepper->is_signed)) {
                nsfd_record_fault(w, lane,
                                  (nsfd_fault){NSFD_FAULT_BAD_INITIAL, i, w->plan->mesh.start});
                break;
            }
        }
        nsfd_fault fault;
        if (w->hybrid.lanes && w->run->ok[w->base.first + lane] &&
            !nsfd_start_hybrid_member(&w->hybrid, lane, w->base.first + lane, &fault))
            nsfd_record_fault(w, lane, fault);
    }
}

static bool newly_failed(const nsfd_fixed_worker *w, int lane) {
    return w->run->ok[w->base.first + lane] && nsfd_lane_failed(w->stepper, &w->base.block, lane);
}

void nsfd_advance_block(nsfd_fixed_worker *w) {
    const nsfd_stepper *stepper = w->stepper;
    nsfd_block *block = &w->base.block;
    if (stepper->kind == NSFD_LINEAR || stepper->kind == NSFD_NEWTON)
        w->work += nsfd_find_roots(stepper, block, w->base.count, &w->space);
    if (w->careful)
        nsfd_run_step_routine(w, NSFD_PROBE);
    nsfd_run_step_routine(w, NSFD_STEP);
    for (int lane = 0; w->careful && lane < w->base.count; lane++)
        if (newly_failed(w, lane))
            nsfd_record_fault(
                w, lane,
                nsfd_diagnose(stepper, block, lane, nsfd_lanes(block, stepper->time)[lane]));
}

bool nsfd_goes_on_in_step(nsfd_fixed_worker *w) {
    w->work += w->hybrid.work;
    w->hybrid.work = 0;
    if (w->work >= 2 * MOST_WORK_BETWEEN_LOOKS) {
        w->is_interrupted = !nsfd_worker_report(&w->base, w->work);
        w->work = MOST_WORK_BETWEEN_LOOKS;
    }
    return !w->is_interrupted && !w->hybrid.status;
}

static inline void take_step(nsfd_fixed_worker *w, int64_t k) {
    const nsfd_mesh *mesh = &w->plan->mesh;
    if (k == mesh->steps - 1 && mesh->last_h != mesh->h)
        nsfd_set_step_size(w, true);
    if (w->stepper->reads_time || w->careful)
        nsfd_block_fill(&w->base.block, w->stepper->time,
                        w->plan->direction * nsfd_mesh_time(mesh, k));
    nsfd_advance_block(w);
}

/* The state at the summaries' end is interpolated, as an output there would be. */
static void take_overshooting_step(nsfd_fixed_worker *w, int64_t k) {
    int width = w->base.block.width;
    double length = w->plan->summary_end - nsfd_mesh_time(&w->plan->mesh, k),
           weight = length / w->plan->mesh.h;
    for (int32_t i = 0; i < w->stepper->rows; i++)
        memcpy(w->before + i * width, nsfd_row_lanes(w, i), (size_t)width * sizeof(double));
    take_step(w, k);
    for (int32_t i = 0; i < w->stepper->rows; i++)
        for (int lane = 0; lane < width; lane++)
            nsfd_row_lanes(w, i)[lane] =
                (1 - weight) * nsfd_row_before(w, i, lane) + weight * nsfd_row_value(w, i, lane);
    nsfd_block_fill(&w->base.block, w->stepper->h, length);
    nsfd_size_changed(w);
}

static void take_summarised_step(nsfd_fixed_worker *w, int64_t k) {
    bool is_last = k == w->plan->mesh.steps - 1;
    if (is_last && w->plan->summary_end < w->plan->mesh.end)
        take_overshooting_step(w, k);
    else
        take_step(w, k);
    if (w->stepper->summaries_read_time)
        nsfd_block_fill(&w->base.block, w->stepper->time,
                        w->plan->direction * (is_last ? w->plan->summary_end
                                                      : nsfd_mesh_time(&w->plan->mesh, k + 1)));
    nsfd_run_step_routine(w, NSFD_SUMMARISE);
}

static void take_step_with_outputs(nsfd_fixed_worker *w, int64_t k) {
    int64_t first_inside = nsfd_begin_outputs(w, k);
    take_step(w, k);
    if (first_inside < w->output)
        nsfd_blend_outputs(w, first_inside);
}

/* How many steps from k on, up to `end`, need nothing of the driver. The last may be shorter. */
static int64_t plain_steps(const nsfd_fixed_worker *w, int64_t k, int64_t end) {
    const nsfd_mesh *mesh = &w->plan->mesh;
    if (w->careful || w->hybrid.lanes || w->is_shifted || w->stepper->kind == NSFD_LINEAR ||
        w->stepper->kind == NSFD_NEWTON)
        return 0;
    end = end < mesh->steps ? end : mesh->steps - 1;
    end = end < w->due ? end : w->due;
    if (end > k && w->next_stop <= nsfd_mesh_time(mesh, end)) {
        end = (int64_t)fmax((double)k, fmin((double)end, (w->next_stop - mesh->start) / mesh->h));
        while (end > k && w->next_stop <= nsfd_mesh_time(mesh, end))
            end--;
    }
    return end - k;
}

static void take_plain_steps(nsfd_fixed_worker *w, int64_t k, int64_t count) {
    const nsfd_stepper *stepper = w->stepper;
    const nsfd_mesh *mesh = &w->plan->mesh;
    nsfd_block *block = &w->base.block;
    if (stepper->reads_time || stepper->summaries_read_time) {
        double direction = w->plan->direction;
        nsfd_block_fill(block, stepper->time, direction * nsfd_mesh_time(mesh, k));
        nsfd_block_fill(block, stepper->clock.index, (double)k);
        nsfd_block_fill(block, stepper->clock.start, direction * mesh->start);
        nsfd_block_fill(block, stepper->clock.minus_h, -direction * mesh->h);
    }
    nsfd_block_repeat(block, stepper->plain_step, count);
}

/* Takes at least one step, and none past `end`. Gives how many. */
static int64_t take_steps(nsfd_fixed_worker *w, int64_t k, int64_t end) {
    int64_t count = plain_steps(w, k, end);
    if (count > 0) {
        take_plain_steps(w, k, count);
        return count;
    }
    if (w->hybrid.lanes || w->is_shifted || w->next_stop <= nsfd_mesh_time(&w->plan->mesh, k + 1))
        nsfd_take_step_in_parts(w, k);
    else if (w->due <= k)
        take_step_with_outputs(w, k);
    else if (w->stepper->summaries.quantities)
        take_summarised_step(w, k);
    else
        take_step(w, k);
    return 1;
}

static outcome run_block(nsfd_fixed_worker *w) {
    const nsfd_program *program = &w->stepper->program;
    int64_t steps = w->plan->mesh.steps;
    size_t work = nsfd_work(&program->routines[NSFD_STEP]) +
                  nsfd_work(&program->routines[NSFD_SUMMARISE]) + 1;
    int64_t stretch = INSTRUCTIONS_PER_LOOK / (int64_t)work + 16;
    start_members(w);
    w->next_stop = INFINITY;
    w->is_shifted = false;
    if (w->run->stops || w->hybrid.lanes)
        nsfd_find_stops(w);
    nsfd_seek_output(w, 0);
    sample_at(w, w->plan->mesh.start);
    for (int64_t k = 0; k < steps && w->failed_lanes < w->base.count;) {
        int64_t from = k, end = steps - k < stretch ? steps : k + stretch;
        while (k < end && w->work < MOST_WORK_BETWEEN_LOOKS)
            k += take_steps(w, k, end);
        if (w->is_interrupted || w->hybrid.status)
            return INTERRUPTED;
        for (int lane = 0; lane < w->base.count; lane++)
            if (newly_failed(w, lane))
                return LANE_FAILED;
        w->base.batch->steps += (k - from) * w->base.count;
        size_t done = w->work + (size_t)(k - from) * work + (size_t)program->slots;
        w->work = 0;
        if (!nsfd_worker_report(&w->base, done))
            return INTERRUPTED;
    }
    nsfd_begin_outputs(w, steps);
    sample_at(w, w->plan->summary_end);
    for (int lane = 0; lane < w->base.count; lane++) {
        nsfd_store_summaries(w->stepper->summaries, &w->base.block, lane, w->run,
                             w->base.first + lane);
        if (w->hybrid.lanes && w->run->ok[w->base.first + lane])
            nsfd_write_readings(&w->hybrid, lane, INFINITY);
    }
    return FINISHED;
}

static void mask_failed_members(const nsfd_fixed_worker *w) {
    for (int64_t member = w->base.first; member < w->base.first + w->base.count; member++)
        if (!w->run->ok[member])
            nsfd_mask_member(w->run, member, w->stepper->rows);
}

nsfd_status nsfd_run_fixed(const nsfd_fixed_plan *plan, const nsfd_run *run, nsfd_batch *batch,
                           nsfd_monitor monitor) {
    nsfd_fixed_worker w;
    w.plan = plan;
    w.run = run;
    w.stepper = plan->stepper;
    w.weight = 0;
    w.work = 0;
    nsfd_status status =
        nsfd_worker_begin(&w.base, batch, &plan->stepper->program, monitor, NSFD_WIDEST);
    nsfd_status space_status = nsfd_lane_space_init(&w.space, plan->stepper);
    status = status ? status : space_status;
    nsfd_status hybrid_status = nsfd_hybrid_begin(&w.hybrid, &w.stepper->hybrid, run, &w.base.block,
                                                  plan->mesh.start, plan->mesh.end, false);
    status = status ? status : hybrid_status;
    w.is_interrupted = false;
    w.before = NULL;
    size_t kept = (size_t)w.base.block.width * ((size_t)w.stepper->rows + 1);
    if ((run->stops || w.hybrid.lanes || plan->summary_end < plan->mesh.end) &&
        !(w.before = NSFD_NEW(double, kept)))
        status = NSFD_NO_MEMORY;
    while (!status && nsfd_worker_claim(&w.base)) {
        w.careful = false;
        size_t firings = w.hybrid.firings ? w.hybrid.firings->count : 0;
        outcome result = run_block(&w);
        if (result == LANE_FAILED) {
            if (w.hybrid.firings)
                w.hybrid.firings->count = firings;
            w.careful = true;
            result = run_block(&w);
        }
        if (w.failed_lanes)
            batch->failures += w.failed_lanes;
        if (w.hybrid.status)
            status = w.hybrid.status;
        else if (result == INTERRUPTED)
            status = NSFD_INTERRUPTED;
        else if (w.failed_lanes && run->stop_at_fault)
            batch->claimed += batch->members;
        else if (w.failed_lanes)
            mask_failed_members(&w);
    }
    free(w.before);
    nsfd_hybrid_end(&w.hybrid);
    nsfd_lane_space_free(&w.space);
    nsfd_worker_end(&w.base);
    return status;
}
