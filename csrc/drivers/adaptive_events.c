/* Adaptive steps that hold an event. Each is searched on its dense output and cut at the crossing,
 * so that outputs, summaries and the past see only a shorter step that ends at a stop. */
#include "drivers/adaptive_worker.h"

enum { SCANNED_INTERVALS = 16, BISECTIONS = 48, DEGREE = NSFD_SCREENED_POINTS - 1 };
/* The step after an event is at most this many times the time since the last stop. Otherwise it
 * would keep growing over events that crowd together, until it could not resolve them. */
static const double LONGEST_RESTART = 16;

static const nsfd_trigger_slots *slots_of(const nsfd_adaptive_worker *w) {
    return &w->program->hybrid.triggers;
}

static nsfd_search *search_of(const nsfd_adaptive_worker *w, int lane) {
    return &w->hybrid.triggers.lanes[lane].search;
}

static double time_inside(const nsfd_adaptive_worker *w, int lane, double theta) {
    double start = *nsfd_at(w, w->program->time, lane),
           end = *nsfd_variable(w, NSFD_LANE_STEP_END, lane);
    return theta < 1 ? fmin(start + theta * (end - start), end) : end;
}

/* Sets the time and the state of the lane's next look. */
static void aim_look(nsfd_adaptive_worker *w, int lane, double theta) {
    const nsfd_trigger_slots *slots = slots_of(w);
    double time = time_inside(w, lane, theta), end = *nsfd_variable(w, NSFD_LANE_STEP_END, lane);
    if (end == *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane))
        time = fmin(time, nsfd_last_stage_time(*nsfd_at(w, w->program->time, lane), end));
    *nsfd_at(w, slots->time, lane) = fmax(time, *nsfd_at(w, slots->earliest, lane));
    nsfd_point_inside(w, lane, theta, w->point);
    for (int32_t i = 0; i < w->program->size; i++)
        *nsfd_at(w, slots->state + i, lane) = w->point[i];
    w->work += (size_t)w->program->rows;
}

/* Whether the polynomial with these Bernstein coefficients rises at theta. */
static bool rises(const double *b, double theta) {
    double d[DEGREE];
    for (int k = 0; k < DEGREE; k++)
        d[k] = b[k + 1] - b[k];
    for (int count = DEGREE - 1; count; count--) /* de Casteljau's algorithm */
        for (int k = 0; k < count; k++)
            d[k] += theta * (d[k + 1] - d[k]);
    return d[0] > 0;
}

/* Its first turning point after `from`, or 1. */
static double next_turn(const double *b, double from) {
    for (int k = (int)(from * SCANNED_INTERVALS); k < SCANNED_INTERVALS; k++) {
        double low = (double)k / SCANNED_INTERVALS, high = (double)(k + 1) / SCANNED_INTERVALS;
        bool rises_at_low = rises(b, low);
        if (rises(b, high) == rises_at_low)
            continue;
        for (int bisection = 0; bisection < BISECTIONS; bisection++) {
            double middle = (low + high) / 2;
            *(rises(b, middle) == rises_at_low ? &low : &high) = middle;
        }
        if (high > from)
            return high;
    }
    return 1;
}

/* The next point to look at: a gap that may cross 0 more than once is monotone up to there. */
static double next_sample(const nsfd_adaptive_worker *w, int lane, double from) {
    int32_t count = slots_of(w)->comparison_count;
    double sample = 1;
    for (int32_t c = 0; c < count; c++) {
        double b[NSFD_SCREENED_POINTS];
        int changes = 0;
        for (int k = 0; k < NSFD_SCREENED_POINTS; k++) {
            b[k] = *nsfd_at(w, w->program->bernstein + k * count + c, lane);
            changes += k && (b[k] == 0 || b[k - 1] == 0 || (b[k] > 0) != (b[k - 1] > 0));
        }
        if (changes > 1)
            sample = fmin(sample, next_turn(b, from));
    }
    return sample;
}

/* The dense output of the shorter step is the same polynomial. */
static void cut_step(nsfd_adaptive_worker *w, int lane, double theta) {
    const nsfd_adaptive_program *program = w->program;
    double time = time_inside(w, lane, theta);
    nsfd_point_inside(w, lane, theta, w->point);
    for (int32_t i = 0; theta < 1 && i < program->rows; i++) {
        nsfd_dense_step row = nsfd_step_of_row(w, i, lane);
        *nsfd_at(w, program->in_hand.y + i, lane) = w->point[i];
        *nsfd_at(w, program->end_rhs + i, lane) = nsfd_dense_slope(row, theta) / row.h;
        *nsfd_at(w, program->quartic + i, lane) *= theta * theta * theta * theta;
    }
    *nsfd_at(w, program->h, lane) = time - *nsfd_at(w, program->time, lane);
    *nsfd_variable(w, NSFD_LANE_STEP_END, lane) = *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane) =
        time;
    double *proposed = nsfd_variable(w, NSFD_LANE_PROPOSED_STEP, lane);
    *proposed =
        fmin(*proposed, LONGEST_RESTART * fabs(time - *nsfd_at(w, slots_of(w)->earliest, lane)));
    *nsfd_variable(w, NSFD_LANE_ATTENTION, lane) = -1;
}

/* Gives whether the lane needs another look. */
static bool take_look(nsfd_adaptive_worker *w, int lane) {
    nsfd_search *search = search_of(w, lane);
    nsfd_finding finding = nsfd_continue_search(&w->hybrid.triggers, lane);
    if (finding == NSFD_FIRES) {
        cut_step(w, lane, search->high);
        return false;
    }
    if (finding == NSFD_NOTHING_FIRES) {
        if (search->low >= 1)
            return false;
        search->trial = next_sample(w, lane, search->low);
    }
    aim_look(w, lane, search->trial);
    return true;
}

void nsfd_cut_at_events(nsfd_adaptive_worker *w) {
    const double *unsettled = nsfd_at(w, slots_of(w)->unsettled, 0);
    int lanes[NSFD_ADAPTIVE_WIDEST], count = 0;
    nsfd_run_routine(w, NSFD_ADAPTIVE_SCREEN);
    for (int lane = 0; lane < w->base.block.width; lane++)
        if (unsettled[lane] < 0) {
            lanes[count++] = lane;
            aim_look(w, lane, 0);
        }
    if (count)
        nsfd_run_routine(w, NSFD_ADAPTIVE_LOOK);
    for (const int *lane = lanes; lane < lanes + count; lane++) {
        nsfd_begin_search(&w->hybrid.triggers, *lane, *nsfd_at(w, w->program->time, *lane),
                          *nsfd_at(w, w->program->h, *lane));
        aim_look(w, *lane, search_of(w, *lane)->trial = next_sample(w, *lane, 0));
    }
    while (count) {
        nsfd_run_routine(w, NSFD_ADAPTIVE_LOOK);
        int searching = 0;
        for (int k = 0; k < count; k++)
            if (take_look(w, lanes[k]))
                lanes[searching++] = lanes[k];
        count = searching;
    }
}

bool nsfd_stop_short_of_event(nsfd_adaptive_worker *w, int lane) {
    if (!slots_of(w)->count)
        return false;
    aim_look(w, lane, 1);
    nsfd_run_routine(w, NSFD_ADAPTIVE_LOOK);
    if (!nsfd_trigger_early(&w->hybrid.triggers, lane))
        return false;
    *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane) = *nsfd_at(w, w->program->time, lane);
    return true;
}
