/* The stops of a fixed-step run: finding each lane's, and passing them. */
#include <float.h>

#include "drivers/fixed_worker.h"

static bool is_running(const nsfd_fixed_worker *w, int lane) {
    return w->run->ok[w->base.first + lane] && !nsfd_lane_failed(w->stepper, &w->base.block, lane);
}

double nsfd_next_unscheduled_stop(const nsfd_fixed_worker *w, int lane) {
    return nsfd_has_own_stops(&w->stepper->hybrid) && w->run->ok[w->base.first + lane]
               ? nsfd_next_hybrid_stop(&w->hybrid, lane)
               : INFINITY;
}

void nsfd_pass_stops(nsfd_fixed_worker *w, bool is_start) {
    const nsfd_pulse_slots *slots = &w->stepper->hybrid.pulse;
    double *since = nsfd_lanes(&w->base.block, slots->since),
           *until = nsfd_lanes(&w->base.block, slots->until);
    nsfd_arrival arrivals[NSFD_WIDEST];
    int count = 0;
    w->next_stop = INFINITY;
    for (int lane = 0; lane < w->base.count; lane++) {
        const nsfd_part *part = &w->parts[lane];
        bool is_scheduled = is_start || w->stop[lane]->time <= part->to;
        since[lane] = until[lane];
        /* A mesh point near 0 has the rounding of the mesh's start. */
        for (; w->stop[lane]->time <= part->to; w->stop[lane]++)
            until[lane] = nsfd_instant_end(part->to) + 8 * DBL_EPSILON * fabs(w->plan->mesh.start);
        w->next_stop = NSFD_LOWER(w->next_stop, w->stop[lane]->time);
        if ((is_scheduled || part->has_event || part->ends_at_stop) &&
            w->run->ok[w->base.first + lane])
            arrivals[count++] = (nsfd_arrival){.lane = lane,
                                               .time = part->to,
                                               .is_scheduled = is_scheduled,
                                               .is_cut = part->is_cut,
                                               .has_failed = !is_running(w, lane)};
    }
    if (!count)
        return;
    bool was_running[NSFD_WIDEST]; /* a failure in a step is diagnosed with its own cause */
    for (int k = 0; k < count; k++)
        was_running[k] = !arrivals[k].has_failed;
    nsfd_arrive(&w->hybrid, arrivals, count);
    w->is_shifted = w->stepper->hybrid.sensitivities.instants_move;
    for (int k = 0; w->is_shifted && k < count; k++)
        if (arrivals[k].is_cut)
            nsfd_shift_outputs(w, arrivals[k].lane, true);
    nsfd_pass_instant(&w->hybrid, arrivals, count);
    for (int k = 0; k < count; k++)
        if (arrivals[k].has_failed && was_running[k])
            nsfd_record_fault(w, arrivals[k].lane, arrivals[k].fault);
}

void nsfd_find_stops(nsfd_fixed_worker *w) {
    int32_t column = w->stepper->parameters + w->stepper->size + NSFD_FIXED_STOP_ROW;
    for (int lane = 0; lane < w->base.count; lane++) {
        w->stop[lane] =
            nsfd_stops_of(w->run, nsfd_column_at(w->base.batch, column, w->base.position[lane]));
        w->parts[lane] = (nsfd_part){.to = w->plan->mesh.start};
    }
    nsfd_block_fill(&w->base.block, w->stepper->hybrid.pulse.until,
                    nsfd_before_instant(w->plan->mesh.start));
    nsfd_pass_stops(w, true);
}
