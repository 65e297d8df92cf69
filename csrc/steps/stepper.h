/* A scheme's step for one model, lowered to a program. It is read-only, so threads share it. */
#ifndef NSFD_STEPPER_H
#define NSFD_STEPPER_H

#include "steps/hybrid_slots.h"
#include "steps/summary.h"

/* The slot `lowest` is negative once a lane may have failed. Routines that a scheme has no use for
 * are empty. */
enum {
    NSFD_START, /* puts the model's initial value where the state is NaN, and checks the premise */
    NSFD_STEP,  /* advances the state, and checks the guards that the premise does not cover */
    NSFD_PROBE, /* checks and writes out all the guards of a step, and leaves the state */
    NSFD_PREDICT, /* starts Newton's method */
    NSFD_ITERATE, /* writes the next iterate, and the least pivot on the way to it */
    NSFD_ACCEPT,  /* takes that iterate in the lanes that are still active */
    NSFD_SYSTEM,  /* writes out the right side and the matrix, or the exponent */
    NSFD_PULSE,
    NSFD_LOOK,   /* at the triggers */
    NSFD_ARRIVE, /* these two are of moving_instants.h */
    NSFD_LEAVE,
    NSFD_SAMPLE,    /* takes the state into the summaries */
    NSFD_SUMMARISE, /* the same at the end of a step, with its area */
    NSFD_TICK,      /* moves the time on to the next mesh point */
    NSFD_STEPPER_ROUTINES,
};

typedef enum { NSFD_DIRECT, NSFD_LINEAR, NSFD_NEWTON, NSFD_EXPONENTIAL } nsfd_step_kind;

typedef struct {
    nsfd_program program;
    nsfd_step_kind kind;
    int32_t parameters, size, rows; /* with those of the tangents */
    int order;                      /* of accuracy */
    bool reads_time, summaries_read_time, is_signed;
    /* Slots, or the first of several. `base` is negative for zero. */
    int32_t state, accumulators, time, h, phi, lowest, probes;
    int32_t base, next, least_pivot, active, system, propagator;
    struct {
        int32_t index, start, minus_h; /* the time is start - index * minus_h */
    } clock;
    int32_t plain_step; /* the passage of a direct step that needs nothing of the driver */
    nsfd_hybrid_slots hybrid;
    nsfd_summary_slots summaries;
    int32_t *places, entry_count;
    nsfd_guard *guards;
    size_t guard_count;
} nsfd_stepper;

/* Call nsfd_stepper_free afterwards, whatever the status. */
nsfd_status nsfd_stepper_init(nsfd_stepper *stepper, const nsfd_system *system,
                              const nsfd_scheme *scheme);
void nsfd_stepper_free(nsfd_stepper *stepper);

/* step_tangents.c. The root is that of an implicit scheme. */
void nsfd_write_step_tangents(nsfd_step *step, const nsfd_root *root, nsfd_sensitivity_nodes nodes,
                              nsfd_assignment *routine);

#endif
