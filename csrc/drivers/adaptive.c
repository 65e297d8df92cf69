/* Each round tries one step in every lane, and a lane that finishes takes the next member. Outputs
 * never shorten a step, so results do not depend on them. */
#include "drivers/adaptive.h"

#include "array.h"
#include "drivers/control.h"

enum {
    WIDEST_BLOCK = 32,
    MOST_ATTEMPTS = 20000000,
    MOST_FORCED_STEPS = 200000,
    CHATTER_WINDOW = 20000
};
static const double TIME_RESOLUTION = 2e-14;

typedef enum { IDLE, NEW, AT_STOP, RUNNING, ACCEPTED } lane_phase;

typedef struct {
    lane_phase phase;
    int64_t member, output;
    const nsfd_stop *stop;
    double t, target; /* the step in hand ends at `target` */
    double least_h;   /* near t = 0, where time has no resolution of its own */
    double longest_h;
    nsfd_control control;
    nsfd_counts counts;
    int forced_steps;
    double window_start;
    int64_t window_rejections;
} lane_state;

typedef struct {
    const nsfd_adaptive_plan *plan;
    const nsfd_run *run;
    const nsfd_pair *pair;
    nsfd_worker worker;
    bool needs_slopes;
    double *kept; /* each lane's accepted Patankar step, while outputs within it are computed */
    lane_state lanes[WIDEST_BLOCK];
} driver;

static inline double *at(const driver *d, int32_t slot, int lane) {
    return nsfd_lanes(&d->worker.block, slot) + lane;
}

static void run_routine(const driver *d, int routine) {
    nsfd_block_run(&d->worker.block, &d->pair->program.routines[routine]);
}

static double *output_row(const driver *d, const lane_state *s) {
    return d->run->x + (s->member * d->run->time_count + s->output) * d->pair->rows;
}

static void release(driver *d, lane_state *s) {
    d->plan->counts[s->member] = s->counts;
    d->worker.batch->steps++;
    s->phase = IDLE;
}

static void fail(driver *d, lane_state *s, nsfd_fault fault) {
    nsfd_batch *batch = d->worker.batch;
    d->run->ok[s->member] = false;
    d->run->faults[s->member] = fault;
    batch->failures++;
    if (d->run->stop_at_fault)
        batch->claimed += batch->claimed < batch->members ? batch->members : 0;
    else
        nsfd_mask_member(d->run, s->member, d->pair->rows);
    release(d, s);
}

static bool take_member(driver *d, int lane) {
    const nsfd_pair *pair = d->pair;
    nsfd_batch *batch = d->worker.batch;
    int64_t member =
        batch->claimed < batch->members ? atomic_fetch_add(&batch->claimed, 1) : batch->members;
    if (member >= batch->members)
        return false;
    ptrdiff_t position[NSFD_MAX_AXES];
    nsfd_batch_locate(batch, member, position);
    int32_t inputs = pair->parameters + pair->size;
    for (int32_t i = 0; i < inputs + pair->size; i++)
        *at(d, i < inputs ? i : pair->atol + i - inputs, lane) = nsfd_column_at(batch, i, position);
    for (int32_t i = pair->size; i < pair->rows; i++)
        *at(d, nsfd_row_slot(pair, i), lane) = 0;
    *at(d, pair->scale, lane) = 0;
    *at(d, pair->pulse.until, lane) = nsfd_before_instant(d->plan->start);
    d->lanes[lane] = (lane_state){
        .phase = NEW,
        .member = member,
        .t = d->plan->start,
        .window_start = d->plan->start,
        .longest_h = nsfd_column_at(batch, inputs + pair->size, position),
        .stop = nsfd_stops_of(d->run, nsfd_column_at(batch, inputs + pair->size + 1, position)),
        .control = nsfd_control_init(pair->has_explicit, pair->patankar_order)};
    return true;
}

static void start_members(driver *d) {
    const nsfd_pair *pair = d->pair;
    bool any = false;
    for (int lane = 0; lane < d->worker.block.width; lane++)
        any |= d->lanes[lane].phase == IDLE && take_member(d, lane);
    if (!any)
        return;
    nsfd_block_run(&d->worker.block, &pair->program.per_member);
    run_routine(d, NSFD_PAIR_START);
    for (int lane = 0; lane < d->worker.block.width; lane++) {
        lane_state *s = &d->lanes[lane];
        for (int32_t i = 0; s->phase == NEW && i < pair->size; i++) {
            double value = *at(d, pair->state + i, lane);
            if (!isfinite(value) || (value < 0 && !pair->is_signed))
                fail(d, s, (nsfd_fault){NSFD_FAULT_BAD_INITIAL, i, s->t});
        }
        if (s->phase == NEW)
            s->phase = AT_STOP;
    }
}

static void forget_slope(driver *d, int lane) {
    for (int32_t i = 0; d->pair->has_explicit && i < d->pair->rows; i++)
        *at(d, d->pair->slope + i, lane) = NAN;
    d->needs_slopes |= d->pair->has_explicit;
}

static void measure_state(const driver *d, int lane) {
    double *scale = at(d, d->pair->scale, lane);
    for (int32_t i = 0; i < d->pair->size; i++) {
        double size = fabs(*at(d, d->pair->state + i, lane));
        *scale = size > *scale ? size : *scale;
    }
}

static void store_current(const driver *d, lane_state *s, int lane, double until) {
    for (; s->output < d->run->time_count && d->run->times[s->output] <= until; s->output++) {
        double *row = output_row(d, s);
        for (int32_t i = 0; i < d->pair->rows; i++)
            row[i] = *at(d, nsfd_row_slot(d->pair, i), lane);
    }
}

/* The rates may have changed, so the next step starts small: the controller soon lengthens it. */
static void leave_stop(driver *d, lane_state *s, int lane) {
    const nsfd_adaptive_plan *plan = d->plan;
    double until = nsfd_instant_end(s->t), span = plan->end - plan->start;
    while (s->stop->time <= until)
        s->stop++;
    store_current(d, s, lane, until);
    if (plan->end <= until) {
        release(d, s);
        return;
    }
    s->control.h = s->control.h ? s->control.h / 4 : 1e-4 * fmin(span, s->stop->time - s->t);
    s->least_h = 1e-40 * span;
    s->phase = RUNNING;
    measure_state(d, lane);
    forget_slope(d, lane);
}

static void apply_pulses(driver *d) {
    const nsfd_pulse_slots *slots = &d->pair->pulse;
    bool any = false;
    for (int lane = 0; lane < d->worker.block.width; lane++)
        any |= d->lanes[lane].phase == AT_STOP;
    for (int lane = 0; any && lane < d->worker.block.width; lane++) {
        *at(d, slots->since, lane) = *at(d, slots->until, lane);
        if (d->lanes[lane].phase == AT_STOP)
            *at(d, slots->until, lane) = nsfd_instant_end(d->lanes[lane].t);
    }
    if (any)
        run_routine(d, NSFD_PAIR_PULSE);
    for (int lane = 0; any && lane < d->worker.block.width; lane++) {
        lane_state *s = &d->lanes[lane];
        if (s->phase == AT_STOP && *at(d, slots->culprit, lane))
            fail(d, s, (nsfd_fault){NSFD_FAULT_BAD_PULSE, *at(d, slots->culprit, lane) - 1, s->t});
        else if (s->phase == AT_STOP)
            leave_stop(d, s, lane);
    }
}

static double shortest_step(const lane_state *s) {
    return TIME_RESOLUTION * fabs(s->t) + s->least_h;
}

static double barrier(const driver *d, const lane_state *s) {
    return s->stop->time < d->plan->end ? s->stop->time : d->plan->end;
}

static void choose_step(driver *d, lane_state *s, int lane) {
    double h = s->control.h < s->longest_h ? s->control.h : s->longest_h;
    if (h <= shortest_step(s)) {
        h = shortest_step(s);
        s->control.uses_patankar = d->pair->patankar_order;
        s->control.on_trial = false;
    }
    s->target = s->t + 1.01 * h < barrier(d, s) ? s->t + h : barrier(d, s);
    *at(d, d->pair->time, lane) = s->t;
    *at(d, d->pair->h, lane) = s->target - s->t;
}

static void give_up(driver *d, lane_state *s, int lane) {
    const nsfd_pair *pair = d->pair;
    nsfd_fault fault = {d->plan->has_jumps && s->forced_steps >= MOST_FORCED_STEPS
                            ? NSFD_FAULT_CHATTER
                            : NSFD_FAULT_STEP_TOO_SMALL,
                        0, s->t};
    /* Past 1e100 a rate that is not finite is the effect of a blow-up, and not its cause. */
    if (*at(d, pair->scale, lane) < 1e100) {
        run_routine(d, NSFD_PAIR_PROBE);
        nsfd_broken_guard(pair->guards, pair->guard_count, &d->worker.block, pair->probes, lane,
                          &fault);
    }
    fail(d, s, fault);
}

/* A run that slides along a switch in the state has half its steps rejected, and hardly advances.
 */
static void check_pace(driver *d, lane_state *s) {
    int64_t attempts = s->counts.accepted + s->counts.rejected;
    if (attempts % CHATTER_WINDOW)
        return;
    bool crawls = d->plan->end - s->t > 20 * (s->t - s->window_start);
    bool stumbles = s->counts.rejected - s->window_rejections > CHATTER_WINDOW / 8;
    s->window_start = s->t;
    s->window_rejections = s->counts.rejected;
    if (d->plan->has_jumps && crawls && stumbles)
        fail(d, s, (nsfd_fault){NSFD_FAULT_CHATTER, 0, s->t});
    else if (attempts >= MOST_ATTEMPTS)
        fail(d, s, (nsfd_fault){NSFD_FAULT_TOO_MANY_STEPS, 0, s->t});
}

/* Whether an output is before the step's end. One at a stop waits for the pulses there. */
static bool is_due(const driver *d, const lane_state *s, int64_t output) {
    double before = s->target == barrier(d, s) ? -nsfd_instant_end(-s->target) : s->target;
    return output < d->run->time_count && d->run->times[output] < before;
}

static void commit(driver *d, lane_state *s, int lane, const double *y, size_t stride) {
    for (int32_t i = 0; i < d->pair->rows; i++)
        *at(d, nsfd_row_slot(d->pair, i), lane) = y[(size_t)i * stride];
    measure_state(d, lane);
    s->phase = s->target == barrier(d, s) ? AT_STOP : RUNNING;
    s->t = s->target;
    check_pace(d, s);
}

static void accept_explicit(driver *d, lane_state *s, int lane) {
    const nsfd_pair *pair = d->pair;
    int64_t count = 0;
    while (is_due(d, s, s->output + count))
        count++;
    if (count)
        nsfd_interpolate(pair, &d->worker.block, lane, d->run->times + s->output, count,
                         output_row(d, s));
    s->output += count;
    for (int32_t i = 0; i < pair->rows; i++)
        *at(d, pair->slope + i, lane) = *at(d, pair->new_slope + i, lane);
    commit(d, s, lane, at(d, pair->explicit_step.y, lane), (size_t)d->worker.block.width);
}

/* A step as short as time allows is taken if it is sound, whatever its error. That passes a jump
 * in a rate, or the instant at which a compartment runs dry. Gives whether a Patankar step waits.
 */
static bool judge(driver *d, lane_state *s, int lane) {
    const nsfd_pair *pair = d->pair;
    bool is_patankar = s->control.uses_patankar, at_limit = s->control.h <= shortest_step(s);
    const nsfd_attempt *attempt = is_patankar ? &pair->patankar_step : &pair->explicit_step;
    double h = s->target - s->t, error = *at(d, attempt->error, lane);
    bool unsound = *at(d, attempt->lowest, lane) < 0 || !(error < INFINITY);
    if (at_limit && (unsound || s->forced_steps >= MOST_FORCED_STEPS)) {
        give_up(d, s, lane);
        return false;
    }
    if (unsound || (error > 1 && !at_limit)) {
        nsfd_control_reject(&s->control, h, error, unsound);
        s->counts.rejected++;
        check_pace(d, s);
        return false;
    }
    s->forced_steps = error > 1                    ? s->forced_steps + 1
                      : h > 1e3 * shortest_step(s) ? 0
                                                   : s->forced_steps;
    s->counts.accepted++;
    s->counts.patankar += is_patankar;
    nsfd_control_accept(&s->control, h, error, is_patankar ? 0 : *at(d, pair->stiffness, lane));
    if (!is_patankar) {
        accept_explicit(d, s, lane);
        return false;
    }
    for (int32_t i = 0; i < pair->rows; i++)
        d->kept[lane * pair->rows + i] = *at(d, attempt->y + i, lane);
    s->phase = ACCEPTED;
    return true;
}

/* A polynomial through stiff slopes would not be accurate, so an output inside a Patankar step is a
 * shorter step from the same start. */
static size_t accept_patankar(driver *d) {
    const nsfd_pair *pair = d->pair;
    size_t work = 0;
    for (bool waiting = true; waiting; work += pair->program.routines[NSFD_PAIR_PATANKAR].count) {
        waiting = false;
        for (int lane = 0; lane < d->worker.block.width; lane++) {
            lane_state *s = &d->lanes[lane];
            if (s->phase == ACCEPTED && is_due(d, s, s->output)) {
                *at(d, pair->h, lane) = fmax(0, d->run->times[s->output] - s->t);
                waiting = true;
            } else if (s->phase == ACCEPTED) {
                forget_slope(d, lane);
                commit(d, s, lane, d->kept + lane * pair->rows, 1);
            }
        }
        if (waiting)
            run_routine(d, NSFD_PAIR_PATANKAR);
        for (int lane = 0; waiting && lane < d->worker.block.width; lane++) {
            lane_state *s = &d->lanes[lane];
            if (s->phase != ACCEPTED)
                continue;
            /* A withdrawal can overdraw the shorter step alone; the straight line cannot. */
            double *row = output_row(d, s), theta = *at(d, pair->h, lane) / (s->target - s->t);
            bool sound = *at(d, pair->patankar_step.lowest, lane) >= 0;
            for (int32_t i = 0; i < pair->rows; i++)
                row[i] = sound ? *at(d, pair->patankar_step.y + i, lane)
                               : (1 - theta) * *at(d, nsfd_row_slot(pair, i), lane) +
                                     theta * d->kept[lane * pair->rows + i];
            s->output++;
        }
    }
    return work;
}

/* Gives the instructions run, or 0 if no lane had a step to take. */
static size_t take_steps(driver *d) {
    const nsfd_routine *routines = d->pair->program.routines;
    bool wanted[2] = {false, false}, waiting = false;
    for (int lane = 0; lane < d->worker.block.width; lane++)
        if (d->lanes[lane].phase == RUNNING) {
            choose_step(d, &d->lanes[lane], lane);
            wanted[d->lanes[lane].control.uses_patankar] = true;
        }
    size_t work = 0;
    if (wanted[false] && d->needs_slopes)
        run_routine(d, NSFD_PAIR_SLOPE);
    for (int k = 0; k < 2; k++)
        if (wanted[k]) {
            run_routine(d, NSFD_PAIR_EXPLICIT + k);
            work += routines[NSFD_PAIR_EXPLICIT + k].count + 1;
        }
    d->needs_slopes &= !wanted[false];
    for (int lane = 0; lane < d->worker.block.width; lane++)
        if (d->lanes[lane].phase == RUNNING)
            waiting |= judge(d, &d->lanes[lane], lane);
    return work + (waiting ? accept_patankar(d) : 0);
}

nsfd_status nsfd_run_adaptive(const nsfd_adaptive_plan *plan, const nsfd_run *run,
                              nsfd_batch *batch, nsfd_monitor monitor) {
    const nsfd_pair *pair = plan->pair;
    driver d;
    d.plan = plan;
    d.run = run;
    d.pair = pair;
    d.needs_slopes = false;
    nsfd_status status = nsfd_worker_begin(&d.worker, batch, &pair->program, monitor, WIDEST_BLOCK);
    d.kept = NSFD_NEW(double, d.worker.block.width * pair->rows);
    status = d.kept ? status : NSFD_NO_MEMORY;
    for (int lane = 0; lane < d.worker.block.width; lane++)
        d.lanes[lane].phase = IDLE;
    if (!status)
        nsfd_block_fill(&d.worker.block, pair->rtol, plan->rtol);
    for (size_t work = 1; !status && (work || batch->claimed < batch->members);) {
        start_members(&d);
        apply_pulses(&d);
        work = take_steps(&d);
        if (!nsfd_worker_report(&d.worker, work + (size_t)pair->rows))
            status = NSFD_INTERRUPTED;
    }
    free(d.kept);
    nsfd_worker_end(&d.worker);
    return status;
}
