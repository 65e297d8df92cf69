/* Each round tries one step in every lane. The program controls the step sizes; the driver sees to
 * those that have an output, a stop, a change of method or trouble. Outputs never shorten a step,
 * so results do not depend on them. */
#include "drivers/adaptive_worker.h"

enum {
    MOST_SEARCH_STEPS = 60,
    SHARE_LEFT_WAITING = 4, /* serving costs a whole block's work, so lanes wait for company */
};

static double shortest_step(const nsfd_adaptive_worker *w, int lane) {
    return NSFD_TIME_RESOLUTION * fabs(*nsfd_at(w, w->program->time, lane)) +
           *nsfd_variable(w, NSFD_LANE_MIN_STEP, lane);
}

/* Names the rate at fault if there is one, and else the given cause. */
static void give_up(nsfd_adaptive_worker *w, int lane, nsfd_fault_kind cause) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_fault fault = {.kind = cause};
    /* Past 1e30 a rate that is not finite is the effect of a blow-up, and not its cause. */
    if (*nsfd_variable(w, NSFD_LANE_SCALE, lane) < 1e30) {
        nsfd_run_routine(w, NSFD_ADAPTIVE_PROBE);
        nsfd_broken_guard(program->guards, program->guard_count, &w->base.block, program->probes,
                          lane, &fault);
    }
    nsfd_fail(w, lane, (nsfd_fault_kind)fault.kind, fault.index);
}

static void check_progress(nsfd_adaptive_worker *w, int lane) {
    nsfd_progress progress =
        nsfd_review_progress(&w->lanes[lane].control, *nsfd_at(w, w->program->time, lane),
                             w->plan->end, *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane),
                             *nsfd_variable(w, NSFD_LANE_ACCEPTED_STEPS, lane), w->plan->has_jumps);
    if (progress == NSFD_CHATTERING)
        nsfd_fail(w, lane, NSFD_FAULT_CHATTER, 0);
    else if (progress == NSFD_OUT_OF_STEPS)
        nsfd_fail(w, lane, NSFD_FAULT_TOO_MANY_STEPS, 0);
}

static nsfd_trial trial_of(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_attempt *step = &w->program->attempts[NSFD_EXPLICIT];
    double error = *nsfd_at(w, step->error, lane), shortest = shortest_step(w, lane);
    bool is_negative = *nsfd_at(w, step->lowest, lane) < 0;
    return (nsfd_trial){.h = *nsfd_at(w, w->program->h, lane),
                        .error = error,
                        .shortest = shortest,
                        .time_left = w->plan->end - *nsfd_at(w, w->program->time, lane),
                        .is_admissible = !is_negative && error < INFINITY,
                        .is_shortest =
                            *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) <= shortest};
}

static void review(nsfd_adaptive_worker *w, int lane, nsfd_trial trial) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_lane *s = &w->lanes[lane];
    double *t = nsfd_at(w, program->time, lane),
           next_stop = *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane);
    nsfd_measure_state(w, lane);
    if (s->method == NSFD_EXPLICIT && nsfd_passes(&trial))
        trial.is_stiff = nsfd_stiffness(&w->base.block, &program->stiffness, program->size, lane,
                                        trial.h) > w->stiffness_limit;

    nsfd_verdict verdict = NSFD_STEP_REJECTED;
    if (!trial.is_admissible && next_stop <= nsfd_instant_end(*t))
        *t = next_stop; /* a compartment runs dry at the very instant of a stop */
    else
        verdict = nsfd_review_step(&s->control, &trial);
    *nsfd_variable(w, NSFD_LANE_ACCEPTED, lane) = verdict == NSFD_STEP_ACCEPTED;

    if (verdict == NSFD_STEP_TOO_SMALL || verdict == NSFD_STEP_FORCED_OFTEN) {
        bool chatters = verdict == NSFD_STEP_FORCED_OFTEN && w->plan->has_jumps;
        give_up(w, lane, chatters ? NSFD_FAULT_CHATTER : NSFD_FAULT_STEP_TOO_SMALL);
        return;
    }
    if (verdict == NSFD_STEP_ACCEPTED) {
        nsfd_watch_step(w, lane);
        if (s->method != NSFD_EXPLICIT)
            s->stiff_steps++;
    }
    nsfd_schedule_review(w, lane);
    check_progress(w, lane);
}

/* An output must not bring a review forward, or it would change the steps. */
static void attend(nsfd_adaptive_worker *w, int lane) {
    nsfd_trial trial = trial_of(w, lane);
    bool is_due = *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane) >
                  *nsfd_variable(w, NSFD_LANE_NEXT_REVIEW, lane);
    if (!trial.is_admissible || trial.is_shortest || is_due)
        review(w, lane, trial);
    if (!*nsfd_variable(w, NSFD_LANE_ACCEPTED, lane))
        return;
    if (w->lanes[lane].method == NSFD_EXPLICIT)
        nsfd_interpolate(w, lane);
    /* A step that was cut short to meet a stop says little about the next. */
    if (*nsfd_variable(w, NSFD_LANE_STEP_END, lane) == *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane))
        w->lanes[lane].control.next_h = *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane);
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
    if (s->control.next_h)
        *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) = s->control.next_h;
    s->control.next_h = 0;
    nsfd_prepare_next_step(w, lane);
}

/* Makes a stiff method's attempt the step in hand. */
static void adopt_attempt(const nsfd_adaptive_worker *w, int lane, nsfd_method method) {
    const nsfd_attempt *from = &w->program->attempts[method],
                       *to = &w->program->attempts[NSFD_EXPLICIT];
    for (int32_t i = 0; i < w->program->rows; i++)
        *nsfd_at(w, to->y + i, lane) = *nsfd_at(w, from->y + i, lane);
    *nsfd_at(w, to->error, lane) = *nsfd_at(w, from->error, lane);
    *nsfd_at(w, to->lowest, lane) = *nsfd_at(w, from->lowest, lane);
}

static void attempt_stiff_steps(nsfd_adaptive_worker *w, nsfd_method method) {
    nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + (int)method);
    for (int lane = 0; lane < w->base.block.width; lane++)
        if (nsfd_is_using(&w->lanes[lane], method))
            adopt_attempt(w, lane, method);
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
    w.stiffness_limit = nsfd_stiffness_limit(plan->rtol);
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
