/* Fixed stays in an adaptive run.
 *
 * A stay passes its inflow on unsmoothed, errors and all. Where a wave of entrants begins or ends,
 * the compartment is near 0, and a purely relative tolerance would chase those errors with ever
 * shorter steps, whose own errors the next stay would pass on. So the tolerances of a stay's source
 * and target get a floor from the most that it has lately held. That falls with a decay, so a long
 * tail still has its relative accuracy. */
#include "drivers/adaptive_worker.h"

static const double SHARE_OF_PEAK = 0.01;
/* A compartment that runs dry at the next stop would miss 0 by a step's error, to either side. So
 * this many tolerances are held back, and leave at that stop. */
static const double HELD_BACK = 2;

static double *atol_of(const nsfd_adaptive_worker *w, int32_t slot, int lane) {
    return nsfd_at(w, w->program->atol + slot - w->program->state, lane);
}

void nsfd_prepare_stays(nsfd_adaptive_worker *w, int lane, double next_stop) {
    const nsfd_hybrid_slots *slots = &w->program->hybrid;
    double time = *nsfd_at(w, w->program->time, lane), rtol = w->plan->rtol;
    for (int32_t i = 0; i < w->program->size; i++)
        *nsfd_at(w, w->program->atol + i, lane) = w->given_atol[lane * w->program->size + i];
    for (int32_t s = 0; s < slots->stay_count; s++) {
        const nsfd_stay_slots *stay = &slots->stays[s];
        nsfd_occupants *occupants = &w->hybrid.pasts[lane].stays[s];
        double content = *nsfd_at(w, stay->source, lane),
               floor = rtol * SHARE_OF_PEAK * nsfd_recent_peak(occupants, time, content);
        *atol_of(w, stay->source, lane) += floor;
        if (stay->target != NSFD_NO_SLOT)
            *atol_of(w, stay->target, lane) += floor;
        if (nsfd_last_departure(occupants) <= nsfd_instant_end(next_stop))
            content -= fmin(HELD_BACK * (rtol * content + floor), content / 2);
        nsfd_occupants_match(occupants, time, content);
    }
    nsfd_clear_entries(&w->hybrid, lane);
    nsfd_invalidate_rhs(w, lane);
}
