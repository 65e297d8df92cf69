/* What the error test alone does not settle: inadmissible steps, steps as short as time allows,
 * changes of method, and runs that make no progress. */
#include "control/control.h"

enum {
    STEPS_BETWEEN_REVIEWS = 24,
    MOST_FORCED_STEPS = 200000,
    MOST_ATTEMPTS = 20000000,
    PROGRESS_WINDOW = 20000, /* attempts */
};
/* A step this many times the shortest ends a stretch of forced steps. */
static const double FAIR_LENGTH = 1e3;

nsfd_control nsfd_control_init(const int *orders, double start) {
    return (nsfd_control){.switching = nsfd_switching_init(orders), .window_time = start};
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

/* A run that slides along a switch in the state has half its steps rejected, and hardly moves. */
nsfd_progress nsfd_review_progress(nsfd_control *control, double t, double end, double attempts,
                                   double accepted, bool has_jumps) {
    double tried = attempts - control->window_attempts;
    if (tried < PROGRESS_WINDOW)
        return NSFD_ADVANCING;
    double rejected = tried - (accepted - control->window_accepted);
    bool is_slow = end - t > 20 * (t - control->window_time);
    control->window_time = t;
    control->window_attempts = attempts;
    control->window_accepted = accepted;
    if (has_jumps && is_slow && rejected > tried / 8)
        return NSFD_CHATTERING;
    return attempts >= MOST_ATTEMPTS ? NSFD_OUT_OF_STEPS : NSFD_ADVANCING;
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
    return before_stop ? before_stop / 4 : 1e-3 * distance;
}
