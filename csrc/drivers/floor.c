/* Compartments too small to follow. A decay keeps its relative accuracy down to the floor, and has
 * then underflowed: it is 0 in the outputs, and in the state once nothing is about to refill it.
 *
 * What is below the floor, or below its absolute tolerance, may come back wrong or not at all. The
 * driver only notes which members to doubt; nsfd/_solver/troughs.py examines them. */
#include "drivers/adaptive_worker.h"

/* Within this factor of the floor, a compartment may reach it before the next review, or feed one
 * that is below it. */
static const double NEAR = 1e40;
/* Reviews are far apart, so a dip below an absolute tolerance is noted from some way above it. */
static const double DIP = 30, COMEBACK = 100;

static double floor_of(const nsfd_adaptive_worker *w, int lane) {
    double scale = *nsfd_variable(w, NSFD_LANE_SCALE, lane);
    return NSFD_FLOOR * (scale < NSFD_LARGEST_SCALE ? scale : NSFD_LARGEST_SCALE) +
           NSFD_LEAST_FLOOR;
}

static double absolute_tolerance(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    double atol = *nsfd_at(w, w->program->atol + i, lane);
    if (w->program->is_signed)
        return atol + NSFD_SIGNED_FLOOR * *nsfd_variable(w, NSFD_LANE_SCALE, lane);
    return atol;
}

static void watch_tolerance(nsfd_adaptive_worker *w, int32_t i, int lane, double size) {
    nsfd_lane *s = &w->lanes[lane];
    double atol = absolute_tolerance(w, i, lane);
    uint64_t bit = UINT64_C(1) << (i % 64);
    if (size > 0 && size < DIP * atol)
        s->dips |= bit;
    else if ((s->dips & bit) && size > COMEBACK * atol)
        s->came_back = true;
}

void nsfd_watch_start(nsfd_adaptive_worker *w, int lane) {
    double level = floor_of(w, lane);
    for (int32_t i = 0; i < w->program->size; i++) {
        double size = fabs(*nsfd_at(w, w->program->state + i, lane));
        w->lanes[lane].underflowed |= size > 0 && size < level;
        watch_tolerance(w, i, lane, size);
    }
}

void nsfd_watch_step(nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_lane *s = &w->lanes[lane];
    double level = floor_of(w, lane);
    bool underflows = false, is_active = false;
    s->nears_floor = false;
    for (int32_t i = 0; i < program->size; i++) {
        double before = fabs(*nsfd_at(w, program->state + i, lane)),
               after = fabs(*nsfd_at(w, program->attempts[NSFD_EXPLICIT].y + i, lane));
        watch_tolerance(w, i, lane, after);
        if (after > NEAR * level)
            continue;
        s->nears_floor |= after < before;
        underflows |= after < before && after < level;
        is_active |= after > before || after >= level;
    }
    s->underflowed |= underflows;
    s->must_flush = underflows && !is_active;
}

static void flush(double *value, double level) {
    if (fabs(*value) < level)
        *value = 0;
}

void nsfd_flush_state(nsfd_adaptive_worker *w, int lane) {
    for (int32_t i = 0; i < w->program->size; i++)
        flush(nsfd_at(w, w->program->state + i, lane), floor_of(w, lane));
    w->lanes[lane].must_flush = false;
    nsfd_invalidate_rhs(w, lane);
}

static void flush_outputs(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    double *row = w->run->x + w->lanes[lane].member * w->run->time_count * program->rows;
    double level = floor_of(w, lane);
    for (int64_t k = 0; k < w->run->time_count; k++, row += program->rows)
        for (int32_t i = 0; i < program->size; i++)
            flush(&row[i], level);
}

void nsfd_watch_end(nsfd_adaptive_worker *w, int lane) {
    const nsfd_lane *s = &w->lanes[lane];
    if (!s->underflowed && !s->dips)
        return;
    if (s->underflowed) {
        nsfd_flush_state(w, lane);
        flush_outputs(w, lane);
    }
    int32_t size = w->program->size;
    double *troughs = w->plan->troughs + s->member * NSFD_TROUGH_ROWS * size;
    double *state = troughs + NSFD_TROUGH_STATE * size,
           *levels = troughs + NSFD_TROUGH_LEVELS * size;
    for (int32_t i = 0; i < size; i++) {
        state[i] = *nsfd_at(w, w->program->state + i, lane);
        levels[i] = floor_of(w, lane) + absolute_tolerance(w, i, lane);
        watch_tolerance(w, i, lane, fabs(state[i]));
    }
    w->plan->doubts[s->member] = s->underflowed || s->came_back ? NSFD_DOUBT_RUN : NSFD_DOUBT_END;
}
