/* The lanes of an adaptive run between their stretches of steps: at the start, a stop or the end.
 */
#include "drivers/crew.h"

enum { STEPS_BETWEEN_REVIEWS = 24 };

static double time_of(const nsfd_crew *c, int lane) {
    return *nsfd_at(c, c->pair->time, lane);
}

void nsfd_halt(nsfd_crew *c, int lane) {
    nsfd_lane *s = &c->lanes[lane];
    if (s->phase == NSFD_UNDER_WAY)
        c->under_way[s->method]--;
    *nsfd_variable(c, NSFD_LANE_RUNNING, lane) = 0;
    s->phase = NSFD_AT_STOP;
}

static void release(nsfd_crew *c, int lane) {
    nsfd_lane *s = &c->lanes[lane];
    int64_t accepted = (int64_t)*nsfd_variable(c, NSFD_LANE_ACCEPTED, lane),
            attempts = (int64_t)*nsfd_variable(c, NSFD_LANE_ATTEMPTS, lane);
    c->plan->counts[s->member] = (nsfd_counts){accepted, attempts - accepted, s->stiff_steps};
    s->phase = NSFD_IDLE;
}

void nsfd_fail(nsfd_crew *c, int lane, nsfd_fault_kind kind, double index) {
    nsfd_batch *batch = c->worker.batch;
    int64_t member = c->lanes[lane].member;
    c->run->ok[member] = false;
    c->run->faults[member] = (nsfd_fault){kind, index, time_of(c, lane)};
    batch->failures++;
    batch->steps++;
    if (c->run->stop_at_fault)
        batch->claimed += batch->claimed < batch->members ? batch->members : 0;
    else
        nsfd_mask_member(c->run, member, c->pair->rows);
    *nsfd_variable(c, NSFD_LANE_TAKEN, lane) = 0;
    nsfd_halt(c, lane);
    release(c, lane);
}

void nsfd_brief(nsfd_crew *c, int lane) {
    nsfd_lane *s = &c->lanes[lane];
    c->under_way[s->method]--;
    s->method = s->control.method;
    c->under_way[s->method]++;
    *nsfd_variable(c, NSFD_LANE_EXPONENT, lane) = -1.0 / c->pair->orders[s->method];
    double alarm = nsfd_before_instant(*nsfd_variable(c, NSFD_LANE_BARRIER, lane));
    if (s->output < c->run->time_count && c->run->times[s->output] < alarm)
        alarm = c->run->times[s->output];
    *nsfd_variable(c, NSFD_LANE_ALARM, lane) = alarm;
}

void nsfd_schedule_review(const nsfd_crew *c, int lane) {
    const nsfd_lane *s = &c->lanes[lane];
    bool at_ease = nsfd_control_is_at_ease(&s->control) && !s->forced_steps && !s->nears_floor &&
                   *nsfd_variable(c, NSFD_LANE_SCALE, lane) > 0;
    *nsfd_variable(c, NSFD_LANE_REVIEW, lane) =
        *nsfd_variable(c, NSFD_LANE_ATTEMPTS, lane) + (at_ease ? STEPS_BETWEEN_REVIEWS : 0);
}

void nsfd_measure_state(const nsfd_crew *c, int lane) {
    double *scale = nsfd_variable(c, NSFD_LANE_SCALE, lane);
    for (int32_t i = 0; i < c->pair->size; i++) {
        double size = fabs(*nsfd_at(c, c->pair->state + i, lane));
        *scale = size > *scale ? size : *scale;
    }
}

void nsfd_forget_slope(nsfd_crew *c, int lane) {
    for (int32_t i = 0; i < c->pair->rows; i++)
        *nsfd_at(c, c->pair->slope + i, lane) = NAN;
    c->needs_slopes = true;
}

static void take_member(nsfd_crew *c, int lane, int64_t member, const ptrdiff_t *position) {
    const nsfd_pair *pair = c->pair;
    const nsfd_batch *batch = c->worker.batch;
    int32_t inputs = pair->parameters + pair->size;
    for (int32_t i = 0; i < inputs + pair->size; i++)
        *nsfd_at(c, i < inputs ? i : pair->atol + i - inputs, lane) =
            nsfd_column_at(batch, i, position);
    for (int32_t i = pair->size; i < pair->rows; i++)
        *nsfd_at(c, nsfd_row_slot(pair, i), lane) = 0;
    *nsfd_at(c, pair->time, lane) = c->plan->start;
    *nsfd_at(c, pair->pulse.until, lane) = nsfd_before_instant(c->plan->start);
    *nsfd_variable(c, NSFD_LANE_SCALE, lane) = *nsfd_variable(c, NSFD_LANE_ATTEMPTS, lane) =
        *nsfd_variable(c, NSFD_LANE_ACCEPTED, lane) = 0;
    *nsfd_variable(c, NSFD_LANE_LONGEST, lane) =
        nsfd_column_at(batch, inputs + pair->size, position);
    nsfd_clear_summaries(pair->summaries, &c->worker.block, lane);
    c->lanes[lane] = (nsfd_lane){
        .phase = NSFD_UNCHECKED,
        .member = member,
        .window_time = c->plan->start,
        .stop = nsfd_stops_of(c->run, nsfd_column_at(batch, inputs + pair->size + 1, position)),
        .control = nsfd_control_init(pair->orders)};
}

static void check_start(nsfd_crew *c, int lane) {
    c->lanes[lane].phase = NSFD_AT_STOP;
    for (int32_t i = 0; i < c->pair->size; i++) {
        double value = *nsfd_at(c, c->pair->state + i, lane);
        if (!isfinite(value) || (value < 0 && !c->pair->is_signed)) {
            nsfd_fail(c, lane, NSFD_FAULT_BAD_INITIAL, i);
            return;
        }
    }
}

static void start_members(nsfd_crew *c) {
    nsfd_batch *batch = c->worker.batch;
    int width = c->worker.block.width, idle = 0;
    for (int lane = 0; lane < width; lane++)
        idle += c->lanes[lane].phase == NSFD_IDLE;
    int64_t member =
        batch->claimed < batch->members ? atomic_fetch_add(&batch->claimed, idle) : batch->members;
    if (!idle || member >= batch->members)
        return;
    ptrdiff_t position[NSFD_MAX_AXES];
    nsfd_batch_locate(batch, member, position);
    for (int lane = 0; lane < width && member < batch->members; lane++)
        if (c->lanes[lane].phase == NSFD_IDLE) {
            take_member(c, lane, member++, position);
            nsfd_batch_advance(batch, position);
        }
    nsfd_block_run(&c->worker.block, &c->pair->program.per_member);
    nsfd_crew_run(c, NSFD_PAIR_START);
    for (int lane = 0; lane < width; lane++)
        if (c->lanes[lane].phase == NSFD_UNCHECKED)
            check_start(c, lane);
}

static void store_current(const nsfd_crew *c, int lane, nsfd_lane *s, double until) {
    for (; s->output < c->run->time_count && c->run->times[s->output] <= until; s->output++) {
        double *row = nsfd_output_row(c, s);
        for (int32_t i = 0; i < c->pair->rows; i++)
            row[i] = *nsfd_at(c, nsfd_row_slot(c->pair, i), lane);
    }
}

/* The rates may have changed, so the next step starts small: the controller soon lengthens it. */
static void leave_stop(nsfd_crew *c, int lane) {
    nsfd_lane *s = &c->lanes[lane];
    double t = time_of(c, lane), until = nsfd_instant_end(t), end = c->plan->end;
    while (s->stop->time <= until)
        s->stop++;
    store_current(c, lane, s, until);
    if (end <= until) {
        s->phase = NSFD_AT_END;
        nsfd_watch_end(c, lane);
        return;
    }
    double barrier = s->stop->time < end ? s->stop->time : end;
    *nsfd_variable(c, NSFD_LANE_BARRIER, lane) = barrier;
    *nsfd_variable(c, NSFD_LANE_WISH, lane) = s->wish ? s->wish / 4 : 1e-3 * (barrier - t);
    *nsfd_variable(c, NSFD_LANE_GROWTH, lane) = NSFD_MOST_GROWTH;
    *nsfd_variable(c, NSFD_LANE_RUNNING, lane) = 1;
    s->wish = 0;
    s->phase = NSFD_UNDER_WAY;
    c->under_way[s->method]++;
    nsfd_brief(c, lane);
    nsfd_measure_state(c, lane);
    nsfd_watch_start(c, lane);
    nsfd_schedule_review(c, lane);
    nsfd_forget_slope(c, lane);
}

static void leave_stops(nsfd_crew *c) {
    const nsfd_pulse_slots *slots = &c->pair->pulse;
    int width = c->worker.block.width, finished = 0;
    for (int lane = 0; lane < width; lane++) {
        *nsfd_at(c, slots->since, lane) = *nsfd_at(c, slots->until, lane);
        if (c->lanes[lane].phase == NSFD_AT_STOP)
            *nsfd_at(c, slots->until, lane) = nsfd_instant_end(time_of(c, lane));
    }
    nsfd_crew_run(c, NSFD_PAIR_PULSE);
    for (int lane = 0; lane < width; lane++) {
        double culprit = *nsfd_at(c, slots->culprit, lane);
        if (c->lanes[lane].phase == NSFD_AT_STOP && culprit)
            nsfd_fail(c, lane, NSFD_FAULT_BAD_PULSE, culprit - 1);
        else if (c->lanes[lane].phase == NSFD_AT_STOP)
            leave_stop(c, lane);
        finished += c->lanes[lane].phase == NSFD_AT_END;
    }
    if (!finished)
        return;
    nsfd_crew_run(c, NSFD_PAIR_SAMPLE);
    for (int lane = 0; lane < width; lane++)
        if (c->lanes[lane].phase == NSFD_AT_END) {
            nsfd_store_summaries(c->pair->summaries, &c->worker.block, lane, c->run,
                                 c->lanes[lane].member);
            release(c, lane);
        }
    c->worker.batch->steps += finished;
}

void nsfd_serve_lanes(nsfd_crew *c) {
    if (c->at_stop)
        leave_stops(c);
    start_members(c);
    leave_stops(c);
    c->at_stop = 0;
    c->work += (size_t)c->pair->rows;
}
