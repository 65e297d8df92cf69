/* A member moves to a dearer method only while stability or the sign holds its steps down, and
 * retries the cheaper one at intervals. A switch that does not pay makes the next wait longer. */
#include "control/control.h"

enum { FIRST_SWITCH_THRESHOLD = 64, LONGEST_WAIT = 1 << 14 };
/* BDF needs some 30 steps to reach its order and its step size. Its pace is judged much later. */
enum { FIRST_BDF_INTERVAL = 48, PROBATION = 128 };
enum { FIRST_PATANKAR_INTERVAL = 12, LAST_PATANKAR_INTERVAL = 96 };
/* What a step adds to the stiffness count. */
enum { NONSTIFF_STEP = -1, STIFF_STEP = 2, COSTLY_STIFF_STEP = 16, INADMISSIBLE_STEP = 16 };
enum { CHEAPER = -1, DEARER = 1 };
/* A switch has paid if the steps have become this many times as long. */
static const double WORTHWHILE_GAIN = 2;
/* Of the steps that are left at the present size. */
static const double STEPS_THAT_REPAY_A_SWITCH = 100, STEPS_THAT_URGE_A_SWITCH = 5000;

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
    s.retry_interval[NSFD_BDF] = FIRST_BDF_INTERVAL;
    if (!orders[NSFD_EXPLICIT])
        s.method = neighbour(&s, DEARER);
    return s;
}

static int32_t doubled(int32_t wait) {
    return wait < LONGEST_WAIT ? 2 * wait : wait;
}

static void switch_to(nsfd_switching *s, nsfd_method method) {
    s->method = method;
    s->stiffness_count = s->idle_steps = s->steps = s->struggles = 0;
    s->longest_step = s->time_covered = 0;
}

/* BDF starts at order 1, which may need shorter steps than time resolves. So while it fails at its
 * start, the Patankar scheme is kept for longer each time, and then explicit steps get a turn. */
static void switch_to_dearer(nsfd_switching *s, double h) {
    int32_t *interval = &s->retry_interval[NSFD_PATANKAR];
    if (s->method != NSFD_BDF || s->steps >= FIRST_BDF_INTERVAL)
        *interval = 0;
    s->h_at_switch[s->method] = h;
    switch_to(s, neighbour(s, DEARER));
    if (s->method == NSFD_PATANKAR)
        *interval = *interval ? doubled(*interval) : FIRST_PATANKAR_INTERVAL;
    s->on_trial = false;
}

/* If the dearer method has paid for itself, the cheaper one is only on trial. */
static void switch_to_cheaper(nsfd_switching *s) {
    bool skips_bdf =
        s->method == NSFD_PATANKAR && s->retry_interval[NSFD_PATANKAR] >= LAST_PATANKAR_INTERVAL;
    nsfd_method cheaper = skips_bdf ? NSFD_EXPLICIT : neighbour(s, CHEAPER);
    s->on_trial = s->longest_step > WORTHWHILE_GAIN * s->h_at_switch[cheaper];
    if (s->on_trial)
        s->retry_interval[s->method] = doubled(s->retry_interval[s->method]);
    else
        s->switch_threshold[cheaper] = doubled(s->switch_threshold[cheaper]);
    /* BDF starts with short steps, so one that fails says nothing. */
    s->on_trial &= cheaper != NSFD_BDF;
    switch_to(s, cheaper);
}

/* A relaxation oscillation is stiff in each cycle, so BDF is never idle for long. But explicit
 * steps may still be the longer ones over the whole cycle. */
static bool has_fallen_behind(const nsfd_switching *s) {
    return s->method == NSFD_BDF && s->steps >= PROBATION &&
           s->time_covered < s->steps * s->h_at_switch[NSFD_EXPLICIT];
}

static void give_up_bdf(nsfd_switching *s) {
    s->switch_threshold[NSFD_EXPLICIT] = doubled(doubled(s->switch_threshold[NSFD_EXPLICIT]));
    switch_to(s, NSFD_EXPLICIT);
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

static int32_t weight_of(const nsfd_switching *s, const nsfd_trial *trial) {
    if (s->method != NSFD_EXPLICIT || !trial->is_stiff)
        return NONSTIFF_STEP;
    return trial->time_left > STEPS_THAT_URGE_A_SWITCH * trial->h ? COSTLY_STIFF_STEP : STIFF_STEP;
}

void nsfd_switch_after_acceptance(nsfd_switching *s, const nsfd_trial *trial) {
    s->on_trial = false;
    s->idle_steps = trial->is_stiff ? 0 : s->idle_steps + 1;
    s->longest_step = trial->h > s->longest_step ? trial->h : s->longest_step;
    s->time_covered += trial->h;
    s->steps++;
    if (has_neighbour(s, CHEAPER) && has_fallen_behind(s))
        give_up_bdf(s);
    else if (has_neighbour(s, CHEAPER) && s->idle_steps >= s->retry_interval[s->method])
        switch_to_cheaper(s);
    else
        count_step(s, weight_of(s, trial), trial->h, trial->time_left);
}

void nsfd_switch_for_rejections(nsfd_switching *s, double h) {
    s->struggles += FIRST_SWITCH_THRESHOLD;
    if (!has_neighbour(s, DEARER) || s->struggles < s->switch_threshold[s->method])
        return;
    switch_to_dearer(s, h);
    s->retry_interval[s->method] = doubled(s->retry_interval[s->method]);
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
