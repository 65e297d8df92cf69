/* The parts of a fixed step that are done lane by lane: pivoted solves, exponentials, diagnosis. */
#ifndef NSFD_LANES_H
#define NSFD_LANES_H

#include "drivers/run.h"
#include "matrix/matrix.h"
#include "steps/stepper.h"

typedef struct {
    double *matrices;
    int *pivots;
    nsfd_access access;
} nsfd_lane_space;

/* Call nsfd_lane_space_free afterwards, whatever the status. */
nsfd_status nsfd_lane_space_init(nsfd_lane_space *space, const nsfd_stepper *stepper);
void nsfd_lane_space_free(nsfd_lane_space *space);
/* These two act on the first `count` lanes, and give the work that they did, in instructions. */
size_t nsfd_find_roots(const nsfd_stepper *stepper, nsfd_block *block, int count,
                       nsfd_lane_space *space);
size_t nsfd_find_propagators(const nsfd_stepper *stepper, nsfd_block *block, int count,
                             nsfd_lane_space *space);

/* Whether a guard of this lane has been negative, or its state is not finite. */
bool nsfd_lane_failed(const nsfd_stepper *stepper, const nsfd_block *block, int lane);
/* The cause for a lane that failed in its last step, before which NSFD_PROBE was run. */
nsfd_fault nsfd_diagnose(const nsfd_stepper *stepper, const nsfd_block *block, int lane,
                         double time);

#endif
