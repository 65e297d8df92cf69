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
/* A compartment that fills from empty rises as a power of time, at most this one. Over the first
 * share of the span, it is too far below its atol for its rise to mean anything. */
static const double STEEPEST_FILLING = 20, EARLY = 0.01;

enum { SAMPLES_IN_SPAN = 200 };

static double absolute_tolerance(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    double atol = *nsfd_at(w, w->program->atol + i, lane);
    if (w->program->is_signed)
        return atol + NSFD_SIGNED_FLOOR * *nsfd_variable(w, NSFD_LANE_SCALE, lane);
    return atol;
}

/* Gives whether the compartment has come back from a dip. */
static bool watch_tolerance(nsfd_adaptive_worker *w, int32_t i, int lane, double size) {
    nsfd_lane *s = &w->lanes[lane];
    double atol = absolute_tolerance(w, i, lane);
    if (size > 0 && size < DIP * atol) {
        s->courses[i] = NSFD_HAS_DIPPED;
        s->has_dips = true;
        return false;
    }
    bool has_dipped = s->courses[i] == NSFD_HAS_DIPPED;
    if (size <= (has_dipped ? COMEBACK * atol : 0))
        return false;
    s->courses[i] = NSFD_HAS_FILLED;
    return has_dipped;
}

static double *trough_row(const nsfd_adaptive_worker *w, int lane, int row) {
    return w->plan->troughs +
           (w->lanes[lane].member * nsfd_trough_rows(w->base.batch) + row) * (w->program->size + 1);
}

/* What is low is at most `margin` times its absolute tolerance. */
static void note_low_state(nsfd_adaptive_worker *w, int lane, double margin) {
    double *row = trough_row(w, lane, NSFD_TROUGH_STATES + w->lanes[lane].low_states++);
    for (int32_t i = 0; i < w->program->size; i++) {
        double value = *nsfd_at(w, w->program->state + i, lane);
        double level = nsfd_floor_of(w, lane) + margin * absolute_tolerance(w, i, lane);
        row[i] = fabs(value) <= level ? 0 : value;
    }
    row[w->program->size] = *nsfd_at(w, w->program->time, lane);
}

/* Every BDF step is watched, so the states before those show whether what is low grows by itself,
 * or is only refilled. That spares a second run. One row is kept for the last state. */
static void note_step(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    if (s->method != NSFD_BDF ||
        NSFD_TROUGH_STATES + s->low_states + 1 == nsfd_trough_rows(w->base.batch))
        s->lacks_low_states = true;
    if (s->lacks_low_states)
        return;
    note_low_state(w, lane, COMEBACK);
    s->next_sample =
        *nsfd_at(w, w->program->time, lane) + (w->plan->end - w->plan->start) / SAMPLES_IN_SPAN;
}

void nsfd_watch_start(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    double level = nsfd_floor_of(w, lane);
    s->next_sample = -INFINITY;
    /* A switch leaves the state as the steps brought it, which may be still filling. */
    if (!w->program->hybrid.has_pulses && *nsfd_at(w, w->program->time, lane) > w->plan->start)
        return;
    for (int32_t i = 0; i < w->program->size; i++) {
        double size = fabs(*nsfd_at(w, w->program->state + i, lane));
        s->has_crossed_floor |= size > 0 && size < level;
        s->lacks_low_states |= watch_tolerance(w, i, lane, size);
    }
    s->underflowed |= s->has_crossed_floor;
}

/* Whether it is on its first way up from 0. A wave out of a seed rises exponentially instead, and
 * so in the end more steeply. */
static bool is_filling(const nsfd_adaptive_worker *w, int32_t i, int lane, double before,
                       double after) {
    if (after >= DIP * absolute_tolerance(w, i, lane) ||
        w->lanes[lane].courses[i] != NSFD_IS_FILLING)
        return false;
    double elapsed = *nsfd_at(w, w->program->time, lane) - w->plan->start,
           h = *nsfd_at(w, w->program->h, lane);
    if (!before || elapsed < EARLY * (w->plan->end - w->plan->start))
        return true;
    return after > before && (after - before) * elapsed < STEEPEST_FILLING * h * before;
}

void nsfd_watch_step(nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_lane *s = &w->lanes[lane];
    double level = nsfd_floor_of(w, lane);
    bool underflows = false, is_active = false, comes_back = false;
    s->nears_floor = false;
    for (int32_t i = 0; i < program->size; i++) {
        double before = fabs(*nsfd_at(w, program->state + i, lane)),
               after = fabs(*nsfd_at(w, program->in_hand.y + i, lane));
        if (!is_filling(w, i, lane, before, after))
            comes_back |= watch_tolerance(w, i, lane, after);
        if (after > NEAR * level)
            continue;
        s->nears_floor |= after < before;
        underflows |= after < before && after < level;
        s->has_crossed_floor |= before >= level && after < level;
        is_active |= after > before || after >= level;
    }
    s->underflowed |= underflows;
    bool is_due = s->method != NSFD_BDF || *nsfd_at(w, program->time, lane) >= s->next_sample;
    if (comes_back || (s->underflowed && is_due))
        note_step(w, lane);
    /* What is refilled to a balance below the floor would be emptied and refilled without end. */
    s->must_flush = underflows && !is_active && s->has_crossed_floor;
}

static void flush(double *value, double level) {
    if (fabs(*value) < level)
        *value = 0;
}

void nsfd_flush_state(nsfd_adaptive_worker *w, int lane) {
    for (int32_t i = 0; i < w->program->size; i++)
        flush(nsfd_at(w, w->program->state + i, lane), nsfd_floor_of(w, lane));
    nsfd_lane *s = &w->lanes[lane];
    s->must_flush = s->has_crossed_floor = s->has_history = false;
    nsfd_invalidate_rhs(w, lane);
}

static void flush_outputs(const nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    double *row = w->run->x + w->lanes[lane].member * w->run->time_count * program->rows;
    double level = nsfd_floor_of(w, lane);
    for (int64_t k = 0; k < w->run->time_count; k++, row += program->rows)
        for (int32_t i = 0; i < program->size; i++)
            flush(&row[i], level);
}

void nsfd_watch_end(nsfd_adaptive_worker *w, int lane) {
    nsfd_lane *s = &w->lanes[lane];
    if (!s->underflowed && !s->has_dips)
        return;
    if (s->underflowed) {
        nsfd_flush_state(w, lane);
        flush_outputs(w, lane);
    }
    double *levels = trough_row(w, lane, NSFD_TROUGH_LEVELS);
    for (int32_t i = 0; i < w->program->size; i++) {
        levels[i] = nsfd_floor_of(w, lane) + absolute_tolerance(w, i, lane);
        s->lacks_low_states |=
            watch_tolerance(w, i, lane, fabs(*nsfd_at(w, w->program->state + i, lane)));
    }
    note_low_state(w, lane, 1);
    for (int row = NSFD_TROUGH_STATES + s->low_states; row < nsfd_trough_rows(w->base.batch); row++)
        trough_row(w, lane, row)[w->program->size] = NAN;
    /* Explicit steps may have gone unwatched. */
    s->lacks_low_states |= s->underflowed && s->method != NSFD_BDF;
    w->plan->doubts[s->member] = s->lacks_low_states ? NSFD_DOUBT_RUN : NSFD_DOUBT_LOW_STATES;
}
