/* A scheme's step for one model, lowered to a program. It is read-only, so threads share it. */
#ifndef NSFD_STEPPER_H
#define NSFD_STEPPER_H

#include "program/block.h"
#include "schemes/scheme.h"

/* The slot `lowest` is negative once a lane may have failed. */
enum {
    NSFD_START, /* puts the model's initial value where the state is NaN, and checks the premise */
    NSFD_STEP,  /* advances the state, and checks the guards that the premise does not cover */
    NSFD_PROBE, /* checks and writes out all the guards of a step, and leaves the state */
    NSFD_STEPPER_ROUTINES,
};

typedef struct {
    nsfd_program program;
    int32_t parameters, size;
    /* Slots. */
    int32_t state, time, h, phi, lowest, probes;
    bool reads_time;
    nsfd_guard *guards;
    size_t guard_count;
} nsfd_stepper;

/* Call nsfd_stepper_free afterwards, whatever the status. */
nsfd_status nsfd_stepper_init(nsfd_stepper *stepper, const nsfd_system *system,
                              const nsfd_scheme *scheme);
void nsfd_stepper_free(nsfd_stepper *stepper);

/* Whether a guard of this lane has been negative, or its state is not finite. */
bool nsfd_lane_failed(const nsfd_stepper *stepper, const nsfd_block *block, int lane);
/* The cause for a lane that failed in its last step, before which NSFD_PROBE was run. */
nsfd_fault nsfd_diagnose(const nsfd_stepper *stepper, const nsfd_block *block, int lane,
                         double time);

#endif
