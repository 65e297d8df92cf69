/* The adaptive time loop. Each lane has its own member, time and step. */
#ifndef NSFD_ADAPTIVE_H
#define NSFD_ADAPTIVE_H

#include "drivers/run.h"
#include "steps/adaptive_program.h"

typedef struct {
    int64_t accepted, rejected, stiff;
} nsfd_counts;

/* What may be wrong after values too small to follow: anything, or only a wave that is missing. */
typedef enum { NSFD_NO_DOUBT, NSFD_DOUBT_END, NSFD_DOUBT_RUN } nsfd_doubt;

/* The rows of a member's troughs: its last state, and the least values that were followed. */
enum { NSFD_TROUGH_STATE, NSFD_TROUGH_LEVELS, NSFD_TROUGH_ROWS };

/* The batch's columns are the parameters and the initial state (NaN for the model's own), then
 * these, then each compartment's atol. */
enum { NSFD_ADAPTIVE_MAX_STEP, NSFD_ADAPTIVE_STOP_ROW, NSFD_ADAPTIVE_COLUMNS };

typedef struct {
    const nsfd_adaptive_program *program;
    double start, end, rtol;
    bool has_jumps; /* a rate has a condition on the state */
    nsfd_counts *counts;
    unsigned char *doubts; /* an nsfd_doubt for each member; none at first */
    double *troughs;       /* members by rows by compartments; written for those in doubt */
} nsfd_adaptive_plan;

/* Works until no member is left. Any number of threads may call it on the same run and batch. */
nsfd_status nsfd_run_adaptive(const nsfd_adaptive_plan *plan, const nsfd_run *run,
                              nsfd_batch *batch, nsfd_monitor monitor);

#endif
