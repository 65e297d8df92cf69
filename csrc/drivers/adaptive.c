/* Each round tries one step in every lane. The program steers the lanes; the driver sees to those
 * that have an output, a stop, a change of method or trouble. Outputs never shorten a step, so
 * results do not depend on them. */
#include "drivers/crew.h"

enum {
    MOST_ATTEMPTS = 20000000,
    MOST_FORCED_STEPS = 200000,
    CHATTER_WINDOW = 20000,
    MOST_SEARCH_STEPS = 60,
    SHARE_LEFT_WAITING = 4, /* serving costs a whole block's work, so lanes wait for company */
};

static double shortest_step(const nsfd_crew *c, int lane) {
    return NSFD_TIME_RESOLUTION * fabs(*nsfd_at(c, c->pair->time, lane)) +
           *nsfd_variable(c, NSFD_LANE_LEAST, lane);
}

/* The last two stages are at one time, so they show h |lambda| (Hairer and Wanner, IV.2). */
static double stiffness(const nsfd_crew *c, int lane) {
    const nsfd_pair *pair = c->pair;
    double slopes = 0, states = 0;
    for (int32_t i = 0; i < pair->size; i++) {
        double weight = 1 / *nsfd_at(c, pair->allowance + i, lane);
        double slope = weight * fabs(*nsfd_at(c, pair->new_slope + i, lane) -
                                     *nsfd_at(c, pair->twin_slope + i, lane));
        double state = weight * fabs(*nsfd_at(c, pair->attempts[NSFD_EXPLICIT].y + i, lane) -
                                     *nsfd_at(c, pair->twin + i, lane));
        slopes = slope > slopes ? slope : slopes;
        states = state > states ? state : states;
    }
    return *nsfd_at(c, pair->h, lane) * slopes / states;
}

static void give_up(nsfd_crew *c, int lane) {
    const nsfd_pair *pair = c->pair;
    bool chatters = c->plan->has_jumps && c->lanes[lane].forced_steps >= MOST_FORCED_STEPS;
    nsfd_fault fault = {.kind = chatters ? NSFD_FAULT_CHATTER : NSFD_FAULT_STEP_TOO_SMALL};
    /* Past 1e30 a rate that is not finite is the effect of a blow-up, and not its cause. */
    if (*nsfd_variable(c, NSFD_LANE_SCALE, lane) < 1e30) {
        nsfd_crew_run(c, NSFD_PAIR_PROBE);
        nsfd_broken_guard(pair->guards, pair->guard_count, &c->worker.block, pair->probes, lane,
                          &fault);
    }
    nsfd_fail(c, lane, (nsfd_fault_kind)fault.kind, fault.index);
}

/* A run that slides along a switch in the state has half its steps rejected, and hardly advances.
 */
static void check_pace(nsfd_crew *c, int lane) {
    nsfd_lane *s = &c->lanes[lane];
    double attempts = *nsfd_variable(c, NSFD_LANE_ATTEMPTS, lane),
           accepted = *nsfd_variable(c, NSFD_LANE_ACCEPTED, lane),
           t = *nsfd_at(c, c->pair->time, lane), tried = attempts - s->window_attempts;
    if (tried < CHATTER_WINDOW)
        return;
    bool crawls = c->plan->end - t > 20 * (t - s->window_time);
    bool stumbles = tried - (accepted - s->window_accepted) > tried / 8;
    s->window_time = t;
    s->window_attempts = attempts;
    s->window_accepted = accepted;
    if (c->plan->has_jumps && crawls && stumbles)
        nsfd_fail(c, lane, NSFD_FAULT_CHATTER, 0);
    else if (attempts >= MOST_ATTEMPTS)
        nsfd_fail(c, lane, NSFD_FAULT_TOO_MANY_STEPS, 0);
}

/* A step as short as time allows is taken if it is sound, whatever its error. That passes a jump in
 * a rate, or the instant at which a compartment runs dry. */
static void review(nsfd_crew *c, int lane, bool unsound, bool at_limit) {
    nsfd_lane *s = &c->lanes[lane];
    double *taken = nsfd_variable(c, NSFD_LANE_TAKEN, lane), h = *nsfd_at(c, c->pair->h, lane),
           error = *nsfd_at(c, c->pair->attempts[NSFD_EXPLICIT].error, lane);
    double *t = nsfd_at(c, c->pair->time, lane), left = c->plan->end - *t,
           barrier = *nsfd_variable(c, NSFD_LANE_BARRIER, lane);
    nsfd_measure_state(c, lane);
    *taken = !unsound && error <= 1;
    if (unsound && barrier <= nsfd_instant_end(*t)) {
        *t = barrier; /* a compartment runs dry at the very instant of a stop */
    } else if (at_limit && !*taken) {
        if (nsfd_control_last_resort(&s->control)) {
            s->wish = shortest_step(c, lane);
        } else if (unsound || s->forced_steps++ >= MOST_FORCED_STEPS) {
            give_up(c, lane);
            return;
        } else {
            *taken = true;
        }
    } else if (*taken) {
        if (h > 1e3 * shortest_step(c, lane))
            s->forced_steps = 0;
        nsfd_control_accept(&s->control, h, left,
                            s->method == NSFD_EXPLICIT && stiffness(c, lane) > c->stiff_level);
    } else if (nsfd_control_reject(&s->control, h, left, unsound)) {
        s->wish = h;
    } else if (error <= 1) {
        s->wish = h / 2;
    }
    if (*taken)
        nsfd_watch_step(c, lane);
    s->stiff_steps += *taken && s->method != NSFD_EXPLICIT;
    nsfd_schedule_review(c, lane);
    check_pace(c, lane);
}

/* An output must not bring a review forward, or it would change the steps. */
static void attend(nsfd_crew *c, int lane) {
    const nsfd_attempt *step = &c->pair->attempts[NSFD_EXPLICIT];
    bool unsound =
        *nsfd_at(c, step->lowest, lane) < 0 || !(*nsfd_at(c, step->error, lane) < INFINITY);
    bool at_limit = *nsfd_variable(c, NSFD_LANE_WISH, lane) <= shortest_step(c, lane);
    if (unsound || at_limit ||
        *nsfd_variable(c, NSFD_LANE_ATTEMPTS, lane) > *nsfd_variable(c, NSFD_LANE_REVIEW, lane))
        review(c, lane, unsound, at_limit);
    if (!*nsfd_variable(c, NSFD_LANE_TAKEN, lane))
        return;
    if (c->lanes[lane].method == NSFD_EXPLICIT)
        nsfd_interpolate(c, lane);
    /* A step that was cut short to meet a stop says little about the next. */
    if (*nsfd_variable(c, NSFD_LANE_TARGET, lane) == *nsfd_variable(c, NSFD_LANE_BARRIER, lane))
        c->lanes[lane].wish = *nsfd_variable(c, NSFD_LANE_WISH, lane);
}

static void follow_up(nsfd_crew *c, int lane) {
    nsfd_lane *s = &c->lanes[lane];
    if (s->phase != NSFD_UNDER_WAY)
        return;
    if (s->must_flush)
        nsfd_flush_state(c, lane);
    if (s->method != NSFD_EXPLICIT)
        nsfd_forget_slope(c, lane);
    if (*nsfd_at(c, c->pair->time, lane) == *nsfd_variable(c, NSFD_LANE_BARRIER, lane)) {
        nsfd_halt(c, lane);
        c->at_stop++;
        return;
    }
    if (s->wish)
        *nsfd_variable(c, NSFD_LANE_WISH, lane) = s->wish;
    s->wish = 0;
    nsfd_brief(c, lane);
}

static void attempt_stiff_steps(nsfd_crew *c, nsfd_method method) {
    const nsfd_attempt *attempts = c->pair->attempts;
    nsfd_crew_run(c, NSFD_PAIR_ATTEMPT + (int)method);
    for (int lane = 0; lane < c->worker.block.width; lane++)
        if (nsfd_is_using(&c->lanes[lane], method))
            for (int32_t i = 0; i < c->pair->rows + 2; i++) /* y, the error and the lowest value */
                *nsfd_at(c, attempts[NSFD_EXPLICIT].y + i, lane) =
                    *nsfd_at(c, attempts[method].y + i, lane);
    if (c->pair->needs_curve)
        nsfd_fit_curves(c, method);
}

static void summarise(nsfd_crew *c) {
    const nsfd_block *block = &c->worker.block;
    const double *searching = nsfd_variable(c, NSFD_LANE_SEARCHING, 0);
    nsfd_crew_run(c, NSFD_PAIR_SUMMARISE);
    for (int k = 0; k < MOST_SEARCH_STEPS && block->any_below(searching, block->width, 0); k++)
        nsfd_crew_run(c, NSFD_PAIR_SEARCH);
}

static void take_steps(nsfd_crew *c) {
    nsfd_crew_run(c, NSFD_PAIR_PLAN);
    if (c->under_way[NSFD_EXPLICIT]) {
        if (c->needs_slopes)
            nsfd_crew_run(c, NSFD_PAIR_SLOPE);
        c->needs_slopes = false;
        nsfd_crew_run(c, NSFD_PAIR_ATTEMPT + NSFD_EXPLICIT);
    }
    for (nsfd_method method = NSFD_ROSENBROCK; method < NSFD_METHODS; method++)
        if (c->under_way[method])
            attempt_stiff_steps(c, method);
    nsfd_crew_run(c, NSFD_PAIR_JUDGE);

    int attended[NSFD_WIDEST_CREW], count = 0;
    const double *calm = nsfd_variable(c, NSFD_LANE_CALM, 0);
    for (int lane = 0, width = c->worker.block.width; lane < width; lane++) {
        attended[count] = lane; /* with no branch, which could not be predicted */
        count += calm[lane] < 0;
    }
    for (int k = 0; k < count; k++)
        attend(c, attended[k]);
    for (nsfd_method method = NSFD_ROSENBROCK; method < NSFD_METHODS; method++)
        if (c->under_way[method])
            nsfd_step_to_outputs(c, method);
    if (c->pair->needs_curve)
        summarise(c);
    nsfd_crew_run(c, NSFD_PAIR_COMMIT);
    for (int k = 0; k < count; k++)
        follow_up(c, attended[k]);
}

static int lanes_under_way(const nsfd_crew *c) {
    int count = 0;
    for (int method = 0; method < NSFD_METHODS; method++)
        count += c->under_way[method];
    return count;
}

static nsfd_status work_until_done(nsfd_crew *c) {
    const nsfd_batch *batch = c->worker.batch;
    int width = c->worker.block.width;
    for (;;) {
        int busy = lanes_under_way(c);
        int waiting = batch->claimed < batch->members ? width - busy : c->at_stop;
        if (!busy && !waiting)
            return NSFD_OK;
        if (waiting * SHARE_LEFT_WAITING >= busy + waiting)
            nsfd_serve_lanes(c);
        else
            take_steps(c);
        size_t work = c->work + 1;
        c->work = 0;
        if (!nsfd_worker_report(&c->worker, work))
            return NSFD_INTERRUPTED;
    }
}

nsfd_status nsfd_run_adaptive(const nsfd_adaptive_plan *plan, const nsfd_run *run,
                              nsfd_batch *batch, nsfd_monitor monitor) {
    nsfd_crew c; /* too large to clear for a short run */
    c.plan = plan;
    c.run = run;
    c.pair = plan->pair;
    c.work = 0;
    /* Near the limit of stability, or far above the 4 rtol^(1/5) at which a mode is followed. */
    c.stiff_level = fmin(2, 30 * nsfd_approx_pow(plan->rtol, 0.2));
    c.needs_slopes = false;
    c.at_stop = 0;
    memset(c.under_way, 0, sizeof c.under_way);
    nsfd_status status =
        nsfd_worker_begin(&c.worker, batch, &c.pair->program, monitor, NSFD_WIDEST_CREW);
    double span = plan->end - plan->start;
    for (int lane = 0; !status && lane < c.worker.block.width; lane++) {
        c.lanes[lane].phase = NSFD_IDLE;
        *nsfd_variable(&c, NSFD_LANE_RTOL, lane) = plan->rtol;
        *nsfd_variable(&c, NSFD_LANE_SPAN, lane) = span;
        /* Near t = 0, time has no resolution of its own. */
        *nsfd_variable(&c, NSFD_LANE_LEAST, lane) = 1e-40 * span;
    }
    if (!status)
        status = work_until_done(&c);
    nsfd_worker_end(&c.worker);
    return status;
}
