/* A member moves to a dearer method only while stability or the sign holds its steps down, and
 * retries the cheaper one at intervals. A switch that does not pay makes the next wait longer. */
#include "control/control.h"

enum { FIRST_SWITCH_THRESHOLD = 64, FIRST_RETRY_INTERVAL = 12, LONGEST_WAIT = 1 << 14 };
/* What a step adds to the stiffness count. */
enum { NONSTIFF_STEP = -1, STIFF_STEP = 2, INADMISSIBLE_STEP = 16 };
enum { CHEAPER = -1, DEARER = 1 };
/* A step of one method costs about this many of the method before. */
static const double COST_RATIO = 2;
static const double STEPS_THAT_REPAY_A_SWITCH = 100;

/* |f(y) - f(g6)| / |y - g6|, for the sixth stage g6, in the norm of the error. */
double nsfd_stiffness(const nsfd_block *block, const nsfd_stiffness_slots *slots, int32_t size,
                      int lane, double h) {
    double rhs_distance = 0, state_distance = 0;
    for (int32_t i = 0; i < size; i++) {
        double weight = 1 / nsfd_lanes(block, slots->tolerance + i)[lane];
        double rhs = weight * fabs(nsfd_lanes(block, slots->rhs + i)[lane] -
                                   nsfd_lanes(block, slots->stage6_rhs + i)[lane]);
        double state = weight * fabs(nsfd_lanes(block, slots->y + i)[lane] -
                                     nsfd_lanes(block, slots->stage6 + i)[lane]);
        rhs_distance = rhs > rhs_distance ? rhs : rhs_distance;
        state_distance = state > state_distance ? state : state_distance;
    }
    return h * rhs_distance / state_distance;
}

/* Near the limit of stability, or far above the 4 rtol^(1/5) at which a mode is followed. */
double nsfd_stiffness_limit(double rtol) {
    return fmin(2, 30 * nsfd_approx_pow(rtol, 0.2));
}

/* The next method in this direction, or the present one if there is none. */
static nsfd_method neighbour(const nsfd_switching *s, int direction) {
    for (int m = (int)s->method + direction; m >= 0 && m < NSFD_METHODS; m += direction)
        if (s->orders[m])
            return (nsfd_method)m;
    return s->method;
}

static bool has_neighbour(const nsfd_switching *s, int direction) {
    return neighbour(s, direction) != s->method;
}

nsfd_switching nsfd_switching_init(const int *orders) {
    nsfd_switching s = {.orders = orders, .method = NSFD_EXPLICIT};
    for (int m = 0; m < NSFD_METHODS; m++)
        s.switch_threshold[m] = FIRST_SWITCH_THRESHOLD;
    if (!orders[NSFD_EXPLICIT])
        s.method = neighbour(&s, DEARER);
    return s;
}

static int32_t doubled(int32_t wait) {
    return wait < LONGEST_WAIT ? 2 * wait : wait;
}

static void switch_to_dearer(nsfd_switching *s, double h) {
    s->h_at_switch[s->method] = h;
    s->method = neighbour(s, DEARER);
    s->stiffness_count = s->steps_since_switch = 0;
    s->retry_interval[s->method] = FIRST_RETRY_INTERVAL;
    s->on_trial = false;
}

/* If the dearer method has paid for itself, the cheaper one is only on trial. */
static void switch_to_cheaper(nsfd_switching *s, double h) {
    nsfd_method cheaper = neighbour(s, CHEAPER);
    s->on_trial = h > COST_RATIO * s->h_at_switch[cheaper];
    if (s->on_trial)
        s->retry_interval[s->method] = doubled(s->retry_interval[s->method]);
    else
        s->switch_threshold[cheaper] = doubled(s->switch_threshold[cheaper]);
    s->method = cheaper;
    s->stiffness_count = s->steps_since_switch = 0;
}

static void count_step(nsfd_switching *s, int32_t weight, double h, double time_left) {
    if (!has_neighbour(s, DEARER))
        return;
    bool would_repay = time_left > STEPS_THAT_REPAY_A_SWITCH * h;
    s->stiffness_count += weight;
    if (s->stiffness_count < 0 || !would_repay)
        s->stiffness_count = 0;
    if (s->stiffness_count >= s->switch_threshold[s->method])
        switch_to_dearer(s, h);
}

void nsfd_switch_after_acceptance(nsfd_switching *s, const nsfd_trial *trial) {
    s->on_trial = false;
    if (has_neighbour(s, CHEAPER) && ++s->steps_since_switch >= s->retry_interval[s->method])
        switch_to_cheaper(s, trial->h);
    else
        count_step(s, trial->is_stiff ? STIFF_STEP : NONSTIFF_STEP, trial->h, trial->time_left);
}

bool nsfd_switch_after_rejection(nsfd_switching *s, const nsfd_trial *trial) {
    if (s->on_trial) {
        s->method = neighbour(s, DEARER);
        s->on_trial = false;
        return true;
    }
    if (!trial->is_admissible)
        count_step(s, INADMISSIBLE_STEP, trial->h / 2, trial->time_left);
    return false;
}

bool nsfd_switch_to_most_robust(nsfd_switching *s) {
    nsfd_method before = s->method;
    while (has_neighbour(s, DEARER))
        switch_to_dearer(s, 0);
    return s->method != before;
}
