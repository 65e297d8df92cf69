/* What the error test alone does not settle: inadmissible steps, steps as short as time allows,
 * changes of method, and runs that make no progress. */
#include "control/control.h"

enum {
    STEPS_BETWEEN_REVIEWS = 24,
    MOST_FORCED_STEPS = 200000,
    MOST_ATTEMPTS = 20000000,
    LANES_AT_THE_COST_OF_ONE = 2,
    SHORT_WINDOW = 200,
    LONG_WINDOW = 20000, /* attempts */
};
/* A run is judged by its work, and not by a clock, so that it ends alike everywhere. A decay that
 * is followed to the floor keeps a steady pace for 10,000 steps and then ends, so a verdict waits.
 */
static const double WORK_OF_A_SECOND = 3e8, SECONDS_BEFORE_GIVING_UP = 2,
                    LEAST_HOPELESS_ATTEMPTS = 50000;
static const double LONG_REMAINDER = 20, HOPELESS = 50; /* times the steps so far, and the limit */
/* A step this many times the shortest ends a stretch of forced steps. */
static const double FAIR_LENGTH = 1e3;

nsfd_control nsfd_control_init(const int *orders, double start) {
    return (nsfd_control){.switching = nsfd_switching_init(orders),
                          .short_window = {.time = start},
                          .long_window = {.time = start},
                          .milestone = {.time = start},
                          .start = start};
}

/* A step as short as time allows is accepted if it is admissible, whatever its error. That passes a
 * jump in a rate, or the instant at which a compartment runs dry. */
static nsfd_verdict force_step(nsfd_control *control, const nsfd_trial *trial) {
    if (nsfd_switch_to_most_robust(&control->switching)) {
        control->next_h = trial->shortest;
        return NSFD_STEP_REJECTED;
    }
    if (control->forced_steps >= MOST_FORCED_STEPS)
        return NSFD_STEP_FORCED_OFTEN;
    if (!trial->is_admissible)
        return NSFD_STEP_TOO_SMALL;
    control->forced_steps++;
    return NSFD_STEP_ACCEPTED;
}

nsfd_verdict nsfd_review_step(nsfd_control *control, const nsfd_trial *trial) {
    if (nsfd_passes(trial)) {
        if (trial->h > FAIR_LENGTH * trial->shortest)
            control->forced_steps = 0;
        nsfd_switch_after_acceptance(&control->switching, trial);
        return NSFD_STEP_ACCEPTED;
    }
    if (trial->is_shortest)
        return force_step(control, trial);
    if (nsfd_switch_after_rejection(&control->switching, trial))
        control->next_h = trial->h;
    else if (trial->error <= 1) /* only inadmissible, so the controller would not shorten it */
        control->next_h = trial->h / 2;
    return NSFD_STEP_REJECTED;
}

/* Over `share` of a window's steps are rejected, and over `windows` such windows are still ahead.
 */
typedef struct {
    double share, windows;
} struggle;

/* Explicit steps lose up to a third on any oscillation, so for them much more must be at stake. */
static const struggle OF_EXPLICIT_STEPS = {0.2, 200}, OF_STIFF_STEPS = {0.4, 20},
                      OF_CHATTER = {0.125, 20};

static bool struggles(nsfd_tally start, nsfd_tally now, double end, struggle level) {
    double tried = now.attempts - start.attempts, accepted = now.accepted - start.accepted;
    return tried - accepted > level.share * tried &&
           end - now.time > level.windows * (now.time - start.time);
}

/* Steps are rejected again and again where rates are noisy, where stiffness has gone unseen, or
 * where Newton's method is lost in rounding. The next method copes with each of those. If the
 * rejections go on, the run is sliding along a switch in the state. */
nsfd_progress nsfd_review_progress(nsfd_control *control, nsfd_tally now, double end,
                                   bool has_jumps) {
    nsfd_tally start = control->short_window;
    if (now.attempts - start.attempts < SHORT_WINDOW)
        return NSFD_ADVANCING;
    control->short_window = now;
    if (!control->may_chatter)
        control->chatter_start = now.time;
    control->may_chatter = struggles(start, now, end, OF_CHATTER);
    bool is_explicit = control->switching.method == NSFD_EXPLICIT;
    if (struggles(start, now, end, is_explicit ? OF_EXPLICIT_STEPS : OF_STIFF_STEPS))
        nsfd_switch_for_rejections(&control->switching,
                                   (now.time - start.time) / (now.attempts - start.attempts));

    start = control->long_window;
    if (now.attempts - start.attempts < LONG_WINDOW)
        return NSFD_ADVANCING;
    control->long_window = now;
    return has_jumps && struggles(start, now, end, OF_CHATTER) ? NSFD_CHATTERING : NSFD_ADVANCING;
}

/* The steps that are left follow from the pace of the latter half of those so far. That says
 * nothing while the steps are growing, as they do through the decades of a stiff transient. Nor
 * does it say what comes after a stop, unless it has outlasted one. */
nsfd_progress nsfd_review_pace(nsfd_control *control, nsfd_tally now, nsfd_outlook outlook,
                               double *steps_left) {
    nsfd_tally half = control->milestone;
    if (now.attempts >= MOST_ATTEMPTS)
        return NSFD_OUT_OF_STEPS;
    if (now.attempts < 2 * half.attempts + SHORT_WINDOW)
        return NSFD_ADVANCING;
    double horizon = control->has_left_stop ? outlook.end : outlook.next_stop;
    control->milestone = now;
    control->has_left_stop = false;
    double advance = now.time - half.time;
    bool is_steady = advance <= 2 * (half.time - control->start);
    if (!is_steady || now.attempts < LONG_WINDOW)
        return NSFD_ADVANCING;
    double steps_per_time = (now.attempts - half.attempts) / advance,
           seconds = now.attempts * outlook.work / WORK_OF_A_SECOND;
    if (steps_per_time * (outlook.next_stop - now.time) > HOPELESS * MOST_ATTEMPTS &&
        seconds >= SECONDS_BEFORE_GIVING_UP && now.attempts >= LEAST_HOPELESS_ATTEMPTS)
        return NSFD_OUT_OF_STEPS;
    *steps_left = steps_per_time * (horizon - now.time);
    /* A wide block is slower. That may bring a warning forward, but must not change a result. */
    bool has_taken_long = seconds * (1 + outlook.width / LANES_AT_THE_COST_OF_ONE) >= 1,
         will_take_long = fmin(*steps_left, MOST_ATTEMPTS) > LONG_REMAINDER * now.attempts;
    return has_taken_long && will_take_long ? NSFD_CRAWLING : NSFD_ADVANCING;
}

/* Explicit steps with no sign of trouble are only sampled for stiffness. */
int nsfd_review_interval(const nsfd_control *control) {
    const nsfd_switching *s = &control->switching;
    bool needs_attention =
        s->method != NSFD_EXPLICIT || s->stiffness_count || s->on_trial || control->forced_steps;
    return needs_attention ? 0 : STEPS_BETWEEN_REVIEWS;
}

/* The rates may have changed at a stop, so the step starts small, and soon grows. */
double nsfd_initial_step(nsfd_control *control, double distance) {
    double before_stop = control->next_h;
    control->next_h = 0;
    control->has_left_stop = true;
    return before_stop ? before_stop / 4 : 1e-3 * distance;
}
