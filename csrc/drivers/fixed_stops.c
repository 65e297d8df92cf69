/* Fixed steps that are cut at a switch or a pulse. */
#include <float.h>

#include "drivers/fixed_worker.h"

/* Passes the stops that each lane has reached, and applies their pulses. */
static void pass_stops(nsfd_fixed_worker *w, const double *reached) {
    const nsfd_block *block = &w->base.block;
    const nsfd_pulse_slots *slots = &w->stepper->pulse;
    double *since = nsfd_lanes(block, slots->since), *until = nsfd_lanes(block, slots->until);
    w->next_stop = INFINITY;
    for (int lane = 0; lane < w->base.count; lane++) {
        since[lane] = until[lane];
        for (; w->stop[lane]->time <= reached[lane]; w->stop[lane]++)
            until[lane] =
                nsfd_instant_end(reached[lane]) + 8 * DBL_EPSILON * fabs(w->plan->mesh.start);
        w->next_stop = fmin(w->next_stop, w->stop[lane]->time);
    }
    nsfd_run_step_routine(w, NSFD_PULSE);
    for (int lane = 0; lane < w->base.count; lane++) {
        double failed_pulse = nsfd_lanes(block, slots->failed_pulse)[lane];
        if (failed_pulse && w->run->ok[w->base.first + lane] &&
            !nsfd_lane_failed(w->stepper, block, lane))
            nsfd_record_fault(
                w, lane,
                (nsfd_fault){NSFD_FAULT_BAD_PULSE, (int32_t)failed_pulse - 1, reached[lane]});
    }
}

void nsfd_find_stops(nsfd_fixed_worker *w) {
    double start[NSFD_WIDEST];
    int32_t column = w->stepper->parameters + w->stepper->size + NSFD_FIXED_STOP_ROW;
    for (int lane = 0; lane < w->base.count; lane++) {
        w->stop[lane] =
            nsfd_stops_of(w->run, nsfd_column_at(w->base.batch, column, w->base.position[lane]));
        start[lane] = w->plan->mesh.start;
    }
    nsfd_block_fill(&w->base.block, w->stepper->pulse.until,
                    nsfd_before_instant(w->plan->mesh.start));
    pass_stops(w, start);
}

/* A step that some lane must stop in. Each lane takes it in parts, and then waits with steps of 0.
 */
void nsfd_take_step_in_parts(nsfd_fixed_worker *w, int64_t k) {
    const nsfd_stepper *stepper = w->stepper;
    const nsfd_block *block = &w->base.block;
    double start = nsfd_mesh_time(&w->plan->mesh, k), end = nsfd_mesh_time(&w->plan->mesh, k + 1),
           from[NSFD_WIDEST], to[NSFD_WIDEST];
    double *h = nsfd_lanes(block, stepper->h), *phi = nsfd_lanes(block, stepper->phi);
    int64_t first = nsfd_begin_outputs(w, k);
    nsfd_set_step_size(w, k == w->plan->mesh.steps - 1);
    for (int lane = 0; lane < w->base.count; lane++)
        to[lane] = start;
    for (bool unfinished = true; unfinished;
         w->work += nsfd_work(&stepper->program.routines[NSFD_STEP])) {
        unfinished = false;
        for (int lane = 0; lane < w->base.count; lane++) {
            const nsfd_stop *stop = w->stop[lane];
            from[lane] = to[lane];
            to[lane] = fmin(stop->time, end);
            if (to[lane] < end || from[lane] > start) {
                h[lane] = w->plan->direction * (to[lane] - from[lane]);
                if (from[lane] == end)
                    phi[lane] = 0;
                else if (to[lane] < end)
                    phi[lane] = stop->phi_before;
                else
                    phi[lane] = stop[-1].phi_after;
            }
            nsfd_lanes(block, stepper->time)[lane] =
                w->plan->direction * (from[lane] == end ? start : from[lane]);
            nsfd_blend_part(w, lane, first, from[lane], to[lane], end, false);
            unfinished |= to[lane] < end;
        }
        nsfd_size_changed(w);
        nsfd_advance_block(w);
        for (int lane = 0; lane < w->base.count; lane++) {
            nsfd_blend_part(w, lane, first, from[lane], to[lane], end, true);
            nsfd_lanes(block, stepper->time)[lane] = w->plan->direction * to[lane];
        }
        nsfd_run_step_routine(w, NSFD_SUMMARISE);
        pass_stops(w, to);
        nsfd_run_step_routine(w, NSFD_SAMPLE);
    }
    nsfd_set_step_size(w, false);
}
