#include "drivers/triggers.h"

#include "array.h"
#include "instant.h"

/* A crossing is located to this share of the time, or of the step if that is more. */
static const double RESOLUTION = 4e-15;
/* Firings of one trigger are close if they are this share of the time since the start apart. */
static const double CLOSE = 1e-9, MOST_FIRINGS = 1e7;
enum {
    LOOKS_TO_HALVE = 4,
    MOST_NUDGES = 6,
    MOST_ROUNDS = 1000, /* besides one for each trigger */
    MOST_CLOSE_FIRINGS = 3,
    FIRINGS_IN_A_WINDOW = 10000,
};

bool nsfd_triggers_init(nsfd_triggers *t, const nsfd_trigger_slots *slots, const nsfd_block *block,
                        double start, double end) {
    *t = (nsfd_triggers){slots, block, start, end, NULL};
    if (!slots->count)
        return true;
    size_t width = (size_t)block->width, count = (size_t)slots->count,
           gaps = (size_t)slots->comparison_count;
    t->lanes = (nsfd_lane_triggers *)NSFD_NEW(
        char,
        width * (sizeof *t->lanes + count * sizeof(nsfd_trigger) + 2 * gaps * sizeof(double)));
    if (!t->lanes)
        return false;
    nsfd_trigger *triggers = (nsfd_trigger *)(t->lanes + width);
    double *numbers = (double *)(triggers + width * count);
    for (size_t lane = 0; lane < width; lane++)
        t->lanes[lane] = (nsfd_lane_triggers){.triggers = triggers + lane * count,
                                              .low_gaps = numbers + 2 * lane * gaps,
                                              .high_gaps = numbers + (2 * lane + 1) * gaps};
    return true;
}

void nsfd_triggers_free(nsfd_triggers *t) {
    free(t->lanes);
}

void nsfd_reset_triggers(const nsfd_triggers *t, int lane) {
    if (!t->lanes)
        return;
    nsfd_lane_triggers *own = &t->lanes[lane];
    for (int32_t k = 0; k < t->slots->count; k++)
        own->triggers[k] = (nsfd_trigger){.last_firing = -INFINITY};
    own->window_start = t->start;
    own->firings_in_window = 0;
    nsfd_lanes(t->block, t->slots->earliest)[lane] = t->start;
}

static double *slot(const nsfd_triggers *t, int32_t first, int32_t k, int lane) {
    return nsfd_lanes(t->block, first + k) + lane;
}

static bool is_seen_true(const nsfd_triggers *t, int32_t k, int lane) {
    return fabs(*slot(t, t->slots->conditions, k, lane)) > 0;
}

static bool holds(const nsfd_triggers *t, int32_t c, double gap) {
    return t->slots->comparisons[c].is_strict ? gap > 0 : gap >= 0;
}

static bool has_changed(const nsfd_triggers *t, int32_t c, int lane, double gap) {
    return holds(t, c, gap) != (*slot(t, t->slots->holds, c, lane) != 0);
}

/* Whether a trigger may become true between the low end and a point with these gaps. Two of its
 * comparisons may have opened and closed a window. */
static bool may_open(const nsfd_triggers *t, int lane, const double *gaps, ptrdiff_t stride) {
    int32_t last_changed = NSFD_NO_TRIGGER;
    for (int32_t c = 0; c < t->slots->comparison_count; c++) {
        if (!has_changed(t, c, lane, gaps[c * stride]))
            continue;
        if (t->slots->comparisons[c].trigger == last_changed)
            return true;
        last_changed = t->slots->comparisons[c].trigger;
    }
    return false;
}

static bool is_seen_to_fire(const nsfd_triggers *t, int lane) {
    for (int32_t k = 0; k < t->slots->count; k++)
        if (is_seen_true(t, k, lane) && !t->lanes[lane].triggers[k].is_true)
            return true;
    return false;
}

static bool fires_at_high(const nsfd_triggers *t, int lane) {
    const nsfd_trigger *triggers = t->lanes[lane].triggers;
    for (int32_t k = 0; k < t->slots->count; k++)
        if (triggers[k].is_true_at_high && !triggers[k].is_true)
            return true;
    return false;
}

static void take_look_as_low(const nsfd_triggers *t, int lane) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    for (int32_t c = 0; c < t->slots->comparison_count; c++) {
        own->low_gaps[c] = *slot(t, t->slots->gaps, c, lane);
        *slot(t, t->slots->holds, c, lane) = holds(t, c, own->low_gaps[c]);
    }
    for (int32_t k = 0; k < t->slots->count; k++)
        own->triggers[k].is_true = is_seen_true(t, k, lane);
}

static void take_look_as_high(const nsfd_triggers *t, int lane) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    for (int32_t c = 0; c < t->slots->comparison_count; c++)
        own->high_gaps[c] = *slot(t, t->slots->gaps, c, lane);
    for (int32_t k = 0; k < t->slots->count; k++)
        own->triggers[k].is_true_at_high = is_seen_true(t, k, lane);
}

static void take_high_as_low(const nsfd_triggers *t, int lane) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    for (int32_t c = 0; c < t->slots->comparison_count; c++) {
        own->low_gaps[c] = own->high_gaps[c];
        *slot(t, t->slots->holds, c, lane) = holds(t, c, own->low_gaps[c]);
    }
    for (int32_t k = 0; k < t->slots->count; k++)
        own->triggers[k].is_true = own->triggers[k].is_true_at_high;
    own->search.low = own->search.high;
}

static void make_pending(const nsfd_triggers *t, int lane) {
    nsfd_trigger *triggers = t->lanes[lane].triggers;
    for (int32_t k = 0; k < t->slots->count; k++)
        triggers[k].is_pending = triggers[k].is_true_at_high && !triggers[k].is_true;
}

void nsfd_begin_search(const nsfd_triggers *t, int lane, double time, double h) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    own->search = (nsfd_search){.resolution = RESOLUTION * (1 + fabs(time) / h), .trial = 1};
    for (int32_t c = 0; c < t->slots->comparison_count; c++)
        own->low_gaps[c] = *slot(t, t->slots->gaps, c, lane);
}

/* The earliest zero of a secant, by the Illinois method of Dowell and Jarratt, "A modified regula
 * falsi method for computing the root of an equation" (1971). Bisection is its safeguard. */
static double next_trial(const nsfd_triggers *t, int lane) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    nsfd_search *s = &own->search;
    double width = s->high - s->low, share = INFINITY;
    for (int32_t c = 0; c < t->slots->comparison_count; c++)
        if (has_changed(t, c, lane, own->high_gaps[c])) {
            double low = s->low_weight * fabs(own->low_gaps[c]);
            share = fmin(share, low / (low + s->high_weight * fabs(own->high_gaps[c])));
        }
    bool is_slow = false;
    if (++s->looks % LOOKS_TO_HALVE == 0) {
        is_slow = width > s->checked_width / 2;
        s->checked_width = width;
    }
    double step = (is_slow || !(share <= 1) ? 0.5 : share) * width, margin = s->resolution / 2;
    return s->low + fmax(margin, fmin(step, width - margin));
}

static void weigh_ends(nsfd_search *s, bool moves_high) {
    if (!s->has_bracket) {
        s->low_weight = s->high_weight = s->checked_width = 1;
    } else if (moves_high) {
        s->high_weight = 1;
        s->low_weight *= s->has_moved_high ? 0.5 : 1;
    } else {
        s->low_weight = 1;
        s->high_weight *= s->has_moved_high ? 1 : 0.5;
    }
    s->has_moved_high = moves_high;
}

/* The high end lies exactly on the level of a comparison that has held all along, as I <= L does
 * where I >= L fires. That one would then be seen to fail, or not, by the luck of rounding. */
static bool is_on_a_level(const nsfd_triggers *t, int lane) {
    const nsfd_lane_triggers *own = &t->lanes[lane];
    for (int32_t c = 0; c < t->slots->comparison_count; c++)
        if (own->high_gaps[c] == 0 && !has_changed(t, c, lane, 0) && holds(t, c, 0))
            for (int32_t other = 0; other < t->slots->comparison_count; other++)
                if (own->high_gaps[other] == 0 && has_changed(t, other, lane, 0))
                    return true;
    return false;
}

nsfd_finding nsfd_continue_search(const nsfd_triggers *t, int lane) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    nsfd_search *s = &own->search;
    bool moves_high = is_seen_to_fire(t, lane) ||
                      may_open(t, lane, slot(t, t->slots->gaps, 0, lane), t->block->width);
    weigh_ends(s, moves_high);
    if (moves_high) {
        take_look_as_high(t, lane);
        s->high = s->trial;
        s->has_bracket = true;
    } else {
        take_look_as_low(t, lane);
        s->low = s->trial;
    }
    if (!s->has_bracket)
        return NSFD_NOTHING_FIRES;
    bool is_narrow = s->high - s->low <= s->resolution, fires = fires_at_high(t, lane);
    if (fires && is_narrow && s->high < 1 && s->nudges++ < MOST_NUDGES && is_on_a_level(t, lane)) {
        s->trial = fmin(s->high + s->resolution, 1);
        s->resolution *= 3;
        return NSFD_LOOK_AGAIN;
    }
    if (fires && is_narrow) {
        make_pending(t, lane);
        return NSFD_FIRES;
    }
    if (!fires && (is_narrow || !may_open(t, lane, own->high_gaps, 1))) {
        take_high_as_low(t, lane);
        s->has_bracket = false;
        return NSFD_NOTHING_FIRES;
    }
    s->trial = next_trial(t, lane);
    return NSFD_LOOK_AGAIN;
}

bool nsfd_trigger_early(const nsfd_triggers *t, int lane) {
    take_look_as_high(t, lane);
    make_pending(t, lane);
    return fires_at_high(t, lane);
}

bool nsfd_is_crossing(const nsfd_triggers *t, int lane, int32_t c) {
    const nsfd_lane_triggers *own = &t->lanes[lane];
    return own->triggers[t->slots->comparisons[c].trigger].is_pending &&
           has_changed(t, c, lane, own->high_gaps[c]);
}

bool nsfd_select_firings(const nsfd_triggers *t, int lane, int32_t fires) {
    bool any = false;
    for (int32_t k = 0; k < t->slots->count; k++) {
        nsfd_trigger *trigger = &t->lanes[lane].triggers[k];
        bool does_fire = trigger->is_pending || (is_seen_true(t, k, lane) && !trigger->is_true);
        *slot(t, fires, k, lane) = does_fire;
        trigger->is_pending = false;
        any |= does_fire;
    }
    take_look_as_low(t, lane);
    return any;
}

/* Firings go on without end at one instant, or at times that crowd together, as a bouncing ball's
 * do, or at a pace at which the rest of the span would need too many. */
bool nsfd_count_firing(const nsfd_triggers *t, int lane, int32_t k, double time, int round) {
    nsfd_lane_triggers *own = &t->lanes[lane];
    nsfd_trigger *trigger = &own->triggers[k];
    double interval = time - trigger->last_firing;
    trigger->last_firing = time;
    if (round && !interval)
        return round < MOST_ROUNDS + t->slots->count;
    bool is_close = interval <= fmax(CLOSE * (time - t->start), NSFD_SAME_INSTANT * fabs(time));
    trigger->close_firings = is_close ? trigger->close_firings + 1 : 0;
    if (trigger->close_firings == MOST_CLOSE_FIRINGS)
        return false;
    if (++own->firings_in_window < FIRINGS_IN_A_WINDOW + t->slots->count)
        return true;
    double covered = time - own->window_start;
    own->window_start = time;
    own->firings_in_window = 0;
    return FIRINGS_IN_A_WINDOW * (t->end - time) <= MOST_FIRINGS * covered;
}
