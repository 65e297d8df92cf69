/* The time loop for a fixed step. */
#ifndef NSFD_FIXED_H
#define NSFD_FIXED_H

#include "drivers/run.h"
#include "steps/stepper.h"

/* Mesh point k is start + k*h, but the last is `end`, which a step of `last_h` reaches. */
typedef struct {
    double start, end, h, last_h;
    int64_t steps;
} nsfd_mesh;

/* The batch's columns are the parameters and the initial state (NaN for the model's own), then
 * these: phi for h and for last_h, and the member's row of stops. */
enum { NSFD_FIXED_PHI, NSFD_FIXED_LAST_PHI, NSFD_FIXED_STOP_ROW, NSFD_FIXED_COLUMNS };

typedef struct {
    const nsfd_stepper *stepper;
    nsfd_mesh mesh;
    double direction;   /* -1 runs backwards: the mesh, the times and the stops are then negated */
    double summary_end; /* before the mesh's end, if the scheme cannot shorten its last step */
} nsfd_fixed_plan;

/* Works until no member is left. Any number of threads may call it on the same run and batch. */
nsfd_status nsfd_run_fixed(const nsfd_fixed_plan *plan, const nsfd_run *run, nsfd_batch *batch,
                           nsfd_monitor monitor);

#endif
