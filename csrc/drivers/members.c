/* The lanes of an adaptive run between their stretches of steps: at the start, a stop or the end.
 */
#include "drivers/adaptive_worker.h"

static double time_of(const nsfd_adaptive_worker *w, int lane) {
    return *nsfd_at(w, w->program->time, lane);
}

void nsfd_halt(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    if (s->phase == NSFD_UNDER_WAY)
        w->under_way[s->method]--;
    *nsfd_variable(w, NSFD_LANE_RUNNING, lane) = 0;
    s->phase = NSFD_AT_STOP;
}

static void release(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    int64_t accepted = (int64_t)*nsfd_variable(w, NSFD_LANE_ACCEPTED_STEPS, lane),
            attempts = (int64_t)*nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane);
    w->plan->counts[s->member] = (nsfd_counts){accepted, attempts - accepted, s->stiff_steps};
    s->phase = NSFD_IDLE;
}

void nsfd_fail(nsfd_adaptive_worker *w, int lane, nsfd_fault_kind kind, int32_t index) {
    nsfd_batch *batch = w->base.batch;
    int64_t member = w->lanes[lane].member;
    w->run->ok[member] = false;
    w->run->faults[member] = (nsfd_fault){kind, index, time_of(w, lane)};
    batch->failures++;
    batch->steps++;
    if (!w->run->stop_at_fault)
        nsfd_mask_member(w->run, member, w->program->rows);
    else if (batch->claimed < batch->members)
        batch->claimed += batch->members; /* no more are handed out */

    *nsfd_variable(w, NSFD_LANE_ACCEPTED, lane) = 0;
    nsfd_halt(w, lane);
    release(w, lane);
}

void nsfd_prepare_next_step(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    w->under_way[s->method]--;
    s->method = s->control.switching.method;
    w->under_way[s->method]++;
    *nsfd_variable(w, NSFD_LANE_EXPONENT, lane) = -1.0 / w->program->orders[s->method];
    double next_output = nsfd_before_instant(*nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane));
    if (s->output < w->run->time_count && w->run->times[s->output] < next_output)
        next_output = w->run->times[s->output];
    *nsfd_variable(w, NSFD_LANE_NEXT_OUTPUT, lane) = next_output;
}

void nsfd_schedule_review(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_lane *s = &w->lanes[lane];
    bool is_tiny = s->nears_floor || !(*nsfd_variable(w, NSFD_LANE_SCALE, lane) > 0);
    int interval = is_tiny ? 0 : nsfd_review_interval(&s->control);
    *nsfd_variable(w, NSFD_LANE_NEXT_REVIEW, lane) =
        *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane) + interval;
}

void nsfd_measure_state(const nsfd_adaptive_worker *w, int lane) {
    double *scale = nsfd_variable(w, NSFD_LANE_SCALE, lane);
    for (int32_t i = 0; i < w->program->size; i++) {
        double size = fabs(*nsfd_at(w, w->program->state + i, lane));
        *scale = size > *scale ? size : *scale;
    }
}

void nsfd_invalidate_rhs(nsfd_adaptive_worker *w, int lane) {
    for (int32_t i = 0; i < w->program->rows; i++)
        *nsfd_at(w, w->program->rhs + i, lane) = NAN;
    w->needs_rhs = true;
}

static void take_member(nsfd_adaptive_worker *w, int lane, int64_t member,
                        const ptrdiff_t *position) {
    const nsfd_adaptive_program *program = w->program;
    const nsfd_batch *batch = w->base.batch;
    int32_t inputs = program->parameters + program->size;
    for (int32_t k = 0; k < w->base.varied_count; k++)
        *nsfd_at(w, w->base.varied[k], lane) = nsfd_column_at(batch, w->base.varied[k], position);
    for (int32_t i = program->parameters; i < inputs; i++)
        *nsfd_at(w, i, lane) = nsfd_column_at(batch, i, position);
    for (int32_t i = 0; i < program->size; i++)
        *nsfd_at(w, program->atol + i, lane) =
            nsfd_column_at(batch, inputs + NSFD_ADAPTIVE_COLUMNS + i, position);
    for (int32_t i = 0; w->given_atol && i < program->size; i++)
        w->given_atol[lane * program->size + i] = *nsfd_at(w, program->atol + i, lane);
    for (int32_t i = program->size; i < program->rows; i++)
        *nsfd_at(w, nsfd_row_slot(program, i), lane) = 0;
    *nsfd_at(w, program->time, lane) = w->plan->start;
    *nsfd_at(w, program->hybrid.pulse.until, lane) = nsfd_before_instant(w->plan->start);
    *nsfd_variable(w, NSFD_LANE_SCALE, lane) = *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane) =
        *nsfd_variable(w, NSFD_LANE_ACCEPTED_STEPS, lane) = 0;
    *nsfd_variable(w, NSFD_LANE_MAX_STEP, lane) =
        nsfd_column_at(batch, inputs + NSFD_ADAPTIVE_MAX_STEP, position);
    nsfd_mark_as_new(&w->hybrid, lane);
    nsfd_clear_summaries(program->summaries, &w->base.block, lane);
    w->lanes[lane] = (nsfd_lane){
        .phase = NSFD_UNCHECKED,
        .member = member,
        .courses =
            memset(w->courses + lane * program->size, NSFD_IS_FILLING, (size_t)program->size),
        .stop =
            nsfd_stops_of(w->run, nsfd_column_at(batch, inputs + NSFD_ADAPTIVE_STOP_ROW, position)),
        .control = nsfd_control_init(program->orders, w->plan->start)};
}

static void check_start(nsfd_adaptive_worker *w, int lane) {
    w->lanes[lane].phase = NSFD_AT_STOP;
    for (int32_t i = 0; i < w->program->size; i++) {
        double value = *nsfd_at(w, w->program->state + i, lane);
        if (!isfinite(value) || (value < 0 && !w->program->is_signed)) {
            nsfd_fail(w, lane, NSFD_FAULT_BAD_INITIAL, i);
            return;
        }
    }
    if (!w->hybrid.lanes)
        return;
    nsfd_fault fault;
    if (!nsfd_start_hybrid_member(&w->hybrid, lane, w->lanes[lane].member, &fault))
        nsfd_fail(w, lane, (nsfd_fault_kind)fault.kind, fault.index);
    /* A step reads only a past that is known. */
    double *max_step = nsfd_variable(w, NSFD_LANE_MAX_STEP, lane);
    *max_step =
        fmin(*max_step, nsfd_shortest_lag(&w->hybrid, lane) / NSFD_STRETCH_TO_STOP * (1 + 1e-9));
}

static void start_members(nsfd_adaptive_worker *w) {
    nsfd_batch *batch = w->base.batch;
    int width = w->base.block.width, idle = 0;
    for (int lane = 0; lane < width; lane++)
        idle += w->lanes[lane].phase == NSFD_IDLE;
    int64_t member =
        batch->claimed < batch->members ? atomic_fetch_add(&batch->claimed, idle) : batch->members;
    if (!idle || member >= batch->members)
        return;
    ptrdiff_t position[NSFD_MAX_AXES];
    nsfd_batch_locate(batch, member, position);
    for (int lane = 0; lane < width && member < batch->members; lane++)
        if (w->lanes[lane].phase == NSFD_IDLE) {
            take_member(w, lane, member++, position);
            nsfd_batch_advance(batch, position);
        }
    nsfd_block_run(&w->base.block, &w->program->code.per_member);
    nsfd_run_routine(w, NSFD_ADAPTIVE_START);
    for (int lane = 0; lane < width; lane++)
        if (w->lanes[lane].phase == NSFD_UNCHECKED)
            check_start(w, lane);
}

static void store_current(const nsfd_adaptive_worker *w, int lane, nsfd_lane *s, double until) {
    for (; s->output < w->run->time_count && w->run->times[s->output] <= until; s->output++) {
        double *row = nsfd_output_row(w, s);
        for (int32_t i = 0; i < w->program->rows; i++)
            row[i] = *nsfd_at(w, nsfd_row_slot(w->program, i), lane);
    }
}

static void leave_stop(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    double t = time_of(w, lane), until = nsfd_instant_end(t), end = w->plan->end;
    while (s->stop->time <= until)
        s->stop++;
    store_current(w, lane, s, until);
    if (end <= until) {
        s->phase = NSFD_AT_END;
        nsfd_watch_end(w, lane);
        nsfd_write_readings(&w->hybrid, lane, INFINITY);
        return;
    }
    double next_stop = s->stop->time < end ? s->stop->time : end;
    if (nsfd_has_own_stops(&w->program->hybrid)) {
        double other_stop = nsfd_next_hybrid_stop(&w->hybrid, lane);
        next_stop = other_stop < nsfd_instant_start(next_stop) ? other_stop : next_stop;
    }
    if (w->program->hybrid.stay_count)
        nsfd_prepare_stays(w, lane, next_stop);
    *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane) = next_stop;
    *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) =
        nsfd_initial_step(&s->control, next_stop - t);
    *nsfd_variable(w, NSFD_LANE_MAX_FACTOR, lane) = NSFD_MAX_FACTOR;
    *nsfd_variable(w, NSFD_LANE_RUNNING, lane) = 1;
    s->phase = NSFD_UNDER_WAY;
    s->has_history = false;
    w->under_way[s->method]++;
    nsfd_prepare_next_step(w, lane);
    nsfd_measure_state(w, lane);
    nsfd_watch_start(w, lane);
    nsfd_schedule_review(w, lane);
    nsfd_invalidate_rhs(w, lane);
}

static void pass_instants(nsfd_adaptive_worker *w) {
    const nsfd_pulse_slots *slots = &w->program->hybrid.pulse;
    nsfd_arrival arrivals[NSFD_ADAPTIVE_WIDEST];
    int count = 0;
    for (int lane = 0; lane < w->base.block.width; lane++) {
        *nsfd_at(w, slots->since, lane) = *nsfd_at(w, slots->until, lane);
        if (w->lanes[lane].phase != NSFD_AT_STOP)
            continue;
        double t = time_of(w, lane), until = *nsfd_at(w, slots->until, lane) = nsfd_instant_end(t);
        bool is_scheduled = t == w->plan->start || w->lanes[lane].stop->time <= until;
        arrivals[count++] = (nsfd_arrival){.lane = lane, .time = t, .is_scheduled = is_scheduled};
    }
    if (!count)
        return;
    nsfd_arrive(&w->hybrid, arrivals, count);
    nsfd_pass_instant(&w->hybrid, arrivals, count);
    for (const nsfd_arrival *arrival = arrivals; arrival < arrivals + count; arrival++)
        if (arrival->has_failed)
            nsfd_fail(w, arrival->lane, (nsfd_fault_kind)arrival->fault.kind, arrival->fault.index);
}

static void leave_stops(nsfd_adaptive_worker *w) {
    int width = w->base.block.width, finished = 0;
    const nsfd_hybrid_slots *hybrid = &w->program->hybrid;
    if (hybrid->has_pulses || hybrid->sensitivities.instants_move || w->hybrid.lanes)
        pass_instants(w);
    for (int lane = 0; lane < width; lane++) {
        if (w->lanes[lane].phase == NSFD_AT_STOP)
            leave_stop(w, lane);
        finished += w->lanes[lane].phase == NSFD_AT_END;
    }
    if (!finished)
        return;
    nsfd_run_routine(w, NSFD_ADAPTIVE_SAMPLE);
    for (int lane = 0; lane < width; lane++)
        if (w->lanes[lane].phase == NSFD_AT_END) {
            nsfd_store_summaries(w->program->summaries, &w->base.block, lane, w->run,
                                 w->lanes[lane].member);
            release(w, lane);
        }
    w->base.batch->steps += finished;
}

void nsfd_serve_lanes(nsfd_adaptive_worker *w) {
    if (w->at_stop)
        leave_stops(w);
    start_members(w);
    leave_stops(w);
    w->at_stop = 0;
    w->work += (size_t)w->program->rows;
}
