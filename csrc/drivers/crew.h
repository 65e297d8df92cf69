/* What the files of the adaptive time loop share: the lanes of one thread. */
#ifndef NSFD_CREW_H
#define NSFD_CREW_H

#include "drivers/adaptive.h"

enum { NSFD_WIDEST_CREW = 64 };

typedef enum { NSFD_IDLE, NSFD_UNCHECKED, NSFD_AT_STOP, NSFD_UNDER_WAY, NSFD_AT_END } nsfd_phase;

typedef struct {
    nsfd_phase phase;
    int64_t member, output, stiff_steps;
    const nsfd_stop *stop;
    nsfd_control control;
    nsfd_method method; /* of the step in hand */
    double wish;        /* if not 0, it replaces the program's wish for the next h */
    int forced_steps;
    bool nears_floor, must_flush, underflowed, came_back;
    uint64_t dips; /* a bit for each compartment (mod 64) that has been near its atol */
    /* The window over which a run's pace is judged. */
    double window_time, window_attempts, window_accepted;
} nsfd_lane;

typedef struct {
    const nsfd_adaptive_plan *plan;
    const nsfd_run *run;
    const nsfd_pair *pair;
    nsfd_worker worker;
    size_t work;        /* instructions since the last report */
    double stiff_level; /* of h |lambda| */
    bool needs_slopes;
    int under_way[NSFD_METHODS], at_stop;
    nsfd_lane lanes[NSFD_WIDEST_CREW];
} nsfd_crew;

static inline double *nsfd_at(const nsfd_crew *crew, int32_t slot, int lane) {
    return nsfd_lanes(&crew->worker.block, slot) + lane;
}

static inline double *nsfd_variable(const nsfd_crew *crew, nsfd_lane_variable which, int lane) {
    return nsfd_at(crew, crew->pair->variables + (int32_t)which, lane);
}

static inline void nsfd_crew_run(nsfd_crew *crew, int routine) {
    crew->work += crew->pair->program.routines[routine].count;
    nsfd_block_run(&crew->worker.block, &crew->pair->program.routines[routine]);
}

static inline double *nsfd_output_row(const nsfd_crew *crew, const nsfd_lane *s) {
    return crew->run->x + (s->member * crew->run->time_count + s->output) * crew->pair->rows;
}

static inline bool nsfd_is_using(const nsfd_lane *s, nsfd_method method) {
    return s->phase == NSFD_UNDER_WAY && s->method == method;
}

/* members.c: lanes between their stretches of steps. */

/* Starts new members in idle lanes, applies pulses, and sends lanes on or lets them go. */
void nsfd_serve_lanes(nsfd_crew *crew);
void nsfd_halt(nsfd_crew *crew, int lane);
void nsfd_fail(nsfd_crew *crew, int lane, nsfd_fault_kind kind, double index);
/* Sets what the program must know of the lane's method, and of its next output. */
void nsfd_brief(nsfd_crew *crew, int lane);
void nsfd_schedule_review(const nsfd_crew *crew, int lane);
void nsfd_measure_state(const nsfd_crew *crew, int lane);
void nsfd_forget_slope(nsfd_crew *crew, int lane);

/* floor.c: compartments too small to follow. */

/* Look at a lane that leaves a stop, at a step that is taken, and at a member that has finished. */
void nsfd_watch_start(nsfd_crew *crew, int lane);
void nsfd_watch_step(nsfd_crew *crew, int lane);
void nsfd_watch_end(nsfd_crew *crew, int lane);
void nsfd_flush_state(nsfd_crew *crew, int lane);

/* dense.c: the inside of the step in hand. */

/* Writes the outputs within a lane's explicit step. */
void nsfd_interpolate(nsfd_crew *crew, int lane);
/* These two serve the lanes of a stiff method. The first writes the outputs within the steps that
 * are taken; the second sets the slopes and the quartic term for the summaries. */
void nsfd_step_to_outputs(nsfd_crew *crew, nsfd_method method);
void nsfd_fit_curves(nsfd_crew *crew, nsfd_method method);

#endif
