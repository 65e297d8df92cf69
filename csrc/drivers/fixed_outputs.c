/* The outputs of a fixed-step run, which are linear between the points of its mesh. */
#include <float.h>

#include "drivers/fixed_worker.h"

/* An output within rounding of a mesh point is that point. */
static void locate(const nsfd_mesh *mesh, double time, int64_t *due, double *weight) {
    double estimate = (time - mesh->start) / mesh->h;
    int64_t k = estimate < (double)mesh->steps ? (int64_t)estimate : mesh->steps;
    double before = nsfd_mesh_time(mesh, k), after = nsfd_mesh_time(mesh, k + 1);
    double rounding = 2 * DBL_EPSILON * (fabs(time) + fabs(mesh->start));
    bool at_start = time - before <= rounding, at_end = after - time <= rounding;
    bool is_next_point = at_end && k < mesh->steps && (!at_start || time == after);
    *due = is_next_point ? k + 1 : k;
    *weight = at_start || at_end ? 0 : (time - before) / (after - before);
}

void nsfd_seek_output(nsfd_fixed_worker *w, int64_t output) {
    w->output = w->due = output;
    if (output == w->run->time_count)
        w->due = INT64_MAX;
    else if (w->run->times)
        locate(&w->plan->mesh, w->run->times[output], &w->due, &w->weight);
}

static double *output_row(const nsfd_fixed_worker *w, int lane, int64_t output) {
    return w->run->x + ((w->base.first + lane) * w->run->time_count + output) * w->stepper->rows;
}

static void store_state(const nsfd_fixed_worker *w) {
    for (int lane = 0; lane < w->base.count; lane++) {
        double *row = output_row(w, lane, w->output);
        for (int32_t i = 0; i < w->stepper->rows; i++)
            row[i] = nsfd_row_value(w, i, lane);
    }
}

/* The output holds the state before the step. A convex combination keeps signs and totals. */
static void blend_state(const nsfd_fixed_worker *w) {
    for (int lane = 0; lane < w->base.count; lane++) {
        double *row = output_row(w, lane, w->output);
        for (int32_t i = 0; i < w->stepper->rows; i++)
            row[i] = (1 - w->weight) * row[i] + w->weight * nsfd_row_value(w, i, lane);
    }
}

int64_t nsfd_begin_outputs(nsfd_fixed_worker *w, int64_t k) {
    int64_t first_inside = w->output;
    for (; w->due <= k; nsfd_seek_output(w, w->output + 1)) {
        store_state(w);
        if (w->weight == 0) /* at the mesh point, so it is complete */
            first_inside++;
    }
    return first_inside;
}

void nsfd_blend_outputs(nsfd_fixed_worker *w, int64_t first) {
    int64_t end = w->output;
    for (nsfd_seek_output(w, first); w->output < end; nsfd_seek_output(w, w->output + 1))
        blend_state(w);
}

/* The share of a lane's part that lies before an output; negative if that is outside it. One at a
 * stop belongs to the part that follows. */
static double share_before(const nsfd_fixed_worker *w, int lane, int64_t output) {
    const nsfd_part *part = &w->parts[lane];
    double time = w->run->times[output], latest = nsfd_instant_end(time);
    if (!(part->from < part->to) || latest < part->from || (latest >= part->to && part->is_cut))
        return -1;
    return fmax(0, fmin(1, (time - part->from) / (part->to - part->from)));
}

void nsfd_blend_part(const nsfd_fixed_worker *w, int lane) {
    for (int64_t output = w->first_inside; output < w->output; output++) {
        double weight = share_before(w, lane, output), *row = output_row(w, lane, output);
        for (int32_t i = 0; weight >= 0 && i < w->stepper->rows; i++)
            row[i] =
                (1 - weight) * nsfd_row_before(w, i, lane) + weight * nsfd_row_value(w, i, lane);
    }
}

/* An end that moves takes its value along at its own slope, but the output stays on the chord. */
void nsfd_shift_outputs(const nsfd_fixed_worker *w, int lane, bool is_of_end) {
    const nsfd_sensitivity_slots *slots = &w->stepper->hybrid.sensitivities;
    const nsfd_block *block = &w->base.block;
    int32_t slopes = is_of_end ? slots->end_slope : slots->leaving_slope;
    double length = w->parts[lane].to - w->parts[lane].from;
    for (int64_t output = w->first_inside; output < w->output; output++) {
        double share = share_before(w, lane, output),
               *tangents = output_row(w, lane, output) + slots->own_rows;
        for (int32_t d = 0; share >= 0 && d < slots->direction_count; d++) {
            double shift =
                (is_of_end ? share : 1 - share) * nsfd_lanes(block, slots->shifts + d)[lane];
            for (int32_t i = 0; shift && i < slots->own_rows; i++) {
                double chord = (nsfd_row_value(w, i, lane) - nsfd_row_before(w, i, lane)) / length;
                tangents[d * slots->block_rows + i] +=
                    shift * (nsfd_lanes(block, slopes + i)[lane] - chord);
            }
        }
    }
}
