/* The time loop for a fixed step. */
#ifndef NSFD_FIXED_H
#define NSFD_FIXED_H

#include "drivers/batch.h"
#include "drivers/stepper.h"

/* Mesh point k is start + k*h, but the last is `end`, which a step of `last_h` reaches. */
typedef struct {
    double start, end, h, last_h;
    int64_t steps;
} nsfd_mesh;

/* The batch's columns are the parameters, the initial state (NaN for the model's own), and phi for
 * h and for last_h. */
typedef struct {
    const nsfd_stepper *stepper;
    nsfd_mesh mesh;
    double direction;    /* -1 runs backwards: the mesh and the times are then negated */
    const double *times; /* rising, within the mesh; NULL for the mesh itself */
    int64_t time_count;
    bool stop_at_fault; /* members before the first fault still finish */
    double *x;          /* members by times by compartments and tallies */
    unsigned char *ok;
    nsfd_fault *faults; /* written where `ok` is 0 */
} nsfd_fixed_run;

/* Works until no member is left. Any number of threads may call it on the same run and batch. */
nsfd_status nsfd_run_fixed(const nsfd_fixed_run *run, nsfd_batch *batch, nsfd_monitor monitor);

#endif
