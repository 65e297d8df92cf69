/* Compartments too small to follow. A decay keeps its relative accuracy down to the floor, and has
 * then underflowed: it is 0 in the outputs, and in the state once nothing is about to refill it.
 *
 * What is below the floor, or below its absolute tolerance, may come back wrong or not at all. The
 * driver only notes which members to doubt; nsfd/_troughs.py examines them. */
#include "drivers/crew.h"

/* Within this factor of the floor, a compartment may reach it before the next review, or feed one
 * that is below it. */
static const double NEAR = 1e40;
/* Reviews are far apart, so a dip below an absolute tolerance is noted from some way above it. */
static const double DIP = 30, COMEBACK = 100;

static double floor_of(const nsfd_crew *c, int lane) {
    double scale = *nsfd_variable(c, NSFD_LANE_SCALE, lane);
    return NSFD_FLOOR * (scale < NSFD_LARGEST_SCALE ? scale : NSFD_LARGEST_SCALE) +
           NSFD_LEAST_FLOOR;
}

static double absolute_tolerance(const nsfd_crew *c, int32_t i, int lane) {
    double atol = *nsfd_at(c, c->pair->atol + i, lane);
    if (c->pair->is_signed)
        return atol + NSFD_SIGNED_FLOOR * *nsfd_variable(c, NSFD_LANE_SCALE, lane);
    return atol;
}

static void watch_tolerance(nsfd_crew *c, int32_t i, int lane, double size) {
    nsfd_lane *s = &c->lanes[lane];
    double atol = absolute_tolerance(c, i, lane);
    uint64_t bit = UINT64_C(1) << i % 64;
    if (size > 0 && size < DIP * atol)
        s->dips |= bit;
    else if (s->dips & bit && size > COMEBACK * atol)
        s->came_back = true;
}

void nsfd_watch_start(nsfd_crew *c, int lane) {
    double level = floor_of(c, lane);
    for (int32_t i = 0; i < c->pair->size; i++) {
        double size = fabs(*nsfd_at(c, c->pair->state + i, lane));
        c->lanes[lane].underflowed |= size > 0 && size < level;
        watch_tolerance(c, i, lane, size);
    }
}

void nsfd_watch_step(nsfd_crew *c, int lane) {
    const nsfd_pair *pair = c->pair;
    nsfd_lane *s = &c->lanes[lane];
    double level = floor_of(c, lane);
    bool sinks = false, stirs = false;
    s->nears_floor = false;
    for (int32_t i = 0; i < pair->size; i++) {
        double before = fabs(*nsfd_at(c, pair->state + i, lane)),
               after = fabs(*nsfd_at(c, pair->attempts[NSFD_EXPLICIT].y + i, lane));
        watch_tolerance(c, i, lane, after);
        if (after > NEAR * level)
            continue;
        s->nears_floor |= after < before;
        sinks |= after < before && after < level;
        stirs |= after > before || after >= level;
    }
    s->underflowed |= sinks;
    s->must_flush = sinks && !stirs;
}

static void flush(double *value, double level) {
    if (fabs(*value) < level)
        *value = 0;
}

void nsfd_flush_state(nsfd_crew *c, int lane) {
    for (int32_t i = 0; i < c->pair->size; i++)
        flush(nsfd_at(c, c->pair->state + i, lane), floor_of(c, lane));
    c->lanes[lane].must_flush = false;
    nsfd_forget_slope(c, lane);
}

static void flush_outputs(const nsfd_crew *c, int lane) {
    const nsfd_pair *pair = c->pair;
    double *row = c->run->x + c->lanes[lane].member * c->run->time_count * pair->rows;
    double level = floor_of(c, lane);
    for (int64_t k = 0; k < c->run->time_count; k++, row += pair->rows)
        for (int32_t i = 0; i < pair->size; i++)
            flush(&row[i], level);
}

void nsfd_watch_end(nsfd_crew *c, int lane) {
    const nsfd_lane *s = &c->lanes[lane];
    if (!s->underflowed && !s->dips)
        return;
    if (s->underflowed) {
        nsfd_flush_state(c, lane);
        flush_outputs(c, lane);
    }
    int32_t size = c->pair->size;
    double *state = c->plan->troughs + s->member * 2 * size, *levels = state + size;
    for (int32_t i = 0; i < size; i++) {
        state[i] = *nsfd_at(c, c->pair->state + i, lane);
        levels[i] = floor_of(c, lane) + absolute_tolerance(c, i, lane);
        watch_tolerance(c, i, lane, fabs(state[i]));
    }
    c->plan->doubts[s->member] = s->underflowed || s->came_back ? NSFD_DOUBT_RUN : NSFD_DOUBT_END;
}
