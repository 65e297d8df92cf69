/* What the files of the adaptive time loop share: the lanes of one thread. */
#ifndef NSFD_ADAPTIVE_WORKER_H
#define NSFD_ADAPTIVE_WORKER_H

#include "drivers/adaptive.h"
#include "drivers/hybrid.h"
#include "drivers/multistep.h"

typedef enum { NSFD_IDLE, NSFD_UNCHECKED, NSFD_AT_STOP, NSFD_UNDER_WAY, NSFD_AT_END } nsfd_phase;

/* A compartment is on its first rise from 0, or past that, or has since been near its atol. */
typedef enum { NSFD_IS_FILLING, NSFD_HAS_FILLED, NSFD_HAS_DIPPED } nsfd_course;

typedef struct {
    nsfd_phase phase;
    int64_t member, output, stiff_steps;
    const nsfd_stop *stop;
    nsfd_control control;
    nsfd_method method; /* of the step in hand */
    bool has_history;   /* nothing but its BDF steps has changed the state or the rates */
    bool nears_floor, must_flush, underflowed, has_dips;
    bool has_crossed_floor; /* since the last flush */
    bool lacks_low_states;  /* to show what became of a dip or an underflow */
    int low_states;
    double next_sample; /* the time of the next low state after an underflow */
    uint8_t *courses;   /* an nsfd_course for each compartment */
} nsfd_lane;

typedef struct {
    const nsfd_adaptive_plan *plan;
    const nsfd_run *run;
    const nsfd_adaptive_program *program;
    nsfd_worker base;
    nsfd_hybrid hybrid;
    double *point;          /* room for the rows, if there are triggers */
    double *given_atol;     /* by lane and compartment, if there are stays */
    double *variables;      /* the first of the controller's slots */
    size_t work;            /* instructions since the last report */
    double stiffness_limit; /* of h |lambda| */
    bool needs_rhs, has_crawl;
    nsfd_crawl crawl; /* that the monitor is yet to hear of */
    int under_way[NSFD_METHODS], at_stop;
    uint8_t *courses;           /* those of all the lanes */
    nsfd_multistep *multisteps; /* by lane; NULL until one is stiff */
    nsfd_lane lanes[NSFD_ADAPTIVE_WIDEST];
} nsfd_adaptive_worker;

static inline double *nsfd_at(const nsfd_adaptive_worker *worker, int32_t slot, int lane) {
    return nsfd_lanes(&worker->base.block, slot) + lane;
}

static inline double *nsfd_variable(const nsfd_adaptive_worker *worker, nsfd_lane_variable which,
                                    int lane) {
    return worker->variables + (ptrdiff_t)which * worker->base.block.width + lane;
}

static inline void nsfd_run_routine(nsfd_adaptive_worker *worker, int routine) {
    worker->work += nsfd_work(&worker->program->code.routines[routine]);
    nsfd_block_run(&worker->base.block, &worker->program->code.routines[routine]);
}

static inline double *nsfd_output_row(const nsfd_adaptive_worker *worker, const nsfd_lane *s) {
    return worker->run->x +
           (s->member * worker->run->time_count + s->output) * worker->program->rows;
}

static inline bool nsfd_is_using(const nsfd_lane *s, nsfd_method method) {
    return s->phase == NSFD_UNDER_WAY && s->method == method;
}

/* members.c: lanes between their stretches of steps. */

/* Starts new members in idle lanes, applies pulses, and sends lanes on or lets them go. */
void nsfd_serve_lanes(nsfd_adaptive_worker *worker);
void nsfd_halt(nsfd_adaptive_worker *worker, int lane);
void nsfd_fail(nsfd_adaptive_worker *worker, int lane, nsfd_fault_kind kind, int32_t index);
/* Sets what the program must know of the lane's method, and of its next output. */
void nsfd_prepare_next_step(nsfd_adaptive_worker *worker, int lane);
void nsfd_schedule_review(const nsfd_adaptive_worker *worker, int lane);
void nsfd_measure_state(const nsfd_adaptive_worker *worker, int lane);
void nsfd_invalidate_rhs(nsfd_adaptive_worker *worker, int lane);

/* trouble.c: members that cannot go on, or hardly. */

/* Fails the member. It names the rate at fault if there is one, and else the given cause. */
void nsfd_give_up(nsfd_adaptive_worker *worker, int lane, nsfd_fault_kind cause);
void nsfd_check_progress(nsfd_adaptive_worker *worker, int lane);

/* floor.c: compartments too small to follow. */

static inline double nsfd_floor_of(const nsfd_adaptive_worker *worker, int lane) {
    double scale = *nsfd_variable(worker, NSFD_LANE_SCALE, lane);
    return NSFD_FLOOR * NSFD_LOWER(scale, NSFD_LARGEST_SCALE) + NSFD_LEAST_FLOOR;
}

/* The value under which a compartment is not followed, and is under this share of the state's size.
 */
static inline double nsfd_negligible(const nsfd_adaptive_worker *worker, int32_t i, int lane,
                                     double share) {
    double unseen = share * *nsfd_variable(worker, NSFD_LANE_SCALE, lane),
           unfollowed =
               *nsfd_at(worker, worker->program->atol + i, lane) + nsfd_floor_of(worker, lane);
    return NSFD_LOWER(unseen, unfollowed);
}

/* Look at a lane that leaves a stop, at an accepted step, and at a member that has finished. */
void nsfd_watch_start(nsfd_adaptive_worker *worker, int lane);
void nsfd_watch_step(nsfd_adaptive_worker *worker, int lane);
void nsfd_watch_end(nsfd_adaptive_worker *worker, int lane);
void nsfd_flush_state(nsfd_adaptive_worker *worker, int lane);

/* multistep.c: the lanes that use BDF. */

/* Makes a step of each the step in hand, with its dense output. False if memory is out. */
bool nsfd_attempt_multisteps(nsfd_adaptive_worker *worker);
/* After the step is committed or rejected. Gives the size of the next. */
double nsfd_finish_multistep(const nsfd_adaptive_worker *worker, int lane);

/* adaptive_stays.c: before each step, matches the fluxes out of stays to their contents. */
void nsfd_prepare_stays(nsfd_adaptive_worker *worker, int lane, double next_stop);

/* adaptive_events.c */

/* Cuts each accepted step at its first event, and asks attention for that lane. */
void nsfd_cut_at_events(nsfd_adaptive_worker *worker);
/* For a lane that cannot take even the shortest step, as where a compartment runs dry. If a trigger
 * would fire in that step, it does so now, and the result is true. */
bool nsfd_stop_short_of_event(nsfd_adaptive_worker *worker, int lane);

/* outputs.c: the inside of the step in hand. */

nsfd_row_reader nsfd_step_of_row;
/* All the rows at a share of the step, with no negative compartment. */
void nsfd_point_inside(const nsfd_adaptive_worker *worker, int lane, double theta, double *row);
/* Writes the outputs within a lane's step, from its dense output. */
void nsfd_interpolate(nsfd_adaptive_worker *worker, int lane);
/* These two serve the lanes that take Patankar steps. The first writes the outputs within the steps
 * that are accepted; the second fits a dense output for the summaries. */
void nsfd_step_to_outputs(nsfd_adaptive_worker *worker);
void nsfd_fit_dense_output(nsfd_adaptive_worker *worker);

#endif
