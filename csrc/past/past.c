#include "past/past.h"

#include "dense_output.h"

/* One channel's part of a step, and a share of the way through it. */
typedef struct {
    nsfd_dense_step step;
    double theta, length;
} place;

static place constant(double value) {
    return (place){.step = nsfd_straight_step(value, value), .length = 1};
}

static place locate(const nsfd_past *past, double time, double channel) {
    if (!past || !past->steps.count || !(channel >= 0 && channel < past->channel_count) ||
        time != time)
        return constant(NAN);
    if (time < past->start)
        return constant(past->initial[(int32_t)channel]);
    size_t k = nsfd_ring_find(&past->steps, time);
    const double *record = nsfd_record(&past->steps, k < past->steps.count ? k : k - 1),
                 *own = record + NSFD_RECORD_HEAD + (int32_t)channel * past->terms;
    if (k == past->steps.count)
        return constant(own[NSFD_PAST_Y]);
    if (time < record[NSFD_FROM])
        return constant(own[NSFD_PAST_X]);
    nsfd_dense_step step = nsfd_straight_step(own[NSFD_PAST_X], own[NSFD_PAST_Y]);
    if (past->terms == NSFD_CURVED_TERMS) {
        step.f0 = own[NSFD_PAST_F0];
        step.f1 = own[NSFD_PAST_F1];
        step.quartic = own[NSFD_PAST_QUARTIC];
    }
    double length = record[NSFD_TO] - record[NSFD_FROM];
    return (place){step, (time - record[NSFD_FROM]) / length, length};
}

double nsfd_past_value(const nsfd_past *past, double time, double channel) {
    place at = locate(past, time, channel);
    double value = nsfd_dense_at(NULL, at.step, at.theta).value;
    return value < 0 && !past->is_signed ? nsfd_on_chord(at.step, at.theta) : value;
}

double nsfd_past_slope(const nsfd_past *past, double time, double channel) {
    place at = locate(past, time, channel);
    return nsfd_dense_slope(at.step, at.theta) / at.length;
}

double nsfd_leaving(const nsfd_past *past, double time, double stay) {
    if (!past || !(stay >= 0 && stay < past->stay_count))
        return NAN;
    return nsfd_occupants_flux(&past->stays[(int32_t)stay], time);
}
