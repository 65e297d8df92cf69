/* The inside of an adaptive step. The explicit step's polynomial is linear in the stages, so it is
 * conservative. One through stiff slopes would not be accurate, so a point inside a stiff step is a
 * shorter step from the same start. */
#include "drivers/crew.h"

static double start_of(const nsfd_crew *c, int32_t i, int lane) {
    return *nsfd_at(c, nsfd_row_slot(c->pair, i), lane);
}

static double end_of(const nsfd_crew *c, int32_t i, int lane) {
    return *nsfd_at(c, c->pair->attempts[NSFD_EXPLICIT].y + i, lane);
}

static double on_line(const nsfd_crew *c, int32_t i, int lane, double theta) {
    return (1 - theta) * start_of(c, i, lane) + theta * end_of(c, i, lane);
}

static double length_of(const nsfd_crew *c, int lane) {
    return *nsfd_variable(c, NSFD_LANE_TARGET, lane) - *nsfd_at(c, c->pair->time, lane);
}

/* Whether an output is before the step's end. One at a stop waits for the pulses there. */
static bool is_due(const nsfd_crew *c, int lane, int64_t output) {
    double target = *nsfd_variable(c, NSFD_LANE_TARGET, lane);
    bool stops = target == *nsfd_variable(c, NSFD_LANE_BARRIER, lane);
    return output < c->run->time_count &&
           c->run->times[output] < (stops ? -nsfd_instant_end(-target) : target);
}

/* Mixes in the least share of the straight line between the step's ends that leaves nothing
 * negative. One share serves all rows, so balance is kept. */
static void restore_sign(const nsfd_crew *c, int lane, double theta, double *row) {
    double kept = 1;
    for (int pass = 0; pass < 2; pass++)
        for (int32_t i = 0; i < c->pair->rows; i++) {
            double line = on_line(c, i, lane, theta);
            if (pass)
                row[i] = line + kept * (row[i] - line);
            else if (i < c->pair->size && row[i] < 0)
                kept = fmin(kept, line / (line - row[i]) * (1 - 1e-12));
        }
}

void nsfd_interpolate(nsfd_crew *c, int lane) {
    const nsfd_pair *pair = c->pair;
    nsfd_lane *s = &c->lanes[lane];
    int64_t count = 0;
    while (is_due(c, lane, s->output + count))
        count++;
    if (!count)
        return;
    const double *times = c->run->times + s->output;
    double *out = nsfd_output_row(c, s), t = *nsfd_at(c, pair->time, lane), h = length_of(c, lane),
           per_time = 1 / h;
    bool negative = false;
    for (int32_t i = 0; i < pair->rows; i++) {
        double x = start_of(c, i, lane), change = end_of(c, i, lane) - x;
        double bend = h * *nsfd_at(c, pair->slope + i, lane) - change;
        double twist = change - h * *nsfd_at(c, pair->new_slope + i, lane) - bend;
        double quartic = *nsfd_at(c, pair->quartic + i, lane);
        for (int64_t k = 0; k < count; k++) {
            double theta = (times[k] - t) * per_time, rest = 1 - theta;
            double value = x + theta * (change + rest * (bend + theta * (twist + rest * quartic)));
            out[k * pair->rows + i] = value;
            negative |= value < 0;
        }
    }
    for (int64_t k = 0; negative && !pair->is_signed && k < count; k++)
        restore_sign(c, lane, fmax(0, fmin(1, (times[k] - t) * per_time)), out + k * pair->rows);
    s->output += count;
}

/* A withdrawal can overdraw the shorter step alone; the straight line cannot. */
static double shorter_step(const nsfd_crew *c, nsfd_method method, int32_t i, int lane) {
    const nsfd_attempt *attempt = &c->pair->attempts[method];
    bool sound =
        *nsfd_at(c, attempt->lowest, lane) >= 0 && *nsfd_at(c, attempt->error, lane) < INFINITY;
    return sound ? *nsfd_at(c, attempt->y + i, lane)
                 : on_line(c, i, lane, *nsfd_at(c, c->pair->h, lane) / length_of(c, lane));
}

void nsfd_step_to_outputs(nsfd_crew *c, nsfd_method method) {
    for (;;) {
        int waiting[NSFD_WIDEST_CREW], count = 0;
        for (int lane = 0; lane < c->worker.block.width; lane++) {
            const nsfd_lane *s = &c->lanes[lane];
            if (nsfd_is_using(s, method) && *nsfd_variable(c, NSFD_LANE_TAKEN, lane) &&
                is_due(c, lane, s->output)) {
                *nsfd_at(c, c->pair->h, lane) =
                    fmax(0, c->run->times[s->output] - *nsfd_at(c, c->pair->time, lane));
                waiting[count++] = lane;
            }
        }
        if (!count)
            return;
        nsfd_crew_run(c, NSFD_PAIR_ATTEMPT + (int)method);
        for (int k = 0; k < count; k++) {
            int lane = waiting[k];
            double *row = nsfd_output_row(c, &c->lanes[lane]);
            for (int32_t i = 0; i < c->pair->rows; i++)
                row[i] = shorter_step(c, method, i, lane);
            *nsfd_at(c, c->pair->h, lane) = length_of(c, lane);
            c->lanes[lane].output++;
        }
    }
}

/* The cubic through the ends and the points at a third and two thirds, by its slopes at the ends.
 */
void nsfd_fit_curves(nsfd_crew *c, nsfd_method method) {
    const nsfd_pair *pair = c->pair;
    for (int third = 1; third <= 2; third++) {
        for (int lane = 0; lane < c->worker.block.width; lane++)
            if (nsfd_is_using(&c->lanes[lane], method))
                *nsfd_at(c, pair->h, lane) = third * length_of(c, lane) / 3;
        nsfd_crew_run(c, NSFD_PAIR_ATTEMPT + (int)method);
        for (int lane = 0; lane < c->worker.block.width; lane++) {
            if (!nsfd_is_using(&c->lanes[lane], method))
                continue;
            double h = length_of(c, lane);
            for (int32_t i = 0; i < pair->rows; i++) {
                double x = start_of(c, i, lane), whole = end_of(c, i, lane) - x;
                double part = shorter_step(c, method, i, lane) - x;
                double *first = nsfd_at(c, pair->slope + i, lane),
                       *last = nsfd_at(c, pair->new_slope + i, lane);
                *first = third == 1 ? (9 * part + whole) / h : *first - 4.5 * part / h;
                *last = third == 1 ? (4.5 * part + 5.5 * whole) / h : *last - 9 * part / h;
                *nsfd_at(c, pair->quartic + i, lane) = 0;
            }
            *nsfd_at(c, pair->h, lane) = h;
        }
    }
}
