/* Members of an adaptive run that cannot go on, or hardly, and why. */
#include "drivers/adaptive_worker.h"

/* As a share of the state's size, a value that few users would ask to have followed. */
static const double TINY = 1e-20;
/* The driver's own work on a row in a step that it reviews, in instructions. */
enum { WORK_PER_ROW = 20 };

void nsfd_give_up(nsfd_adaptive_worker *w, int lane, nsfd_fault_kind cause) {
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

/* The compartment that the step in hand changes by the most tolerances. */
static int32_t fastest_compartment(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_tolerance_floors floors =
        nsfd_tolerance_floors_at(*nsfd_variable(w, NSFD_LANE_SCALE, lane), program->is_signed);
    int32_t fastest = 0;
    double most = 0;
    for (int32_t i = 0; i < program->size; i++) {
        double x = *nsfd_at(w, program->state + i, lane),
               y = *nsfd_at(w, program->in_hand.y + i, lane),
               absolute = *nsfd_at(w, program->atol + i, lane) + floors.least;
        double change = fabs(y - x) / (w->plan->rtol * fmax(fabs(x), fabs(y)) + absolute);
        if (change > most) {
            most = change;
            fastest = i;
        }
    }
    return fastest;
}

static nsfd_fault cause_of_short_steps(const nsfd_adaptive_worker *w, int lane) {
    nsfd_fault cause = {NSFD_FAULT_FAST_CHANGE, fastest_compartment(w, lane),
                        *nsfd_at(w, w->program->time, lane)};
    double size = fabs(*nsfd_at(w, w->program->state + cause.index, lane));
    if (*nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane) >=
        *nsfd_variable(w, NSFD_LANE_MAX_STEP, lane))
        cause.kind = nsfd_shortest_lag(&w->hybrid, lane) <=
                             NSFD_STRETCH_TO_STOP * *nsfd_variable(w, NSFD_LANE_MAX_STEP, lane)
                         ? NSFD_FAULT_SHORT_LAG
                         : NSFD_FAULT_FAST_FORCING;
    else if (size < TINY * *nsfd_variable(w, NSFD_LANE_SCALE, lane))
        cause.kind = NSFD_FAULT_TINY_VALUE;
    else if (w->lanes[lane].method == NSFD_PATANKAR)
        cause.kind = NSFD_FAULT_PATANKAR_STEPS;
    return cause;
}

void nsfd_check_progress(nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_lane *s = &w->lanes[lane];
    nsfd_tally now = {*nsfd_at(w, program->time, lane), *nsfd_variable(w, NSFD_LANE_ATTEMPTS, lane),
                      *nsfd_variable(w, NSFD_LANE_ACCEPTED_STEPS, lane)};
    if (now.attempts > w->plan->most_steps) {
        nsfd_fail(w, lane, NSFD_FAULT_TOO_MANY_STEPS, 0);
        return;
    }
    if (nsfd_review_progress(&s->control, now, w->plan->end, w->plan->has_jumps) ==
        NSFD_CHATTERING) {
        nsfd_fail(w, lane, NSFD_FAULT_CHATTER, 0);
        w->run->faults[s->member].time = s->control.chatter_start;
        return;
    }
    size_t work = nsfd_work(&program->code.routines[NSFD_ADAPTIVE_ATTEMPT + (int)s->method]) +
                  WORK_PER_ROW * (size_t)program->rows;
    double steps_left = 0;
    nsfd_outlook outlook = {*nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane), w->plan->end,
                            (double)work, w->base.block.width};
    nsfd_progress pace = nsfd_review_pace(&s->control, now, outlook, &steps_left);
    if (pace == NSFD_ADVANCING)
        return;
    nsfd_fault cause = cause_of_short_steps(w, lane);
    if (pace == NSFD_OUT_OF_STEPS) {
        nsfd_fail(w, lane, (nsfd_fault_kind)cause.kind, cause.index);
    } else {
        w->crawl = (nsfd_crawl){s->member, cause, steps_left};
        w->has_crawl = true;
    }
}
