/* The program of the adaptive solver: an explicit step and a Patankar step, each with its error. */
#ifndef NSFD_PAIR_H
#define NSFD_PAIR_H

#include "drivers/run.h"

enum {
    NSFD_PAIR_START, /* puts the model's initial value where the state is NaN */
    NSFD_PAIR_SLOPE, /* the right sides at the start of a step */
    NSFD_PAIR_EXPLICIT,
    NSFD_PAIR_PATANKAR,
    NSFD_PAIR_PROBE, /* writes out the guards of the Patankar step */
    NSFD_PAIR_PULSE,
    NSFD_PAIR_ROUTINES,
};

/* Slots of an attempted step. It is within tolerance if `error` <= 1, and sound if `lowest` >= 0.
 */
typedef struct {
    int32_t y, error, lowest;
} nsfd_attempt;

typedef struct {
    nsfd_program program;
    int32_t parameters, size, rows;
    int patankar_order; /* 0 for a signed model, which has no such step */
    bool has_explicit, is_signed;
    /* Slots, or the first of several. `scale` is the size of the member's state. */
    int32_t state, tallies, time, h, rtol, atol, scale, probes;
    int32_t slope, new_slope, quartic, stiffness;
    nsfd_attempt explicit_step, patankar_step;
    nsfd_pulse_slots pulse;
    nsfd_guard *guards;
    size_t guard_count;
} nsfd_pair;

/* The scheme must have an error estimate. The options say whether explicit steps come first, and
 * whether rates have conditions on the state. Call nsfd_pair_free afterwards, whatever the status.
 */
nsfd_status nsfd_pair_init(nsfd_pair *pair, const nsfd_system *system, const nsfd_scheme *scheme);
void nsfd_pair_free(nsfd_pair *pair);

#endif
