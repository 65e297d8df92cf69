#include "past/occupants.h"

#include "array.h"
#include "dense_output.h"
#include "instant.h"

/* A record's times are those of leaving. Its weight is for the time at which its last entered. */
enum { AMOUNT = NSFD_RECORD_HEAD, F0, F1, QUARTIC, WEIGHT, SUM, RECORD_LENGTH };

/* A panel of the quadrature has at most this m h, and none is needed past so many of them. */
static const double DECAY_IN_A_PANEL = 0.5, MOST_PANELS = 100;

static void clear(nsfd_entrants *entrants) {
    entrants->ring.length = RECORD_LENGTH;
    entrants->ring.count = entrants->summed = 0;
    entrants->recent = 0;
}

void nsfd_occupants_reset(nsfd_occupants *o, double duration, double decay) {
    clear(&o->by_flows);
    clear(&o->by_pulses);
    o->duration = duration;
    o->decay = decay;
    o->flux_per_entrant = o->peak = 0;
    o->peak_since = -INFINITY;
}

void nsfd_occupants_free(nsfd_occupants *o) {
    free(o->by_flows.ring.records);
    free(o->by_pulses.ring.records);
}

static double survivors(const nsfd_occupants *o, double weight, double elapsed) {
    return o->decay && weight ? weight * exp(-o->decay * elapsed) : weight;
}

static nsfd_dense_step curve_of(const double *record) {
    return (nsfd_dense_step){.y = record[AMOUNT],
                             .h = 1,
                             .f0 = record[F0],
                             .f1 = record[F1],
                             .quartic = record[QUARTIC]};
}

static double density(nsfd_dense_step curve, double theta) {
    double slope = nsfd_dense_slope(curve, theta);
    return slope < 0 ? curve.y : slope; /* that of the chord, as for any dense output */
}

/* The integral from `theta` to 1 of exp(-z (1 - s)) dA(s), by Gauss's rule of four points. */
static double weigh(nsfd_dense_step curve, double theta, double z) {
    static const double nodes[] = {0.0694318442029737, 0.3300094782075719, 0.6699905217924281,
                                   0.9305681557970263},
                        weights[] = {0.1739274225687269, 0.3260725774312731, 0.3260725774312731,
                                     0.1739274225687269};
    if (!z && !theta)
        return curve.y;
    double panels = fmax(1, ceil(z * (1 - theta) / DECAY_IN_A_PANEL)), width = (1 - theta) / panels,
           sum = 0;
    for (int panel = 0; panel < fmin(panels, MOST_PANELS); panel++)
        for (int k = 0; k < 4; k++) {
            double age = (panel + nodes[k]) * width;
            sum += weights[k] * density(curve, 1 - age) * (z ? exp(-z * age) : 1);
        }
    return sum * width;
}

double nsfd_weight_of_even_inflow(const nsfd_occupants *o, double amount, double length,
                                  double share) {
    return weigh(nsfd_straight_step(0, amount), share, o->decay * length);
}

static bool enter(const nsfd_occupants *o, nsfd_entrants *entrants, double from, double to,
                  nsfd_inflow inflow) {
    double *record =
        nsfd_ring_push(&entrants->ring, nsfd_later(from, o->duration), nsfd_later(to, o->duration));
    if (!record)
        return false;
    record[AMOUNT] = inflow.amount;
    record[F0] = inflow.f0;
    record[F1] = inflow.f1;
    record[QUARTIC] = inflow.quartic;
    record[WEIGHT] = weigh(curve_of(record), 0, o->decay * (to - from));
    entrants->recent =
        survivors(o, entrants->recent, record[NSFD_TO] - entrants->recent_at) + record[WEIGHT];
    entrants->recent_at = record[NSFD_TO];
    return true;
}

static void sum_all(const nsfd_occupants *o, nsfd_entrants *entrants) {
    double sum = entrants->recent = 0;
    entrants->summed = entrants->ring.count;
    entrants->summed_at = entrants->recent_at;
    for (size_t k = entrants->summed; k--;) {
        double *record = nsfd_record(&entrants->ring, k);
        record[SUM] = sum += survivors(o, record[WEIGHT], entrants->summed_at - record[NSFD_TO]);
    }
}

static void forget(const nsfd_occupants *o, nsfd_entrants *entrants, double now) {
    size_t dropped = nsfd_ring_drop(&entrants->ring, nsfd_instant_end(now), 0);
    if (dropped < entrants->summed)
        entrants->summed -= dropped;
    else if (dropped)
        sum_all(o, entrants);
}

bool nsfd_enter_by_flows(nsfd_occupants *o, double from, double to, nsfd_inflow inflow) {
    forget(o, &o->by_flows, to);
    /* A scheme that keeps no sign may have had a negative inflow, which is nobody's entry. */
    return !(inflow.amount > 0) || enter(o, &o->by_flows, from, to, inflow);
}

bool nsfd_enter_by_pulse(nsfd_occupants *o, double time, double amount) {
    return !(amount > 0) || enter(o, &o->by_pulses, time, time, (nsfd_inflow){.amount = amount});
}

/* The weight of the records from `first` on, when one who enters will leave at `latest`. */
static double weight_from(const nsfd_occupants *o, const nsfd_entrants *entrants, size_t first,
                          double latest) {
    double sum = 0;
    if (first > entrants->summed) {
        for (size_t k = first; k < entrants->ring.count; k++) {
            const double *record = nsfd_record(&entrants->ring, k);
            sum += survivors(o, record[WEIGHT], latest - record[NSFD_TO]);
        }
        return sum;
    }
    if (first < entrants->summed)
        sum = survivors(o, nsfd_record(&entrants->ring, first)[SUM], latest - entrants->summed_at);
    return sum + survivors(o, entrants->recent, latest - entrants->recent_at);
}

double nsfd_occupants_weight(const nsfd_occupants *o, double cut, double now) {
    const nsfd_ring *ring = &o->by_flows.ring;
    double latest = now + o->duration, weight = weight_from(o, &o->by_pulses, 0, latest);
    size_t first = nsfd_ring_find(ring, nsfd_instant_end(cut));
    if (first < ring->count && nsfd_record(ring, first)[NSFD_FROM] < nsfd_instant_start(cut)) {
        const double *record = nsfd_record(ring, first++);
        double length = record[NSFD_TO] - record[NSFD_FROM];
        double rest =
            weigh(curve_of(record), (cut - record[NSFD_FROM]) / length, o->decay * length);
        weight += survivors(o, rest, latest - record[NSFD_TO]);
    }
    return weight + weight_from(o, &o->by_flows, first, latest);
}

void nsfd_release_cohorts(nsfd_occupants *o, double now) {
    forget(o, &o->by_pulses, now);
}

double nsfd_next_cohort(const nsfd_occupants *o) {
    return o->by_pulses.ring.count ? nsfd_record(&o->by_pulses.ring, 0)[NSFD_TO] : INFINITY;
}

double nsfd_last_departure(const nsfd_occupants *o) {
    return o->by_flows.ring.count ? o->by_flows.recent_at : -INFINITY;
}

static void thin(nsfd_entrants *entrants, double share) {
    entrants->recent *= share;
    for (size_t k = 0; k < entrants->ring.count; k++)
        for (int field = AMOUNT; field < RECORD_LENGTH; field++)
            nsfd_record(&entrants->ring, k)[field] *= share;
}

void nsfd_thin_occupants(nsfd_occupants *o, double share) {
    thin(&o->by_flows, share);
    thin(&o->by_pulses, share);
}

double nsfd_recent_peak(nsfd_occupants *o, double now, double content) {
    if (now >= o->peak_since + o->duration) {
        o->earlier_peak = o->peak;
        o->peak = 0;
        o->peak_since = now;
    }
    o->peak = fmax(o->peak, content);
    return fmax(o->peak, o->earlier_peak);
}

void nsfd_occupants_match(nsfd_occupants *o, double now, double content) {
    double weight = nsfd_occupants_weight(o, now, now);
    o->flux_per_entrant = weight > 0 ? survivors(o, content / weight, o->duration) : 0;
}

double nsfd_occupants_flux(const nsfd_occupants *o, double time) {
    const nsfd_ring *ring = &o->by_flows.ring;
    size_t k = nsfd_ring_find(ring, time);
    if (k == ring->count || time < nsfd_record(ring, k)[NSFD_FROM])
        return 0;
    const double *record = nsfd_record(ring, k);
    double length = record[NSFD_TO] - record[NSFD_FROM];
    return o->flux_per_entrant * density(curve_of(record), (time - record[NSFD_FROM]) / length) /
           length;
}
