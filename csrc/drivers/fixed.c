/* A block runs with a look for failed lanes only now and then. If one may have failed, the block is
 * run again with a look at every step, which finds the time and the cause. */
#include "drivers/fixed.h"

#include <float.h>

#include "array.h"
#include "drivers/lanes.h"

enum { INSTRUCTIONS_PER_LOOK = 1 << 14 };

typedef enum { FINISHED, LANE_FAILED, INTERRUPTED } outcome;

typedef struct {
    const nsfd_fixed_plan *plan;
    const nsfd_run *run;
    const nsfd_stepper *stepper;
    nsfd_worker worker;
    nsfd_lane_space space;
    double *kept; /* the rows before a last step that overshoots */
    size_t work;  /* done lane by lane since the last report */
    bool careful;
    int failed_lanes;
    /* The next output lies `weight` of the way through the step from mesh point `due`. */
    int64_t output, due;
    double weight;
    /* Each lane's next stop, and the earliest of them. */
    const nsfd_stop *stop[NSFD_WIDEST];
    double next_stop;
} driver;

static double mesh_time(const nsfd_mesh *mesh, int64_t k) {
    return k < mesh->steps ? mesh->start + (double)k * mesh->h : mesh->end;
}

/* An output within rounding of a mesh point is that point. */
static void locate(const nsfd_mesh *mesh, double time, int64_t *due, double *weight) {
    double estimate = (time - mesh->start) / mesh->h;
    int64_t k = estimate < (double)mesh->steps ? (int64_t)estimate : mesh->steps;
    double before = mesh_time(mesh, k), after = mesh_time(mesh, k + 1);
    double rounding = 2 * DBL_EPSILON * (fabs(time) + fabs(mesh->start));
    bool at_start = time - before <= rounding, at_end = after - time <= rounding;
    bool is_next_point = at_end && k < mesh->steps && (!at_start || time == after);
    *due = is_next_point ? k + 1 : k;
    *weight = at_start || at_end ? 0 : (time - before) / (after - before);
}

static void seek_output(driver *d, int64_t output) {
    d->output = d->due = output;
    if (output == d->run->time_count)
        d->due = INT64_MAX;
    else if (d->run->times)
        locate(&d->plan->mesh, d->run->times[output], &d->due, &d->weight);
}

static double *output_row(const driver *d, int lane, int64_t output) {
    return d->run->x + ((d->worker.first + lane) * d->run->time_count + output) * d->stepper->rows;
}

static inline double *row_lanes(const driver *d, int32_t i) {
    const nsfd_stepper *stepper = d->stepper;
    return nsfd_lanes(&d->worker.block, i < stepper->size
                                            ? stepper->state + i
                                            : stepper->accumulators + i - stepper->size);
}

static inline double row_value(const driver *d, int32_t i, int lane) {
    return row_lanes(d, i)[lane];
}

static void run_routine(driver *d, int routine) {
    nsfd_block_run(&d->worker.block, &d->stepper->program.routines[routine]);
}

static void sample_at(driver *d, double time) {
    nsfd_block_fill(&d->worker.block, d->stepper->time, d->plan->direction * time);
    run_routine(d, NSFD_SAMPLE);
}

static void store_state(const driver *d) {
    for (int lane = 0; lane < d->worker.count; lane++) {
        double *row = output_row(d, lane, d->output);
        for (int32_t i = 0; i < d->stepper->rows; i++)
            row[i] = row_value(d, i, lane);
    }
}

/* The output holds the state before the step. A convex combination keeps signs and totals. */
static void blend_state(const driver *d) {
    for (int lane = 0; lane < d->worker.count; lane++) {
        double *row = output_row(d, lane, d->output);
        for (int32_t i = 0; i < d->stepper->rows; i++)
            row[i] = (1 - d->weight) * row[i] + d->weight * row_value(d, i, lane);
    }
}

static void record_fault(driver *d, int lane, nsfd_fault fault) {
    d->run->ok[d->worker.first + lane] = false;
    d->run->faults[d->worker.first + lane] = fault;
    d->failed_lanes++;
}

static void size_changed(driver *d) {
    nsfd_block_run(&d->worker.block, &d->stepper->program.per_size);
    if (d->stepper->kind == NSFD_EXPONENTIAL)
        d->work += nsfd_find_propagators(d->stepper, &d->worker.block, d->worker.count, &d->space);
}

/* Passes the stops that each lane has reached, and applies their pulses. */
static void pass_stops(driver *d, const double *reached) {
    const nsfd_block *block = &d->worker.block;
    const nsfd_pulse_slots *slots = &d->stepper->pulse;
    double *since = nsfd_lanes(block, slots->since), *until = nsfd_lanes(block, slots->until);
    d->next_stop = INFINITY;
    for (int lane = 0; lane < d->worker.count; lane++) {
        since[lane] = until[lane];
        for (; d->stop[lane]->time <= reached[lane]; d->stop[lane]++)
            until[lane] =
                nsfd_instant_end(reached[lane]) + 8 * DBL_EPSILON * fabs(d->plan->mesh.start);
        d->next_stop = fmin(d->next_stop, d->stop[lane]->time);
    }
    run_routine(d, NSFD_PULSE);
    for (int lane = 0; lane < d->worker.count; lane++) {
        double failed_pulse = nsfd_lanes(block, slots->failed_pulse)[lane];
        if (failed_pulse && d->run->ok[d->worker.first + lane] &&
            !nsfd_lane_failed(d->stepper, block, lane))
            record_fault(
                d, lane,
                (nsfd_fault){NSFD_FAULT_BAD_PULSE, (int32_t)failed_pulse - 1, reached[lane]});
    }
}

static void find_stops(driver *d) {
    double start[NSFD_WIDEST];
    int32_t column = d->stepper->parameters + d->stepper->size + NSFD_FIXED_STOP_ROW;
    for (int lane = 0; lane < d->worker.count; lane++) {
        d->stop[lane] = nsfd_stops_of(
            d->run, nsfd_column_at(d->worker.batch, column, d->worker.position[lane]));
        start[lane] = d->plan->mesh.start;
    }
    nsfd_block_fill(&d->worker.block, d->stepper->pulse.until,
                    nsfd_before_instant(d->plan->mesh.start));
    pass_stops(d, start);
}

static void set_step_size(driver *d, bool last) {
    const nsfd_stepper *stepper = d->stepper;
    nsfd_block_fill(&d->worker.block, stepper->h,
                    d->plan->direction * (last ? d->plan->mesh.last_h : d->plan->mesh.h));
    nsfd_worker_load(&d->worker,
                     stepper->parameters + stepper->size +
                         (last ? NSFD_FIXED_LAST_PHI : NSFD_FIXED_PHI),
                     stepper->phi);
    size_changed(d);
}

static void start_members(driver *d) {
    const nsfd_stepper *stepper = d->stepper;
    nsfd_block *block = &d->worker.block;
    nsfd_worker_load_inputs(&d->worker, stepper->parameters + stepper->size);
    nsfd_block_run(block, &stepper->program.per_member);
    set_step_size(d, false);
    run_routine(d, NSFD_START);
    if (d->careful)
        nsfd_block_fill(block, stepper->lowest, 0);
    d->failed_lanes = 0;
    for (int lane = 0; lane < d->worker.count; lane++) {
        d->run->ok[d->worker.first + lane] = true;
        nsfd_clear_summaries(stepper->summaries, block, lane);
        for (int32_t i = 0; i < stepper->size; i++) {
            double value = nsfd_lanes(block, stepper->state + i)[lane];
            if (!isfinite(value) || (value < 0 && !stepper->is_signed)) {
                record_fault(d, lane, (nsfd_fault){NSFD_FAULT_BAD_INITIAL, i, d->plan->mesh.start});
                break;
            }
        }
    }
}

static bool newly_failed(const driver *d, int lane) {
    return d->run->ok[d->worker.first + lane] &&
           nsfd_lane_failed(d->stepper, &d->worker.block, lane);
}

/* From the times in the time slot, which is set for careful steps even if no rate reads it. */
static inline void advance(driver *d) {
    const nsfd_stepper *stepper = d->stepper;
    nsfd_block *block = &d->worker.block;
    if (stepper->kind == NSFD_LINEAR || stepper->kind == NSFD_NEWTON)
        d->work += nsfd_find_roots(stepper, block, d->worker.count, &d->space);
    if (d->careful)
        run_routine(d, NSFD_PROBE);
    run_routine(d, NSFD_STEP);
    for (int lane = 0; d->careful && lane < d->worker.count; lane++)
        if (newly_failed(d, lane))
            record_fault(
                d, lane,
                nsfd_diagnose(stepper, block, lane, nsfd_lanes(block, stepper->time)[lane]));
}

static inline void take_step(driver *d, int64_t k) {
    const nsfd_mesh *mesh = &d->plan->mesh;
    if (k == mesh->steps - 1 && mesh->last_h != mesh->h)
        set_step_size(d, true);
    if (d->stepper->reads_time || d->careful)
        nsfd_block_fill(&d->worker.block, d->stepper->time,
                        d->plan->direction * mesh_time(mesh, k));
    advance(d);
}

/* The state at the summaries' end is interpolated, as an output there would be. */
static void take_overshooting_step(driver *d, int64_t k) {
    int width = d->worker.block.width;
    double length = d->plan->summary_end - mesh_time(&d->plan->mesh, k),
           weight = length / d->plan->mesh.h;
    for (int32_t i = 0; i < d->stepper->rows; i++)
        memcpy(d->kept + i * width, row_lanes(d, i), (size_t)width * sizeof(double));
    take_step(d, k);
    for (int32_t i = 0; i < d->stepper->rows; i++)
        for (int lane = 0; lane < width; lane++)
            row_lanes(d, i)[lane] =
                (1 - weight) * d->kept[i * width + lane] + weight * row_value(d, i, lane);
    nsfd_block_fill(&d->worker.block, d->stepper->h, length);
    size_changed(d);
}

static void take_summarised_step(driver *d, int64_t k) {
    bool is_last = k == d->plan->mesh.steps - 1;
    if (is_last && d->kept)
        take_overshooting_step(d, k);
    else
        take_step(d, k);
    if (d->stepper->summaries_read_time)
        nsfd_block_fill(&d->worker.block, d->stepper->time,
                        d->plan->direction *
                            (is_last ? d->plan->summary_end : mesh_time(&d->plan->mesh, k + 1)));
    run_routine(d, NSFD_SUMMARISE);
}

/* Outputs from `first` to d->output that lie in a lane's part of a step get their share of its
 * start and then, with `after`, of its end. One at a stop belongs to the part that follows. */
static void blend_part(const driver *d, int lane, int64_t first, double from, double to, double end,
                       bool after) {
    for (int64_t output = first; output < d->output && from < to; output++) {
        double time = nsfd_instant_end(d->run->times[output]), *row = output_row(d, lane, output);
        if (time < from || (time >= to && to < end))
            continue;
        double weight = fmax(0, fmin(1, (d->run->times[output] - from) / (to - from)));
        for (int32_t i = 0; i < d->stepper->rows; i++)
            row[i] = after ? row[i] + weight * row_value(d, i, lane)
                           : (1 - weight) * row_value(d, i, lane);
    }
}

/* A step that some lane must stop in. Each lane takes it in parts, and then waits with steps of 0.
 */
static void take_step_in_parts(driver *d, int64_t k) {
    const nsfd_stepper *stepper = d->stepper;
    const nsfd_block *block = &d->worker.block;
    double start = mesh_time(&d->plan->mesh, k), end = mesh_time(&d->plan->mesh, k + 1),
           from[NSFD_WIDEST], to[NSFD_WIDEST];
    double *h = nsfd_lanes(block, stepper->h), *phi = nsfd_lanes(block, stepper->phi);
    int64_t first = d->output;
    for (; d->due <= k; seek_output(d, d->output + 1)) {
        store_state(d);
        if (d->weight == 0) /* at the mesh point, so it is complete */
            first++;
    }
    set_step_size(d, k == d->plan->mesh.steps - 1);
    for (int lane = 0; lane < d->worker.count; lane++)
        to[lane] = start;
    for (bool unfinished = true; unfinished;
         d->work += nsfd_work(&stepper->program.routines[NSFD_STEP])) {
        unfinished = false;
        for (int lane = 0; lane < d->worker.count; lane++) {
            const nsfd_stop *stop = d->stop[lane];
            from[lane] = to[lane];
            to[lane] = fmin(stop->time, end);
            if (to[lane] < end || from[lane] > start) {
                h[lane] = d->plan->direction * (to[lane] - from[lane]);
                if (from[lane] == end)
                    phi[lane] = 0;
                else if (to[lane] < end)
                    phi[lane] = stop->phi_before;
                else
                    phi[lane] = stop[-1].phi_after;
            }
            nsfd_lanes(block, stepper->time)[lane] =
                d->plan->direction * (from[lane] == end ? start : from[lane]);
            blend_part(d, lane, first, from[lane], to[lane], end, false);
            unfinished |= to[lane] < end;
        }
        size_changed(d);
        advance(d);
        for (int lane = 0; lane < d->worker.count; lane++) {
            blend_part(d, lane, first, from[lane], to[lane], end, true);
            nsfd_lanes(block, stepper->time)[lane] = d->plan->direction * to[lane];
        }
        run_routine(d, NSFD_SUMMARISE);
        pass_stops(d, to);
        run_routine(d, NSFD_SAMPLE);
    }
    set_step_size(d, false);
}

static void take_step_with_outputs(driver *d, int64_t k) {
    int64_t first_inside = d->output;
    for (; d->due <= k; seek_output(d, d->output + 1)) {
        store_state(d);
        if (d->weight == 0)
            first_inside++;
    }
    take_step(d, k);
    if (first_inside == d->output)
        return;
    int64_t end = d->output;
    for (seek_output(d, first_inside); d->output < end; seek_output(d, d->output + 1))
        blend_state(d);
}

/* How many steps from k on, up to `end`, need nothing of the driver. The last may be shorter. */
static int64_t plain_steps(const driver *d, int64_t k, int64_t end) {
    const nsfd_mesh *mesh = &d->plan->mesh;
    if (d->careful || d->stepper->kind == NSFD_LINEAR || d->stepper->kind == NSFD_NEWTON)
        return 0;
    end = end < mesh->steps ? end : mesh->steps - 1;
    end = end < d->due ? end : d->due;
    if (end > k && d->next_stop <= mesh_time(mesh, end)) {
        end = (int64_t)fmax((double)k, fmin((double)end, (d->next_stop - mesh->start) / mesh->h));
        while (end > k && d->next_stop <= mesh_time(mesh, end))
            end--;
    }
    return end - k;
}

static void take_plain_steps(driver *d, int64_t k, int64_t count) {
    const nsfd_stepper *stepper = d->stepper;
    const nsfd_mesh *mesh = &d->plan->mesh;
    nsfd_block *block = &d->worker.block;
    if (stepper->reads_time || stepper->summaries_read_time) {
        double direction = d->plan->direction;
        nsfd_block_fill(block, stepper->time, direction * mesh_time(mesh, k));
        nsfd_block_fill(block, stepper->clock.index, (double)k);
        nsfd_block_fill(block, stepper->clock.start, direction * mesh->start);
        nsfd_block_fill(block, stepper->clock.minus_h, -direction * mesh->h);
    }
    nsfd_block_repeat(block, stepper->plain_step, count);
}

/* Takes at least one step, and none past `end`. Gives how many. */
static int64_t take_steps(driver *d, int64_t k, int64_t end) {
    int64_t count = plain_steps(d, k, end);
    if (count > 0) {
        take_plain_steps(d, k, count);
        return count;
    }
    if (d->run->stops && d->next_stop <= mesh_time(&d->plan->mesh, k + 1))
        take_step_in_parts(d, k);
    else if (d->due <= k)
        take_step_with_outputs(d, k);
    else if (d->stepper->summaries.quantities)
        take_summarised_step(d, k);
    else
        take_step(d, k);
    return 1;
}

static outcome run_block(driver *d) {
    const nsfd_program *program = &d->stepper->program;
    int64_t steps = d->plan->mesh.steps;
    size_t work = nsfd_work(&program->routines[NSFD_STEP]) +
                  nsfd_work(&program->routines[NSFD_SUMMARISE]) + 1;
    int64_t stretch = INSTRUCTIONS_PER_LOOK / (int64_t)work + 16;
    start_members(d);
    d->next_stop = INFINITY;
    if (d->run->stops)
        find_stops(d);
    seek_output(d, 0);
    sample_at(d, d->plan->mesh.start);
    for (int64_t k = 0; k < steps && d->failed_lanes < d->worker.count;) {
        int64_t from = k, end = steps - k < stretch ? steps : k + stretch;
        while (k < end && d->work < 64 * INSTRUCTIONS_PER_LOOK)
            k += take_steps(d, k, end);
        for (int lane = 0; lane < d->worker.count; lane++)
            if (newly_failed(d, lane))
                return LANE_FAILED;
        d->worker.batch->steps += (k - from) * d->worker.count;
        size_t done = d->work + (size_t)(k - from) * work + (size_t)program->slots;
        d->work = 0;
        if (!nsfd_worker_report(&d->worker, done))
            return INTERRUPTED;
    }
    for (; d->output < d->run->time_count; seek_output(d, d->output + 1))
        store_state(d);
    sample_at(d, d->plan->summary_end);
    for (int lane = 0; lane < d->worker.count; lane++)
        nsfd_store_summaries(d->stepper->summaries, &d->worker.block, lane, d->run,
                             d->worker.first + lane);
    return FINISHED;
}

static void mask_failed_members(const driver *d) {
    for (int64_t member = d->worker.first; member < d->worker.first + d->worker.count; member++)
        if (!d->run->ok[member])
            nsfd_mask_member(d->run, member, d->stepper->rows);
}

nsfd_status nsfd_run_fixed(const nsfd_fixed_plan *plan, const nsfd_run *run, nsfd_batch *batch,
                           nsfd_monitor monitor) {
    driver d;
    d.plan = plan;
    d.run = run;
    d.stepper = plan->stepper;
    d.weight = 0;
    d.work = 0;
    nsfd_status status =
        nsfd_worker_begin(&d.worker, batch, &plan->stepper->program, monitor, NSFD_WIDEST);
    nsfd_status space_status = nsfd_lane_space_init(&d.space, plan->stepper);
    status = status ? status : space_status;
    d.kept = NULL;
    if (plan->summary_end < plan->mesh.end &&
        !(d.kept = NSFD_NEW(double, (size_t)d.worker.block.width *(size_t)d.stepper->rows)))
        status = NSFD_NO_MEMORY;
    while (!status && nsfd_worker_claim(&d.worker)) {
        d.careful = false;
        outcome result = run_block(&d);
        if (result == LANE_FAILED) {
            d.careful = true;
            result = run_block(&d);
        }
        if (d.failed_lanes)
            batch->failures += d.failed_lanes;
        if (result == INTERRUPTED)
            status = NSFD_INTERRUPTED;
        else if (d.failed_lanes && run->stop_at_fault)
            batch->claimed += batch->members;
        else if (d.failed_lanes)
            mask_failed_members(&d);
    }
    free(d.kept);
    nsfd_lane_space_free(&d.space);
    nsfd_worker_end(&d.worker);
    return status;
}
