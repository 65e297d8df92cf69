/* What the files of the fixed-step time loop share: the block of one thread. */
#ifndef NSFD_FIXED_WORKER_H
#define NSFD_FIXED_WORKER_H

#include "drivers/fixed.h"
#include "drivers/hybrid.h"
#include "drivers/lanes.h"

/* One lane's part of a step: see fixed_parts.c. */
typedef struct {
    double from, to, h, phi;
    double share; /* of it that is tried, or taken */
    double stretch_start;
    bool ends_stretch, ends_at_stop, has_event;
    bool is_cut;     /* it has a length, and ends before the mesh point */
    bool overshoots; /* the state just past its event has failed */
} nsfd_part;

typedef struct {
    const nsfd_fixed_plan *plan;
    const nsfd_run *run;
    const nsfd_stepper *stepper;
    nsfd_worker base;
    nsfd_lane_space space;
    nsfd_hybrid hybrid;
    double *before; /* the rows before a part or a step that overshoots, and then `lowest` */
    size_t work;    /* done lane by lane since the last report */
    bool careful, is_interrupted;
    bool is_resized; /* h and phi are not those of a whole step */
    bool is_shifted; /* the next step may start at an instant that moves */
    int failed_lanes;
    /* The next output lies `weight` of the way through the step from mesh point `due`. */
    int64_t output, due;
    double weight;
    int64_t first_inside; /* of the outputs in a step that is taken in parts */
    /* Each lane's next stop, and the earliest of them. */
    const nsfd_stop *stop[NSFD_WIDEST];
    double next_stop;
    nsfd_part parts[NSFD_WIDEST];
} nsfd_fixed_worker;

static inline double nsfd_mesh_time(const nsfd_mesh *mesh, int64_t k) {
    return k < mesh->steps ? mesh->start + (double)k * mesh->h : mesh->end;
}

static inline double *nsfd_row_lanes(const nsfd_fixed_worker *w, int32_t i) {
    const nsfd_stepper *stepper = w->stepper;
    return nsfd_lanes(&w->base.block, i < stepper->size
                                          ? stepper->state + i
                                          : stepper->accumulators + i - stepper->size);
}

static inline double nsfd_row_value(const nsfd_fixed_worker *w, int32_t i, int lane) {
    return nsfd_row_lanes(w, i)[lane];
}

static inline double nsfd_row_before(const nsfd_fixed_worker *w, int32_t i, int lane) {
    return w->before[i * w->base.block.width + lane];
}

static inline void nsfd_run_step_routine(nsfd_fixed_worker *w, int routine) {
    nsfd_block_run(&w->base.block, &w->stepper->program.routines[routine]);
}

/* fixed.c: one step. */

void nsfd_record_fault(nsfd_fixed_worker *w, int lane, nsfd_fault fault);
void nsfd_set_step_size(nsfd_fixed_worker *w, bool last);
/* Computes what is hoisted with h and phi. */
void nsfd_size_changed(nsfd_fixed_worker *w);
/* From the times in the time slot, which is set for careful steps even if no rate reads it. */
void nsfd_advance_block(nsfd_fixed_worker *w);
/* Between the parts of a step, which may be very many. False if the run is to end. */
bool nsfd_goes_on_in_step(nsfd_fixed_worker *w);

/* fixed_outputs.c: outputs on the mesh and between its points. */

void nsfd_seek_output(nsfd_fixed_worker *w, int64_t output);
/* Puts the state in each output before the end of step k. Gives the first that is inside it. */
int64_t nsfd_begin_outputs(nsfd_fixed_worker *w, int64_t k);
/* After the step, completes those from `first` on. */
void nsfd_blend_outputs(nsfd_fixed_worker *w, int64_t first);
/* The same for a lane's part of a step. */
void nsfd_blend_part(const nsfd_fixed_worker *w, int lane);
/* What the shift of its start, or of its end, adds to the tangents of those outputs. */
void nsfd_shift_outputs(const nsfd_fixed_worker *w, int lane, bool is_of_end);

/* fixed_stops.c */

void nsfd_find_stops(nsfd_fixed_worker *w);
/* That of nsfd_next_hybrid_stop; infinity if there is none. */
double nsfd_next_unscheduled_stop(const nsfd_fixed_worker *w, int lane);
/* Passes the stop, if any, at the end of each lane's part. */
void nsfd_pass_stops(nsfd_fixed_worker *w, bool is_start);

/* fixed_parts.c */

void nsfd_take_step_in_parts(nsfd_fixed_worker *w, int64_t k);

#endif
