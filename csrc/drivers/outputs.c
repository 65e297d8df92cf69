/* The inside of an adaptive step. The explicit step's polynomial is linear in the stages, so it is
 * conservative. One through stiff slopes would not be accurate, so a point inside a stiff step is a
 * shorter step from the same start. */
#include "drivers/adaptive_worker.h"

static double start_of(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    return *nsfd_at(w, nsfd_row_slot(w->program, i), lane);
}

static double end_of(const nsfd_adaptive_worker *w, int32_t i, int lane) {
    return *nsfd_at(w, w->program->attempts[NSFD_EXPLICIT].y + i, lane);
}

static double on_line(const nsfd_adaptive_worker *w, int32_t i, int lane, double theta) {
    return (1 - theta) * start_of(w, i, lane) + theta * end_of(w, i, lane);
}

static double length_of(const nsfd_adaptive_worker *w, int lane) {
    return *nsfd_variable(w, NSFD_LANE_STEP_END, lane) - *nsfd_at(w, w->program->time, lane);
}

/* Whether an output is before the step's end. One at a stop waits for the pulses there. */
static bool is_due(const nsfd_adaptive_worker *w, int lane, int64_t output) {
    double step_end = *nsfd_variable(w, NSFD_LANE_STEP_END, lane);
    bool stops = step_end == *nsfd_variable(w, NSFD_LANE_NEXT_STOP, lane);
    return output < w->run->time_count &&
           w->run->times[output] < (stops ? nsfd_instant_start(step_end) : step_end);
}

/* Mixes in the least share of the straight line between the step's ends that leaves nothing
 * negative. One share serves all rows, so balance is kept. */
static void restore_sign(const nsfd_adaptive_worker *w, int lane, double theta, double *row) {
    double kept = 1;
    for (int pass = 0; pass < 2; pass++)
        for (int32_t i = 0; i < w->program->rows; i++) {
            double line = on_line(w, i, lane, theta);
            if (pass)
                row[i] = line + kept * (row[i] - line);
            else if (i < w->program->size && row[i] < 0)
                kept = fmin(kept, line / (line - row[i]) * (1 - 1e-12));
        }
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
           h = length_of(w, lane), per_time = 1 / h;
    bool negative = false;
    for (int32_t i = 0; i < program->rows; i++) {
        double x = start_of(w, i, lane), change = end_of(w, i, lane) - x;
        double bend = h * *nsfd_at(w, program->rhs + i, lane) - change;
        double twist = change - h * *nsfd_at(w, program->end_rhs + i, lane) - bend;
        double quartic = *nsfd_at(w, program->quartic + i, lane);
        for (int64_t k = 0; k < count; k++) {
            double theta = (times[k] - t) * per_time, rest = 1 - theta;
            double value = x + theta * (change + rest * (bend + theta * (twist + rest * quartic)));
            out[k * program->rows + i] = value;
            negative |= value < 0;
        }
    }
    for (int64_t k = 0; negative && !program->is_signed && k < count; k++)
        restore_sign(w, lane, fmax(0, fmin(1, (times[k] - t) * per_time)), out + k * program->rows);
    s->output += count;
}

/* A withdrawal can overdraw the shorter step alone; the straight line cannot. */
static double shorter_step(const nsfd_adaptive_worker *w, nsfd_method method, int32_t i, int lane) {
    const nsfd_attempt *attempt = &w->program->attempts[method];
    bool admissible =
        *nsfd_at(w, attempt->lowest, lane) >= 0 && *nsfd_at(w, attempt->error, lane) < INFINITY;
    return admissible ? *nsfd_at(w, attempt->y + i, lane)
                      : on_line(w, i, lane, *nsfd_at(w, w->program->h, lane) / length_of(w, lane));
}

void nsfd_step_to_outputs(nsfd_adaptive_worker *w, nsfd_method method) {
    for (;;) {
        int waiting[NSFD_ADAPTIVE_WIDEST], count = 0;
        for (int lane = 0; lane < w->base.block.width; lane++) {
            const nsfd_lane *s = &w->lanes[lane];
            if (nsfd_is_using(s, method) && *nsfd_variable(w, NSFD_LANE_ACCEPTED, lane) &&
                is_due(w, lane, s->output)) {
                *nsfd_at(w, w->program->h, lane) =
                    fmax(0, w->run->times[s->output] - *nsfd_at(w, w->program->time, lane));
                waiting[count++] = lane;
            }
        }
        if (!count)
            return;
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + (int)method);
        for (int k = 0; k < count; k++) {
            int lane = waiting[k];
            double *row = nsfd_output_row(w, &w->lanes[lane]);
            for (int32_t i = 0; i < w->program->rows; i++)
                row[i] = shorter_step(w, method, i, lane);
            *nsfd_at(w, w->program->h, lane) = length_of(w, lane);
            w->lanes[lane].output++;
        }
    }
}

/* The cubic through the ends and the points at a third and two thirds, by its slopes at the ends.
 */
void nsfd_fit_dense_output(nsfd_adaptive_worker *w, nsfd_method method) {
    const nsfd_adaptive_program *program = w->program;
    for (int third = 1; third <= 2; third++) {
        for (int lane = 0; lane < w->base.block.width; lane++)
            if (nsfd_is_using(&w->lanes[lane], method))
                *nsfd_at(w, program->h, lane) = third * length_of(w, lane) / 3;
        nsfd_run_routine(w, NSFD_ADAPTIVE_ATTEMPT + (int)method);
        for (int lane = 0; lane < w->base.block.width; lane++) {
            if (!nsfd_is_using(&w->lanes[lane], method))
                continue;
            double h = length_of(w, lane);
            for (int32_t i = 0; i < program->rows; i++) {
                double x = start_of(w, i, lane), whole = end_of(w, i, lane) - x;
                double part = shorter_step(w, method, i, lane) - x;
                double *first = nsfd_at(w, program->rhs + i, lane),
                       *last = nsfd_at(w, program->end_rhs + i, lane);
                *first = third == 1 ? (9 * part + whole) / h : *first - 4.5 * part / h;
                *last = third == 1 ? (4.5 * part + 5.5 * whole) / h : *last - 9 * part / h;
                *nsfd_at(w, program->quartic + i, lane) = 0;
            }
            *nsfd_at(w, program->h, lane) = h;
        }
    }
}
