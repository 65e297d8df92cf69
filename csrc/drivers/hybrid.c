#include "drivers/hybrid.h"

#include "array.h"

/* A jump is smoothed by one order with each delay, and a step of order 5 is blind to it after five.
 * With many lags their sums multiply, so the later generations are left to error control. */
static int generations_for(int32_t lags) {
    return lags <= 2 ? 5 : lags <= 4 ? 4 : lags <= 8 ? 3 : lags <= 24 ? 2 : 1;
}

static bool make_pasts(nsfd_hybrid *h) {
    const nsfd_hybrid_slots *slots = h->slots;
    int width = h->block->width, terms = h->is_adaptive ? NSFD_CURVED_TERMS : NSFD_STRAIGHT_TERMS;
    size_t stays = (size_t)slots->stay_count, channels = (size_t)slots->channel_count;
    h->lanes = NSFD_NEW(nsfd_hybrid_lane, width);
    h->pasts = NSFD_NEW(nsfd_past, width);
    h->stays = NSFD_NEW(nsfd_occupants, width * stays);
    h->contents = NSFD_NEW(double, width *stays);
    h->initial = NSFD_NEW(double, width *channels);
    if (!h->lanes || !h->pasts || !h->stays || !h->contents || !h->initial)
        return false;
    for (int lane = 0; lane < width; lane++)
        h->pasts[lane] = (nsfd_past){.steps = {.length = NSFD_RECORD_HEAD + terms * channels},
                                     .channel_count = slots->channel_count,
                                     .stay_count = slots->stay_count,
                                     .terms = terms,
                                     .is_signed = slots->is_signed,
                                     .start = h->start,
                                     .initial = h->initial + lane * channels,
                                     .stays = h->stays + lane * stays};
    h->block->pasts = h->pasts;
    return true;
}

nsfd_status nsfd_hybrid_begin(nsfd_hybrid *h, const nsfd_hybrid_slots *slots, const nsfd_run *run,
                              nsfd_block *block, double start, double end, bool is_adaptive) {
    *h = (nsfd_hybrid){.slots = slots,
                       .run = run,
                       .block = block,
                       .start = start,
                       .end = end,
                       .is_adaptive = is_adaptive,
                       .generations =
                           is_adaptive ? generations_for(slots->lag_count) : slots->past_has_jumps};
    if (!nsfd_is_watched(slots))
        return NSFD_OK;
    bool is_made = make_pasts(h) &&
                   nsfd_triggers_init(&h->triggers, &slots->triggers, block, start, end) &&
                   (!run->firings || (h->firings = NSFD_NEW(nsfd_firings, 1)));
    return is_made ? NSFD_OK : NSFD_NO_MEMORY;
}

void nsfd_hybrid_end(nsfd_hybrid *h) {
    if (!nsfd_is_watched(h->slots))
        return;
    for (int lane = 0; lane < h->block->width; lane++) {
        if (h->lanes)
            free(h->lanes[lane].breaks.heap);
        if (h->pasts)
            free(h->pasts[lane].steps.records);
        for (int32_t s = 0; h->stays && s < h->slots->stay_count; s++)
            nsfd_occupants_free(&h->stays[lane * h->slots->stay_count + s]);
    }
    if (h->firings)
        nsfd_hand_in_firings(h->run, h->firings);
    nsfd_triggers_free(&h->triggers);
    free(h->lanes);
    free(h->pasts);
    free(h->stays);
    free(h->contents);
    free(h->initial);
}

void nsfd_mark_as_new(const nsfd_hybrid *h, int lane) {
    if (h->slots->sensitivities.direction_count)
        *nsfd_hybrid_at(h, h->slots->sensitivities.is_new, lane) = 1;
    for (int32_t k = 0; k < h->slots->held_count; k++)
        *nsfd_hybrid_at(h, h->slots->held[k], lane) = NAN;
}

static double lag_of(const nsfd_hybrid *h, int32_t lag, int lane) {
    return lag == NSFD_NO_LAG ? 0 : *nsfd_hybrid_at(h, h->slots->lags + lag, lane);
}

static bool has_valid_lags(const nsfd_hybrid *h, int lane, nsfd_fault *fault) {
    const nsfd_hybrid_slots *slots = h->slots;
    for (int32_t k = 0; k < slots->lag_count; k++) {
        *fault = (nsfd_fault){NSFD_FAULT_BAD_LAG, k, h->start};
        if (!(lag_of(h, k, lane) >= 0 && lag_of(h, k, lane) < INFINITY))
            return false;
    }
    for (int32_t s = 0; s < slots->stay_count; s++) { /* it must end at another instant */
        *fault = (nsfd_fault){NSFD_FAULT_BAD_LAG, slots->stays[s].lag, h->start};
        if (lag_of(h, slots->stays[s].lag, lane) <=
            NSFD_STAGE_INSET * (fabs(h->start) + fabs(h->end)))
            return false;
    }
    return true;
}

bool nsfd_start_hybrid_member(nsfd_hybrid *h, int lane, int64_t member, nsfd_fault *fault) {
    const nsfd_hybrid_slots *slots = h->slots;
    if (!h->lanes)
        return true;
    nsfd_hybrid_lane *own = &h->lanes[lane];
    nsfd_past *past = &h->pasts[lane];
    own->member = member;
    own->output = 0;
    own->longest_lag = 0;
    own->next_deadline = INFINITY;
    own->breaks.count = past->steps.count = 0;
    nsfd_reset_triggers(&h->triggers, lane);
    if (!has_valid_lags(h, lane, fault))
        return false;
    for (int32_t k = 0; k < slots->lag_count; k++)
        own->longest_lag = fmax(own->longest_lag, lag_of(h, k, lane));
    for (int32_t c = 0; c < slots->channel_count; c++)
        past->initial[c] = *nsfd_hybrid_at(h, slots->channels[c].slot, lane);
    nsfd_remember(h, lane, h->start, h->start, NULL, NULL);
    for (int32_t s = 0; s < slots->stay_count; s++) {
        const nsfd_stay_slots *stay = &slots->stays[s];
        nsfd_occupants_reset(&past->stays[s], lag_of(h, stay->lag, lane),
                             *nsfd_hybrid_at(h, stay->decay, lane));
        if (!nsfd_enter_by_pulse(&past->stays[s], h->start, *nsfd_hybrid_at(h, stay->source, lane)))
            h->status = NSFD_NO_MEMORY;
    }
    return true;
}

double nsfd_shortest_lag(const nsfd_hybrid *h, int lane) {
    double shortest = INFINITY;
    for (int32_t k = 0; k < h->slots->lag_count; k++)
        if (lag_of(h, k, lane) > 0)
            shortest = fmin(shortest, lag_of(h, k, lane));
    return shortest;
}

double nsfd_next_hybrid_stop(const nsfd_hybrid *h, int lane) {
    double next = fmin(h->lanes[lane].next_deadline, nsfd_next_break(&h->lanes[lane].breaks));
    for (int32_t s = 0; s < h->slots->stay_count; s++)
        next = fmin(next, nsfd_next_cohort(&h->pasts[lane].stays[s]));
    return next;
}

void nsfd_remember(nsfd_hybrid *h, int lane, double from, double to, nsfd_row_reader *read,
                   const void *driver) {
    const nsfd_hybrid_slots *slots = h->slots;
    if (!slots->channel_count)
        return;
    nsfd_past *past = &h->pasts[lane];
    double *own = nsfd_ring_push(&past->steps, from, to), lag = h->lanes[lane].longest_lag;
    if (!own) {
        h->status = NSFD_NO_MEMORY;
        return;
    }
    own += NSFD_RECORD_HEAD;
    for (int32_t c = 0; c < slots->channel_count; c++, own += past->terms) {
        double value = *nsfd_hybrid_at(h, slots->channels[c].slot, lane);
        nsfd_dense_step step = read && slots->channels[c].row != NSFD_NO_ROW
                                   ? read(driver, slots->channels[c].row, lane)
                                   : nsfd_straight_step(value, value);
        own[NSFD_PAST_X] = step.x;
        own[NSFD_PAST_Y] = step.y;
        if (past->terms == NSFD_CURVED_TERMS) {
            own[NSFD_PAST_F0] = step.h * step.f0;
            own[NSFD_PAST_F1] = step.h * step.f1;
            own[NSFD_PAST_QUARTIC] = step.quartic;
        }
    }
    h->work += (size_t)slots->channel_count;
    nsfd_write_readings(h, lane, nsfd_instant_start(to));
    nsfd_ring_drop(&past->steps, from - lag - NSFD_STAGE_INSET * (fabs(from) + lag), 1);
}

/* An output at an instant shows what holds after it. */
void nsfd_write_readings(const nsfd_hybrid *h, int lane, double time) {
    const nsfd_run *run = h->run;
    int32_t count = h->slots->reading_count;
    if (!count)
        return;
    nsfd_hybrid_lane *own = &h->lanes[lane];
    for (; own->output < run->time_count && run->times[own->output] < time; own->output++) {
        double *row = run->readings + (own->member * run->time_count + own->output) * count,
               now = nsfd_instant_end(run->times[own->output]);
        for (int32_t k = 0; k < count; k++) {
            nsfd_reading reading = h->slots->readings[k];
            row[k] = nsfd_past_value(&h->pasts[lane], now - lag_of(h, reading.lag, lane),
                                     reading.channel);
        }
    }
}
