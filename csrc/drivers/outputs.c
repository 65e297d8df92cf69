/* Outputs inside an adaptive step. Explicit and BDF steps have their dense output. A point inside a
 * Patankar step is a shorter step from the same start. */
#include "drivers/adaptive_worker.h"

/* A share of the state's size. Unlike an error in a step, one in an output does not add up. */
static const double UNSEEN_IN_OUTPUT = 1e-14;

static double start_of(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    return *nsfd_at(w, nsfd_row_slot(w->program, i), lane);
}

static double end_of(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    return *nsfd_at(w, w->program->in_hand.y + i, lane);
}

static double length_of(const nsfd_adaptive_worker *w, int lane) {
    return *nsfd_variable(w, NSFD_LANE_STEP_END, lane) - *nsfd_at(w, w->program->time, lane);
}

static inline nsfd_dense_step dense_step_of(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    return (nsfd_dense_step){.x = start_of(w, i, lane),
                             .y = end_of(w, i, lane),
                             .h = length_of(w, lane),
                             .f0 = *nsfd_at(w, w->program->rhs + i, lane),
                             .f1 = *nsfd_at(w, w->program->end_rhs + i, lane),
                             .quartic = *nsfd_at(w, w->program->quartic + i, lane)};
}

nsfd_dense_step nsfd_step_of_row(const void *worker, int32_t i, int lane) {
    return dense_step_of(worker, i, lane);
}

static double on_chord(const nsfd_adaptive_worker *w, int32_t i, int lane, double theta) {
    return nsfd_on_chord(dense_step_of(w, i, lane), theta);
}

/* Whether an output is before the step's end. One at a stop waits for the pulses there. */
static bool is_due(const nsfd_adaptive_worker *w, int lane, int64_t output) {
    double step_end = *nsfd_variable(w, NSFD_LANE_STEP_END, lane);
    bool stops = step_end == *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane);
    return output < w->run->time_count &&
           w->run->times[output] < (stops ? nsfd_instant_start(step_end) : step_end);
}

/* Mixes in the least share of the chord that leaves nothing negative. One share serves all rows, so
 * totals are kept. But a row that no total would miss takes its chord alone, or its noise would
 * cost all the others their order. */
static void restore_sign(const nsfd_adaptive_worker *w, int lane, double theta, double *row) {
    double kept = 1;
    for (int32_t i = 0; i < w->program->size; i++) {
        if (!(row[i] < 0))
            continue;
        double chord = on_chord(w, i, lane, theta);
        if (chord - row[i] < nsfd_negligible(w, i, lane, UNSEEN_IN_OUTPUT))
            row[i] = chord;
        else
            kept = fmin(kept, chord / (chord - row[i]) * (1 - 1e-12)); /* less, for rounding */
    }
    for (int32_t i = 0; i < w->program->rows; i++) {
        double chord = on_chord(w, i, lane, theta);
        row[i] = chord + kept * (row[i] - chord);
    }
}

void nsfd_point_inside(const nsfd_adaptive_worker *w, int lane, double theta, double *row) {
    bool negative = false;
    for (int32_t i = 0; i < w->program->rows; i++) {
        row[i] = theta < 1 ? nsfd_dense_at(NULL, dense_step_of(w, i, lane), theta).value
                           : end_of(w, i, lane);
        negative |= row[i] < 0 && i < w->program->size;
    }
    if (negative && theta < 1 && !w->program->is_signed)
        restore_sign(w, lane, theta, row);
}

void nsfd_interpolate(nsfd_adaptive_worker *w, int lane) {
    const nsfd_adaptive_program *program = w->program;
    nsfd_lane *s = &w->lanes[lane];
    int64_t count = 0;
    while (is_due(w, lane, s->output + count))
        count++;
    if (!count)
        return;
    const double *times = w->run->times + s->output;
    double *out = nsfd_output_row(w, s), t = *nsfd_at(w, program->time, lane),
           per_time = 1 / length_of(w, lane);
    bool negative = false;
    for (int32_t i = 0; i < program->rows; i++) {
        nsfd_dense_step row = dense_step_of(w, i, lane);
        for (int64_t k = 0; k < count; k++) {
            double value = nsfd_dense_at(NULL, row, (times[k] - t) * per_time).value;
            out[k * program->rows + i] = value;
            negative |= value < 0 && i < program->size;
        }
    }
    for (int64_t k = 0; negative && !program->is_signed && k < count; k++)
        restore_sign(w, lane, fmax(0, fmin(1, (times[k] - t) * per_time)), out + k * program->rows);
    s->output += count;
}

/* A withdrawal can overdraw the shorter step alone; the chord cannot. */
static double shorter_step(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    const nsfd_attempt *attempt = &w->program->patankar;
    bool admissible =
        *nsfd_at(w, attempt->lowest, lane) >= 0 && *nsfd_at(w, attempt->error, lane) < INFINITY;
    return admissible ? *nsfd_at(w, attempt->y + i, lane)
                      : on_chord(w, i, lane, *nsfd_at(w, w->program->h, lane) / length_of(w, lane));
}

void nsfd_step_to_outputs(nsfd_adaptive_worker *w) {
    for (;;) {
        int waiting[NSFD_ADAPTIVE_WIDEST], count = 0;
        for (int lane = 0; lane < w->base.block.width; lane++) {
            const nsfd_lane *s = &w->lanes[lane];
            if (nsfd_is_using(s, NSFD_PATANKAR) && *nsfd_variable(w, NSFD_LANE_ACCEPTED, lane) &&
                is_due(w, lane, s->output)) {
                *nsfd_at(w, w->program->h, lane) =
                    fmax(0, w->run->times[s->output] - *nsfd_at(w, w->program->time, lane));
                waiting[count++] = lane;
            }
        }
        if (!count)
            return;
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_PATANKAR);
        for (int k = 0; k < count; k++) {
            int lane = waiting[k];
            double *row = nsfd_output_row(w, &w->lanes[lane]);
            for (int32_t i = 0; i < w->program->rows; i++)
                row[i] = shorter_step(w, i, lane);
            *nsfd_at(w, w->program->h, lane) = length_of(w, lane);
            w->lanes[lane].output++;
        }
    }
}

/* The cubic through the ends and the points at a third and two thirds. With the changes d1, d2 and
 * d3 from the start to those times, its derivatives at the ends are
 *
 *     h f0 = 9 d1 - 4.5 d2 + d3,    h f1 = 4.5 d1 - 9 d2 + 5.5 d3. */
void nsfd_fit_dense_output(nsfd_adaptive_worker *w) {
    const nsfd_adaptive_program *program = w->program;
    for (int third = 1; third <= 2; third++) {
        for (int lane = 0; lane < w->base.block.width; lane++)
            if (nsfd_is_using(&w->lanes[lane], NSFD_PATANKAR))
                *nsfd_at(w, program->h, lane) = third * length_of(w, lane) / 3;
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + NSFD_PATANKAR);
        for (int lane = 0; lane < w->base.block.width; lane++) {
            if (!nsfd_is_using(&w->lanes[lane], NSFD_PATANKAR))
                continue;
            double h = length_of(w, lane);
            for (int32_t i = 0; i < program->rows; i++) {
                double x = start_of(w, i, lane), whole = end_of(w, i, lane) - x;
                double part = shorter_step(w, i, lane) - x;
                double *first = nsfd_at(w, program->rhs + i, lane),
                       *last = nsfd_at(w, program->end_rhs + i, lane);
                if (third == 1) {
                    *first = (9 * part + whole) / h;
                    *last = (4.5 * part + 5.5 * whole) / h;
                } else {
                    *first -= 4.5 * part / h;
                    *last -= 9 * part / h;
                }
                *nsfd_at(w, program->quartic + i, lane) = 0;
            }
            *nsfd_at(w, program->h, lane) = h;
        }
    }
}
