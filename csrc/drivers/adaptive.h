/* The adaptive time loop. Each lane has its own member, time and step. */
#ifndef NSFD_ADAPTIVE_H
#define NSFD_ADAPTIVE_H

#include "drivers/run.h"
#include "steps/adaptive_program.h"

enum { NSFD_ADAPTIVE_WIDEST = 64 };

/* Beyond a few rows, a step's registers leave the first cache at that width. Only vectors of 8
 * lanes gain more from the longer loops than they lose by that. */
static inline int nsfd_adaptive_widest(const nsfd_adaptive_program *program,
                                       const nsfd_instruction_set *set) {
    return program->rows <= 4 || set->vector_lanes == 8 ? NSFD_ADAPTIVE_WIDEST : NSFD_WIDE;
}

typedef struct {
    int64_t accepted, rejected, stiff;
} nsfd_counts;

/* What may be wrong after values too small to follow: anything, or only what follows from growth in
 * the member's low states. */
typedef enum { NSFD_NO_DOUBT, NSFD_DOUBT_LOW_STATES, NSFD_DOUBT_RUN } nsfd_doubt;

/* The rows of a member's troughs: the least values that were followed, and then its low states,
 * which are those from which a compartment came back, samples after one has underflowed, and the
 * last. These have 0 for what is low, and their time in one more column. A NaN there marks a row
 * that is not used. */
enum { NSFD_TROUGH_LEVELS, NSFD_TROUGH_STATES };

/* A large batch has room for the last state alone. */
static inline int nsfd_trough_rows(const nsfd_batch *batch) {
    return NSFD_TROUGH_STATES + (batch->members <= 16 ? 300 : 1);
}

/* The batch's columns are the parameters and the initial state (NaN for the model's own), then
 * these, then each compartment's atol. */
enum { NSFD_ADAPTIVE_MAX_STEP, NSFD_ADAPTIVE_STOP_ROW, NSFD_ADAPTIVE_COLUMNS };

typedef struct {
    const nsfd_adaptive_program *program;
    double start, end, rtol;
    double most_steps; /* a member fails at the first review after so many attempts */
    bool has_jumps;    /* a rate has a condition on the state */
    nsfd_counts *counts;
    unsigned char *doubts; /* an nsfd_doubt for each member; none at first */
    double *troughs;       /* members by rows by columns; written for those in doubt */
} nsfd_adaptive_plan;

/* Works until no member is left. Any number of threads may call it on the same run and batch. */
nsfd_status nsfd_run_adaptive(const nsfd_adaptive_plan *plan, const nsfd_run *run,
                              nsfd_batch *batch, nsfd_monitor monitor);

#endif
