/* All that happens to a member at one instant, in its order. */
#include <limits.h>

#include "array.h"
#include "drivers/hybrid.h"

static const double SHARE_OF_SPAN = 0.01;

static void fail(nsfd_arrival *arrival, nsfd_fault_kind kind, int32_t index) {
    arrival->has_failed = true;
    arrival->fault = (nsfd_fault){kind, index, arrival->time};
}

static void apply_pulses(nsfd_hybrid *h, nsfd_arrival *arrivals, int count) {
    const nsfd_hybrid_slots *slots = h->slots;
    if (!slots->has_pulses)
        return;
    for (int k = 0; slots->stay_count && k < count; k++)
        nsfd_note_contents(h, arrivals[k].lane);
    nsfd_hybrid_run(h, slots->pulse_routine);
    for (nsfd_arrival *arrival = arrivals; arrival < arrivals + count; arrival++) {
        double failed_pulse = *nsfd_hybrid_at(h, slots->pulse.failed_pulse, arrival->lane);
        if (failed_pulse && !arrival->has_failed)
            fail(arrival, NSFD_FAULT_BAD_PULSE, (int32_t)failed_pulse - 1);
        if (slots->stay_count && !arrival->has_failed)
            nsfd_follow_pulses(h, arrival->lane, arrival->time);
    }
}

static void log_firing(nsfd_hybrid *h, const nsfd_arrival *arrival, int32_t trigger) {
    nsfd_firings *log = h->firings;
    if (log && NSFD_RESERVE(log->items, log->capacity, log->count + 1))
        log->items[log->count++] =
            (nsfd_firing){(double)h->lanes[arrival->lane].member, trigger, arrival->time};
    else if (log)
        h->status = NSFD_NO_MEMORY;
}

/* Gives whether any trigger of this lane fires in this round. */
static bool choose_firings(nsfd_hybrid *h, nsfd_arrival *arrival, int round) {
    int32_t fires = h->slots->pulse.fires;
    if (arrival->has_failed || !nsfd_select_firings(&h->triggers, arrival->lane, fires))
        return false;
    for (int32_t k = 0; k < h->slots->triggers.count && !arrival->has_failed; k++) {
        if (!*nsfd_hybrid_at(h, fires + k, arrival->lane))
            continue;
        log_firing(h, arrival, k);
        if (!nsfd_count_firing(&h->triggers, arrival->lane, k, arrival->time, round))
            fail(arrival, NSFD_FAULT_ENDLESS_FIRING, k);
    }
    return arrival->has_jumped = true;
}

static void look(nsfd_hybrid *h, const nsfd_arrival *arrivals, int count) {
    const nsfd_hybrid_slots *slots = h->slots;
    for (int k = 0; slots->triggers.state != slots->state && k < count; k++)
        for (int32_t i = 0; i < slots->size; i++)
            *nsfd_hybrid_at(h, slots->triggers.state + i, arrivals[k].lane) =
                *nsfd_hybrid_at(h, slots->state + i, arrivals[k].lane);
    nsfd_hybrid_run(h, slots->look_routine);
}

/* Where something may switch, the look is just after the instant, as a step's first stage is. */
static void set_time_of_look(const nsfd_hybrid *h, const nsfd_arrival *arrival) {
    const nsfd_trigger_slots *slots = &h->slots->triggers;
    double time = arrival->time, *earliest = nsfd_hybrid_at(h, slots->earliest, arrival->lane);
    if (arrival->is_scheduled ||
        nsfd_next_break(&h->lanes[arrival->lane].breaks) <= nsfd_instant_end(time))
        time = nsfd_after_instant(time);
    *nsfd_hybrid_at(h, slots->time, arrival->lane) = *earliest = fmax(*earliest, time);
}

/* Triggers that become true together fire together, and may make others true for the next round.
 */
static void fire_triggers(nsfd_hybrid *h, nsfd_arrival *arrivals, int count) {
    const nsfd_pulse_slots *pulse = &h->slots->pulse;
    memcpy(nsfd_lanes(h->block, pulse->since), nsfd_lanes(h->block, pulse->until),
           (size_t)h->block->width * sizeof(double));
    for (int k = 0; k < count; k++)
        set_time_of_look(h, &arrivals[k]);
    for (int round = 0;; round++) {
        bool any_fires = false;
        look(h, arrivals, count);
        for (int k = 0; k < count; k++)
            any_fires |= choose_firings(h, &arrivals[k], round);
        if (!any_fires)
            return;
        apply_pulses(h, arrivals, count);
        for (int32_t k = 0; k < h->slots->triggers.count; k++)
            nsfd_block_fill(h->block, pulse->fires + k, 0);
    }
}

static void propagate_breaks(nsfd_hybrid *h, const nsfd_arrival *arrival) {
    nsfd_breaks *breaks = &h->lanes[arrival->lane].breaks;
    double until = nsfd_instant_end(arrival->time);
    int generation = arrival->is_scheduled || arrival->has_jumped ? 0 : INT_MAX;
    while (nsfd_next_break(breaks) <= until) {
        int own = nsfd_take_break(breaks).generation;
        generation = own < generation ? own : generation;
    }
    for (int32_t k = 0; generation < h->generations && k < h->slots->lag_count; k++) {
        double time =
            nsfd_later(arrival->time, *nsfd_hybrid_at(h, h->slots->lags + k, arrival->lane));
        if (time > until && time <= nsfd_instant_end(h->end) &&
            !nsfd_add_break(breaks, (nsfd_break){time, generation + 1}))
            h->status = NSFD_NO_MEMORY;
    }
}

static void find_deadlines(nsfd_hybrid *h, const nsfd_arrival *arrivals, int count) {
    nsfd_hybrid_run(h, h->slots->look_routine);
    for (const nsfd_arrival *arrival = arrivals; arrival < arrivals + count; arrival++) {
        double *next = &h->lanes[arrival->lane].next_deadline;
        *next = INFINITY;
        for (int32_t k = 0; k < h->slots->deadline_count; k++) {
            double time = *nsfd_hybrid_at(h, h->slots->deadlines + k, arrival->lane);
            *next = time > nsfd_instant_end(arrival->time) && time < *next ? time : *next;
        }
    }
}

/* Near 0 an instant has no width of its own, so it borrows one from the span. No switch is looked
 * at twice. */
static void mark_arrival(const nsfd_hybrid *h, const nsfd_arrival *arrival) {
    const nsfd_sensitivity_slots *slots = &h->slots->sensitivities;
    int lane = arrival->lane;
    double width = NSFD_STAGE_INSET * (fabs(arrival->time) + SHARE_OF_SPAN * (h->end - h->start)),
           *after = nsfd_hybrid_at(h, slots->after, lane);
    *nsfd_hybrid_at(h, slots->before, lane) = fmax(*after, arrival->time - width);
    *after = fmax(*after, arrival->time + width);
    *nsfd_hybrid_at(h, slots->arrives, lane) = 1;
    *nsfd_hybrid_at(h, slots->is_cut, lane) = arrival->is_cut;
    for (int32_t c = 0; c < h->slots->triggers.comparison_count; c++)
        *nsfd_hybrid_at(h, slots->crossings + c, lane) = nsfd_is_crossing(&h->triggers, lane, c);
}

void nsfd_arrive(nsfd_hybrid *h, nsfd_arrival *arrivals, int count) {
    const nsfd_sensitivity_slots *slots = &h->slots->sensitivities;
    if (!slots->instants_move)
        return;
    nsfd_block_fill(h->block, slots->arrives, 0);
    for (int k = 0; k < count; k++)
        mark_arrival(h, &arrivals[k]);
    nsfd_hybrid_run(h, slots->arrive_routine);
    for (nsfd_arrival *arrival = arrivals; arrival < arrivals + count; arrival++) {
        double conflict = *nsfd_hybrid_at(h, slots->conflict, arrival->lane);
        if (conflict && !arrival->has_failed)
            fail(arrival, NSFD_FAULT_NO_GRADIENT, (int32_t)conflict - 1);
    }
}

void nsfd_pass_instant(nsfd_hybrid *h, nsfd_arrival *arrivals, int count) {
    for (int k = 0; h->slots->deadline_count && k < count; k++)
        arrivals[k].is_scheduled |=
            h->lanes[arrivals[k].lane].next_deadline <= nsfd_instant_end(arrivals[k].time);
    for (int k = 0; h->slots->stay_count && k < count; k++)
        arrivals[k].has_jumped = nsfd_end_cohorts(h, arrivals[k].lane, arrivals[k].time);
    apply_pulses(h, arrivals, count);
    if (h->slots->triggers.count)
        fire_triggers(h, arrivals, count);
    if (h->slots->sensitivities.instants_move)
        nsfd_hybrid_run(h, h->slots->sensitivities.leave_routine);
    if (h->slots->deadline_count)
        find_deadlines(h, arrivals, count);
    for (const nsfd_arrival *arrival = arrivals; h->lanes && arrival < arrivals + count;
         arrival++) {
        nsfd_remember(h, arrival->lane, arrival->time, arrival->time, NULL, NULL);
        propagate_breaks(h, arrival);
    }
}
