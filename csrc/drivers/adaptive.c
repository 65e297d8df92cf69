/* Each round tries one step in every lane. The program steers the lanes; the driver sees to those
 * that have an output, a stop, a change of method or trouble. Outputs never shorten a step, so
 * results do not depend on them. */
#include "drivers/adaptive_worker.h"

enum {
    MOST_ATTEMPTS = 20000000,
    MOST_FORCED_STEPS = 200000,
    CHATTER_WINDOW = 20000,
    MOST_SEARCH_STEPS = 60,
    SHARE_LEFT_WAITING = 4, /* serving costs a whole block's work, so lanes wait for company */
};

static double shortest_step(const nsfd_adaptive_worker *w, int lane) {
    return NSFD_TIME_RESOLUTION * fabs(*nsfd_at(w, w->program->time, lane)) +
           *nsfd_variable(w, NSFD_LANE_MIN_STEP, lane);
}

/* The last two stages are at one time, so they show h |lambda| (Hairer and Wanner, IV.2). */
static double stiffness(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    double slopes = 0, states = 0;
    for (int32_t i = 0; i < program->size; i++) {
        double weight = 1 / *nsfd_at(w, program->tolerance + i, lane);
        double slope = weight * fabs(*nsfd_at(w, program->end_rhs + i, lane) -
                                     *nsfd_at(w, program->stage6_rhs + i, lane));
        double state = weight * fabs(*nsfd_at(w, program->attempts[NSFD_EXPLICIT].y + i, lane) -
                                     *nsfd_at(w, program->stage6 + i, lane));
        slopes = slope > slopes ? slope : slopes;
        states = state > states ? state : states;
    }
    return *nsfd_at(w, program->h, lane) * slopes / states;
}

static void give_up(nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    bool chatters = w->plan->has_jumps && w->lanes[lane].forced_steps >= MOST_FORCED_STEPS;
    nsfd_fault fault = {.kind = chatters ? NSFD_FAULT_CHATTER : NSFD_FAULT_STEP_TOO_SMALL};
    /* Past 1e30 a rate that is not finite is the effect of a blow-up, and not its cause. */
    if (*nsfd_variable(w, NSFD_LANE_SCALE, lane) < 1e30) {
        nsfd_run_routine(w, NSFD_ADAPTIVE_PROBE);
        nsfd_broken_guard(program->guards, program->guard_count, &w->base.block, program->probes,
                          lane, &fault);
    }
    nsfd_fail(w, lane, (nsfd_fault_kind)fault.kind, fault.index);
}

/* A run that slides along a switch in the state has half its steps rejected, and hardly advances.
 */
static void check_pace(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    double attempts = *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane),
           accepted = *nsfd_variable(w, NSFD_LANE_ACCEPTED_STEPS, lane),
           t = *nsfd_at(w, w->program->time, lane), tried = attempts - s->window_attempts;
    if (tried < CHATTER_WINDOW)
        return;
    bool crawls = w->plan->end - t > 20 * (t - s->window_time);
    bool stumbles = tried - (accepted - s->window_accepted) > tried / 8;
    s->window_time = t;
    s->window_attempts = attempts;
    s->window_accepted = accepted;
    if (w->plan->has_jumps && crawls && stumbles)
        nsfd_fail(w, lane, NSFD_FAULT_CHATTER, 0);
    else if (attempts >= MOST_ATTEMPTS)
        nsfd_fail(w, lane, NSFD_FAULT_TOO_MANY_STEPS, 0);
}

/* A step as short as time allows is taken if it is admissible, whatever its error. That passes a
 * jump in a rate, or the instant at which a compartment runs dry. */
static void review(nsfd_adaptive_worker *w, int lane, bool inadmissible, bool at_limit) {
    nsfd_lane *s = &w->lanes[lane];
    double *taken = nsfd_variable(w, NSFD_LANE_ACCEPTED, lane),
           h = *nsfd_at(w, w->program->h, lane),
           error = *nsfd_at(w, w->program->attempts[NSFD_EXPLICIT].error, lane);
    double *t = nsfd_at(w, w->program->time, lane), left = w->plan->end - *t,
           next_stop = *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane);
    nsfd_measure_state(w, lane);
    *taken = !inadmissible && error <= 1;
    if (inadmissible && next_stop <= nsfd_instant_end(*t)) {
        *t = next_stop; /* a compartment runs dry at the very instant of a stop */
    } else if (at_limit && !*taken) {
        if (nsfd_control_last_resort(&s->control)) {
            s->proposed_step = shortest_step(w, lane);
        } else if (inadmissible || s->forced_steps++ >= MOST_FORCED_STEPS) {
            give_up(w, lane);
            return;
        } else {
            *taken = true;
        }
    } else if (*taken) {
        if (h > 1e3 * shortest_step(w, lane))
            s->forced_steps = 0;
        nsfd_control_accept(&s->control, h, left,
                            s->method == NSFD_EXPLICIT && stiffness(w, lane) > w->stiff_level);
    } else if (nsfd_control_reject(&s->control, h, left, inadmissible)) {
        s->proposed_step = h;
    } else if (error <= 1) {
        s->proposed_step = h / 2;
    }
    if (*taken)
        nsfd_watch_step(w, lane);
    s->stiff_steps += *taken && s->method != NSFD_EXPLICIT;
    nsfd_schedule_review(w, lane);
    check_pace(w, lane);
}

/* An output must not bring a review forward, or it would change the steps. */
static void attend(nsfd_adaptive_worker *w, int lane) {
    const nsfd_attempt *step = &w->program->attempts[NSFD_EXPLICIT];
    bool inadmissible =
        *nsfd_at(w, step->lowest, lane) < 0 || !(*nsfd_at(w, step->error, lane) < INFINITY);
    bool at_limit = *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) <= shortest_step(w, lane);
    if (inadmissible || at_limit ||
        *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane) >
            *nsfd_variable(w, NSFD_LANE_NEXT_REVIEW, lane))
        review(w, lane, inadmissible, at_limit);
    if (!*nsfd_variable(w, NSFD_LANE_ACCEPTED, lane))
        return;
    if (w->lanes[lane].method == NSFD_EXPLICIT)
        nsfd_interpolate(w, lane);
    /* A step that was cut short to meet a stop says little about the next. */
    if (*nsfd_variable(w, NSFD_LANE_STEP_END, lane) == *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane))
        w->lanes[lane].proposed_step = *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane);
}

static void follow_up(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    if (s->phase != NSFD_UNDER_WAY)
        return;
    if (s->must_flush)
        nsfd_flush_state(w, lane);
    if (s->method != NSFD_EXPLICIT)
        nsfd_invalidate_rhs(w, lane);
    if (*nsfd_at(w, w->program->time, lane) == *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane)) {
        nsfd_halt(w, lane);
        w->at_stop++;
        return;
    }
    if (s->proposed_step)
        *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) = s->proposed_step;
    s->proposed_step = 0;
    nsfd_prepare_next_step(w, lane);
}

static void attempt_stiff_steps(nsfd_adaptive_worker *w, nsfd_method method) {
    const nsfd_attempt *attempts = w->program->attempts;
    nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + (int)method);
    for (int lane = 0; lane < w->base.block.width; lane++)
        if (nsfd_is_using(&w->lanes[lane], method))
            for (int32_t i = 0; i < w->program->rows + 2;
                 i++) /* y, the error and the lowest value */
                *nsfd_at(w, attempts[NSFD_EXPLICIT].y + i, lane) =
                    *nsfd_at(w, attempts[method].y + i, lane);
    if (w->program->needs_dense_output)
        nsfd_fit_dense_output(w, method);
}

static void summarise(nsfd_adaptive_worker *w) {
    const nsfd_block *block = &w->base.block;
    const double *searching = nsfd_variable(w, NSFD_LANE_SEARCHING, 0);
    nsfd_run_routine(w, NSFD_ADAPTIVE_SUMMARISE);
    for (int k = 0; k < MOST_SEARCH_STEPS && block->any_below(searching, block->width, 0); k++)
        nsfd_run_routine(w, NSFD_ADAPTIVE_SEARCH);
}

static void take_steps(nsfd_adaptive_worker *w) {
    nsfd_run_routine(w, NSFD_ADAPTIVE_LIMIT_STEP);
    if (w->under_way[NSFD_EXPLICIT]) {
        if (w->needs_rhs)
            nsfd_run_routine(w, NSFD_ADAPTIVE_RHS);
        w->needs_rhs = false;
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_EXPLICIT);
    }
    for (nsfd_method method = NSFD_ROSENBROCK; method < NSFD_METHODS; method++)
        if (w->under_way[method])
            attempt_stiff_steps(w, method);
    nsfd_run_routine(w, NSFD_ADAPTIVE_TEST_ERROR);

    int attended[NSFD_ADAPTIVE_WIDEST], count = 0;
    const double *attention = nsfd_variable(w, NSFD_LANE_ATTENTION, 0);
    for (int lane = 0, width = w->base.block.width; lane < width; lane++) {
        attended[count] = lane; /* with no branch, which could not be predicted */
        count += attention[lane] < 0;
    }
    for (int k = 0; k < count; k++)
        attend(w, attended[k]);
    for (nsfd_method method = NSFD_ROSENBROCK; method < NSFD_METHODS; method++)
        if (w->under_way[method])
            nsfd_step_to_outputs(w, method);
    if (w->program->needs_dense_output)
        summarise(w);
    nsfd_run_routine(w, NSFD_ADAPTIVE_COMMIT);
    for (int k = 0; k < count; k++)
        follow_up(w, attended[k]);
}

static int lanes_under_way(const nsfd_adaptive_worker *w) {
    int count = 0;
    for (int method = 0; method < NSFD_METHODS; method++)
        count += w->under_way[method];
    return count;
}

static nsfd_status work_until_done(nsfd_adaptive_worker *w) {
    const nsfd_batch *batch = w->base.batch;
    int width = w->base.block.width;
    for (;;) {
        int busy = lanes_under_way(w);
        int waiting = batch->claimed < batch->members ? width - busy : w->at_stop;
        if (!busy && !waiting)
            return NSFD_OK;
        if (waiting * SHARE_LEFT_WAITING >= busy + waiting)
            nsfd_serve_lanes(w);
        else
            take_steps(w);
        size_t work = w->work + 1;
        w->work = 0;
        if (!nsfd_worker_report(&w->base, work))
            return NSFD_INTERRUPTED;
    }
}

nsfd_status nsfd_run_adaptive(const nsfd_adaptive_plan *plan, const nsfd_run *run,
                              nsfd_batch *batch, nsfd_monitor monitor) {
    nsfd_adaptive_worker w; /* too large to clear for a short run */
    w.plan = plan;
    w.run = run;
    w.program = plan->program;
    w.work = 0;
    /* Near the limit of stability, or far above the 4 rtol^(1/5) at which a mode is followed. */
    w.stiff_level = fmin(2, 30 * nsfd_approx_pow(plan->rtol, 0.2));
    w.needs_rhs = false;
    w.at_stop = 0;
    memset(w.under_way, 0, sizeof w.under_way);
    nsfd_status status =
        nsfd_worker_begin(&w.base, batch, &w.program->code, monitor, NSFD_ADAPTIVE_WIDEST);
    double span = plan->end - plan->start;
    for (int lane = 0; !status && lane < w.base.block.width; lane++) {
        w.lanes[lane].phase = NSFD_IDLE;
        *nsfd_variable(&w, NSFD_LANE_RTOL, lane) = plan->rtol;
        *nsfd_variable(&w, NSFD_LANE_SPAN, lane) = span;
        /* Near t = 0, time has no resolution of its own. */
        *nsfd_variable(&w, NSFD_LANE_MIN_STEP, lane) = 1e-40 * span;
    }
    if (!status)
        status = work_until_done(&w);
    nsfd_worker_end(&w.base);
    return status;
}
