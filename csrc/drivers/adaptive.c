/* Each round tries one step in every lane. The program controls the step sizes; the driver sees to
 * those that have an output, a stop, a change of method or trouble. Outputs never shorten a step,
 * so results do not depend on them. */
#include "array.h"
#include "drivers/adaptive_worker.h"

enum {
    MOST_SEARCH_STEPS = 60,
    SHARE_LEFT_WAITING = 4, /* serving costs a whole block's work, so lanes wait for company */
};

static double shortest_step(const nsfd_adaptive_worker *w, int lane) {
    return NSFD_TIME_RESOLUTION * fabs(*nsfd_at(w, w->program->time, lane)) +
           *nsfd_variable(w, NSFD_LANE_MIN_STEP, lane);
}

static nsfd_trial trial_of(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_attempt *step = &w->program->in_hand;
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
    if (s->method == NSFD_BDF)
        trial.is_stiff =
            trial.h * *nsfd_at(w, program->corrector.fastest_rate, lane) > w->stiffness_limit / 8;

    nsfd_verdict verdict = NSFD_STEP_REJECTED;
    if (!trial.is_admissible && next_stop <= nsfd_instant_end(*t))
        *t = next_stop; /* a compartment runs dry at the very instant of a stop */
    else
        verdict = nsfd_review_step(&s->control, &trial);
    *nsfd_variable(w, NSFD_LANE_ACCEPTED, lane) = verdict == NSFD_STEP_ACCEPTED;
    if (verdict == NSFD_STEP_TOO_SMALL && nsfd_stop_short_of_event(w, lane))
        return;

    if (verdict == NSFD_STEP_TOO_SMALL || verdict == NSFD_STEP_FORCED_OFTEN) {
        bool chatters = verdict == NSFD_STEP_FORCED_OFTEN && w->plan->has_jumps;
        nsfd_give_up(w, lane, chatters ? NSFD_FAULT_CHATTER : NSFD_FAULT_STEP_TOO_SMALL);
        return;
    }
    if (verdict == NSFD_STEP_ACCEPTED) {
        nsfd_watch_step(w, lane);
        if (s->method != NSFD_EXPLICIT)
            s->stiff_steps++;
    }
    nsfd_schedule_review(w, lane);
    nsfd_check_progress(w, lane);
}

/* An output must not bring a review forward, or it would change the steps. */
static void review_if_due(nsfd_adaptive_worker *w, int lane) {
    nsfd_trial trial = trial_of(w, lane);
    bool is_due = *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane) >
                  *nsfd_variable(w, NSFD_LANE_NEXT_REVIEW, lane);
    if (!trial.is_admissible || trial.is_shortest || is_due)
        review(w, lane, trial);
}

static void attend(nsfd_adaptive_worker *w, int lane) {
    if (!*nsfd_variable(w, NSFD_LANE_ACCEPTED, lane))
        return;
    if (w->lanes[lane].method != NSFD_PATANKAR)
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
    if (s->method == NSFD_BDF)
        s->control.next_h = nsfd_finish_multistep(w, lane);
    if (s->control.next_h)
        *nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) = s->control.next_h;
    s->control.next_h = 0;
    nsfd_prepare_next_step(w, lane);
}

/* Makes the Patankar step the step in hand. */
static void adopt_attempt(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_attempt *from = &w->program->patankar, *to = &w->program->in_hand;
    for (int32_t i = 0; i < w->program->rows; i++)
        *nsfd_at(w, to->y + i, lane) = *nsfd_at(w, from->y + i, lane);
    *nsfd_at(w, to->error, lane) = *nsfd_at(w, from->error, lane);
    *nsfd_at(w, to->lowest, lane) = *nsfd_at(w, from->lowest, lane);
}

static void attempt_patankar_steps(nsfd_adaptive_worker *w) {
    nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_PATANKAR);
    for (int lane = 0; lane < w->base.block.width; lane++)
        if (nsfd_is_using(&w->lanes[lane], NSFD_PATANKAR))
            adopt_attempt(w, lane);
    if (w->program->needs_dense_output)
        nsfd_fit_dense_output(w);
}

static void summarise(nsfd_adaptive_worker *w) {
    const nsfd_block *block = &w->base.block;
    const double *searching = nsfd_variable(w, NSFD_LANE_SEARCHING, 0);
    nsfd_run_routine(w, NSFD_ADAPTIVE_SUMMARISE);
    for (int k = 0; k < MOST_SEARCH_STEPS && block->any_below(searching, block->width, 0); k++)
        nsfd_run_routine(w, NSFD_ADAPTIVE_SEARCH);
}

static int lanes_under_way(const nsfd_adaptive_worker *w) {
    int count = 0;
    for (int method = 0; method < NSFD_METHODS; method++)
        count += w->under_way[method];
    return count;
}

/* False if memory is out. */
static bool attempt_steps(nsfd_adaptive_worker *w) {
    const nsfd_program *code = &w->program->code;
    bool has_explicit = w->under_way[NSFD_EXPLICIT], needs_rhs = has_explicit && w->needs_rhs;
    if (!needs_rhs && w->under_way[NSFD_EXPLICIT] == lanes_under_way(w)) {
        w->work += nsfd_work(&code->routines[NSFD_ADAPTIVE_ATTEMPT + NSFD_EXPLICIT]);
        nsfd_block_repeat(&w->base.block, w->program->explicit_step, 1);
        return true;
    }
    nsfd_run_routine(w, NSFD_ADAPTIVE_LIMIT_STEP);
    if (needs_rhs) {
        nsfd_run_routine(w, NSFD_ADAPTIVE_RHS);
        w->needs_rhs = false;
        return attempt_steps(w);
    }
    if (has_explicit)
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_EXPLICIT);
    if (w->under_way[NSFD_BDF] && !nsfd_attempt_multisteps(w))
        return false;
    if (w->under_way[NSFD_PATANKAR])
        attempt_patankar_steps(w);
    nsfd_run_routine(w, NSFD_ADAPTIVE_TEST_ERROR);
    return true;
}

static bool has_sign_bit(const double *values) {
    uint64_t bits = 0;
    for (int k = 0; k < NSFD_MEDIUM; k++)
        bits |= nsfd_bits(values[k]);
    return bits >> 63;
}

/* Few do, so the lanes are first looked at in groups. */
static int lanes_needing_attention(const nsfd_adaptive_worker *w, int *lanes) {
    const double *attention = nsfd_variable(w, NSFD_LANE_ATTENTION, 0);
    int width = w->base.block.width, count = 0;
    if (width == NSFD_NARROW) {
        lanes[0] = 0;
        return attention[0] < 0;
    }
    for (int first = 0; first < width; first += NSFD_MEDIUM) {
        if (!has_sign_bit(attention + first))
            continue;
        for (int lane = first; lane < first + NSFD_MEDIUM; lane++) {
            lanes[count] = lane; /* with no branch, which could not be predicted */
            count += attention[lane] < 0;
        }
    }
    return count;
}

static bool is_accepted(const nsfd_adaptive_worker *w, int lane) {
    return *nsfd_variable(w, NSFD_LANE_ACCEPTED, lane);
}

static void remember_steps(nsfd_adaptive_worker *w) {
    for (int lane = 0; lane < w->base.block.width; lane++) {
        if (!is_accepted(w, lane))
            continue;
        double from = *nsfd_at(w, w->program->time, lane),
               to = *nsfd_variable(w, NSFD_LANE_STEP_END, lane);
        nsfd_remember(&w->hybrid, lane, from, to, nsfd_step_of_row, w);
        nsfd_remember_entries(&w->hybrid, lane, from, to, nsfd_step_of_row, w);
    }
}

static nsfd_status take_steps(nsfd_adaptive_worker *w) {
    if (!attempt_steps(w))
        return NSFD_NO_MEMORY;
    int attended[NSFD_ADAPTIVE_WIDEST], count = lanes_needing_attention(w, attended);
    const nsfd_hybrid_slots *hybrid = &w->program->hybrid;
    for (int k = 0; k < count; k++)
        review_if_due(w, attended[k]);
    if (hybrid->triggers.count) {
        nsfd_cut_at_events(w);
        count = lanes_needing_attention(w, attended);
    }
    for (int k = 0; k < count; k++)
        attend(w, attended[k]);
    if (w->under_way[NSFD_PATANKAR])
        nsfd_step_to_outputs(w);
    if (w->program->needs_dense_output)
        summarise(w);
    if (hybrid->channel_count || hybrid->stay_count)
        remember_steps(w);
    nsfd_run_routine(w, NSFD_ADAPTIVE_COMMIT);
    for (int lane = 0; hybrid->stay_count && lane < w->base.block.width; lane++)
        if (is_accepted(w, lane))
            nsfd_prepare_stays(w, lane, *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane));
    for (int k = 0; k < count; k++)
        follow_up(w, attended[k]);
    return NSFD_OK;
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
        else if (take_steps(w))
            return NSFD_NO_MEMORY;
        if (w->hybrid.status)
            return w->hybrid.status;
        size_t work = w->work + w->hybrid.work + 1;
        bool goes_on = w->has_crawl ? nsfd_worker_ask(&w->base, &w->crawl)
                                    : nsfd_worker_report(&w->base, work);
        w->work = w->hybrid.work = 0;
        w->has_crawl = false;
        if (!goes_on)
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
    w.needs_rhs = w.has_crawl = false;
    w.at_stop = 0;
    w.multisteps = NULL;
    memset(w.under_way, 0, sizeof w.under_way);
    nsfd_status status = nsfd_worker_begin(&w.base, batch, &w.program->code, monitor,
                                           nsfd_adaptive_widest(w.program, batch->instruction_set));
    nsfd_status hybrid_status = nsfd_hybrid_begin(&w.hybrid, &w.program->hybrid, run, &w.base.block,
                                                  plan->start, plan->end, true);
    status = status ? status : hybrid_status;
    w.point = w.given_atol = NULL;
    if (w.program->hybrid.triggers.count && !(w.point = NSFD_NEW(double, w.program->rows)))
        status = NSFD_NO_MEMORY;
    int32_t course_count = w.base.block.width * w.program->size;
    if (w.program->hybrid.stay_count && !(w.given_atol = NSFD_NEW(double, course_count)))
        status = NSFD_NO_MEMORY;
    if (!(w.courses = NSFD_NEW(uint8_t, course_count)))
        status = NSFD_NO_MEMORY;
    w.variables = status ? NULL : nsfd_lanes(&w.base.block, w.program->variables);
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
    nsfd_hybrid_end(&w.hybrid);
    free(w.point);
    free(w.given_atol);
    free(w.courses);
    free(w.multisteps);
    nsfd_worker_end(&w.base);
    return status;
}
