/* What pulses, triggers, delays and stays add to either time loop. */
#ifndef NSFD_DRIVERS_HYBRID_H
#define NSFD_DRIVERS_HYBRID_H

#include "dense_output.h"
#include "drivers/run.h"
#include "drivers/triggers.h"
#include "past/breaks.h"

typedef struct {
    int64_t member;
    int64_t output; /* the next that lacks its readings */
    double longest_lag, next_deadline;
    nsfd_breaks breaks;
} nsfd_hybrid_lane;

/* One thread's part. The arrays by lane are NULL unless the system is watched. */
typedef struct {
    const nsfd_hybrid_slots *slots;
    const nsfd_run *run;
    nsfd_block *block;
    double start, end;
    bool is_adaptive;
    int generations; /* of the breaking points that are stopped at */
    nsfd_status status;
    size_t work; /* done lane by lane, for the driver to report */
    nsfd_triggers triggers;
    nsfd_hybrid_lane *lanes;
    nsfd_past *pasts;
    nsfd_occupants *stays; /* these three by lane, and then by stay or channel */
    double *contents, *initial;
    nsfd_firings *firings; /* NULL if they are not kept */
} nsfd_hybrid;

static inline double *nsfd_hybrid_at(const nsfd_hybrid *h, int32_t slot, int lane) {
    return nsfd_lanes(h->block, slot) + lane;
}

static inline void nsfd_hybrid_run(nsfd_hybrid *h, int routine) {
    h->work += nsfd_work(&h->block->program->routines[routine]);
    nsfd_block_run(h->block, &h->block->program->routines[routine]);
}

/* hybrid.c: members and their steps. A lack of memory is kept in `status`. */

/* Call nsfd_hybrid_end afterwards, whatever the status. */
nsfd_status nsfd_hybrid_begin(nsfd_hybrid *h, const nsfd_hybrid_slots *slots, const nsfd_run *run,
                              nsfd_block *block, double start, double end, bool is_adaptive);
void nsfd_hybrid_end(nsfd_hybrid *h);
/* Before the routine that starts members, and after it. The second is false for a fault. */
void nsfd_mark_as_new(const nsfd_hybrid *h, int lane);
bool nsfd_start_hybrid_member(nsfd_hybrid *h, int lane, int64_t member, nsfd_fault *fault);
/* Infinity if no lag is positive. */
double nsfd_shortest_lag(const nsfd_hybrid *h, int lane);
/* The next deadline or breaking point, or the next time at which a cohort ends its stay. */
double nsfd_next_hybrid_stop(const nsfd_hybrid *h, int lane);

/* One row's dense output over the step that is being kept. */
typedef nsfd_dense_step nsfd_row_reader(const void *driver, int32_t row, int lane);
/* Adds a step to the past. With no reader, it is an instant with the present values. */
void nsfd_remember(nsfd_hybrid *h, int lane, double from, double to, nsfd_row_reader *read,
                   const void *driver);
/* Writes the readings at the output times before this one. */
void nsfd_write_readings(const nsfd_hybrid *h, int lane, double time);

/* instants.c */

/* A lane at a stop. It is scheduled if that is the start, or a switch or a pulse at a known time.
 */
typedef struct {
    int lane;
    double time;
    bool is_scheduled, has_failed;
    bool has_jumped; /* a trigger has fired or a cohort has left */
    bool is_cut;     /* it ends a part of a fixed step, before the mesh point */
    nsfd_fault fault;
} nsfd_arrival;

/* Comes first, and finds how the instant moves (steps/moving_instants.h). */
void nsfd_arrive(nsfd_hybrid *h, nsfd_arrival *arrivals, int count);
/* Cohorts end their stays, the pulses that `since` and `until` select are applied, and then
 * triggers fire until none does. */
void nsfd_pass_instant(nsfd_hybrid *h, nsfd_arrival *arrivals, int count);

/* stays.c */

/* Gives whether anything has moved. */
bool nsfd_end_cohorts(nsfd_hybrid *h, int lane, double time);
/* Around the routine of pulses, so that the occupants follow them. */
void nsfd_note_contents(const nsfd_hybrid *h, int lane);
void nsfd_follow_pulses(nsfd_hybrid *h, int lane, double time);
/* A fixed step has no flux out of a stay. Instead, those who are due from `from` to `cut` are moved
 * before it, and the rest after it. Neither changes what is remembered. */
void nsfd_move_before_step(const nsfd_hybrid *h, int lane, double from, double cut);
void nsfd_move_after_step(const nsfd_hybrid *h, int lane, double from, double cut, double to);
/* Takes in the entries of a step, as nsfd_remember does its channels. */
void nsfd_remember_entries(nsfd_hybrid *h, int lane, double from, double to, nsfd_row_reader *read,
                           const void *driver);
void nsfd_clear_entries(const nsfd_hybrid *h, int lane);

#endif
