/* The adaptive time loop. Each lane has its own member, time and step. */
#ifndef NSFD_ADAPTIVE_H
#define NSFD_ADAPTIVE_H

#include "drivers/pair.h"

typedef struct {
    int64_t accepted, rejected, stiff;
} nsfd_counts;

/* The batch's columns are the parameters, the initial state (NaN for the model's own), each
 * compartment's atol, the longest step and the row of stops. */
typedef struct {
    const nsfd_pair *pair;
    double start, end, rtol;
    bool has_jumps; /* a rate has a condition on the state */
    nsfd_counts *counts;
} nsfd_adaptive_plan;

/* Works until no member is left. Any number of threads may call it on the same run and batch. */
nsfd_status nsfd_run_adaptive(const nsfd_adaptive_plan *plan, const nsfd_run *run,
                              nsfd_batch *batch, nsfd_monitor monitor);

#endif
