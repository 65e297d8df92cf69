#include "steps/stepper.h"

#include "array.h"
#include "schemes/sensitivities.h"

/* Newton's method converges quadratically, so after a change this small the error is rounding. */
static const double NEWTON_TOLERANCE = 1e-9, NEWTON_NOISE = 1e-15;

_Static_assert(NSFD_STEPPER_ROUTINES + 3 <= NSFD_MOST_PASSAGES, "each routine is a passage");

typedef struct {
    nsfd_stepper *stepper;
    nsfd_step step;
    nsfd_root root; /* of an implicit scheme */
    nsfd_assignment routines[NSFD_STEPPER_ROUTINES];
} builder;

static void assign(builder *b, int routine, nsfd_node slot, nsfd_node value) {
    nsfd_assign(b->step.graph, &b->routines[routine], slot, value);
}

static int32_t write_out(builder *b, int routine, const nsfd_node *values, int32_t count) {
    return nsfd_write_out(b->step.graph, &b->routines[routine], values, count);
}

/* `active` is -1 until the change is small, and then 0. */
static void write_newton(builder *b, const nsfd_node *next) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node active = nsfd_new_slot(g, NSFD_PER_STEP), settled = NSFD_ONE, noise = NSFD_ZERO;
    for (int32_t i = 0; i < step->size; i++)
        noise =
            nsfd_add(g, noise,
                     nsfd_mul(g, nsfd_constant(g, NEWTON_NOISE), nsfd_unary(g, NSFD_ABS, next[i])));
    for (int32_t i = 0; i < step->size; i++) {
        nsfd_node change = nsfd_unary(g, NSFD_ABS, nsfd_sub(g, next[i], step->y[i]));
        nsfd_node allowed = nsfd_add(
            g, nsfd_mul(g, nsfd_constant(g, NEWTON_TOLERANCE), nsfd_unary(g, NSFD_ABS, next[i])),
            noise);
        settled = nsfd_both(g, settled, nsfd_binary(g, NSFD_LE, change, allowed));
        assign(b, NSFD_PREDICT, step->y[i], step->prediction[i]);
        assign(b, NSFD_ACCEPT, step->y[i], nsfd_select(g, active, next[i], step->y[i]));
    }
    assign(b, NSFD_PREDICT, active, nsfd_constant(g, -1));
    assign(b, NSFD_ACCEPT, active, nsfd_select(g, settled, NSFD_ZERO, active));
    b->stepper->active = nsfd_slot_index(g, active);
    nsfd_guard_sign(step, active, NSFD_FAULT_NO_ROOT, 0);
}

static void write_implicit_part(builder *b) {
    nsfd_stepper *stepper = b->stepper;
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_write_root(step, &b->root);
    const nsfd_root root = b->root;
    stepper->places = root.matrix.places;
    stepper->entry_count = root.matrix.count;
    nsfd_node *next =
        root.is_linear ? step->y : nsfd_step_slots(step, (size_t)step->size, NSFD_PER_STEP);
    if (!g->status) {
        stepper->kind = root.is_linear ? NSFD_LINEAR : NSFD_NEWTON;
        stepper->base = root.base ? nsfd_slot_index(g, root.base[0]) : -1;
        stepper->next = nsfd_slot_index(g, next[0]);
        for (int32_t i = 0; root.next && i < step->size; i++)
            assign(b, NSFD_ITERATE, next[i], root.next[i]);
        stepper->least_pivot = write_out(b, NSFD_ITERATE, &root.least_pivot, 1);
        stepper->system = write_out(b, NSFD_SYSTEM, root.right_side, step->size);
        write_out(b, NSFD_SYSTEM, root.matrix.values, root.matrix.count);
        if (!root.is_linear)
            write_newton(b, next);
    }
}

static void write_guards(builder *b) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node lowest = nsfd_new_slot(g, NSFD_PER_STEP), watched = lowest, probed = lowest,
              premise = NSFD_ZERO;
    nsfd_divide_guards(step, &watched, &premise);
    b->stepper->lowest = nsfd_slot_index(g, lowest);
    b->stepper->probes = g->slots;
    for (size_t i = 0; i < step->guard_count; i++) {
        nsfd_node value = step->guards[i].value;
        write_out(b, NSFD_PROBE, &value, 1);
        probed = nsfd_binary(
            g, NSFD_LOWEST, probed,
            nsfd_level_of(g, value) < NSFD_PER_STEP ? nsfd_finite_or_negative(g, value) : value);
    }
    assign(b, NSFD_START, lowest, premise);
    assign(b, NSFD_STEP, lowest, watched);
    assign(b, NSFD_PROBE, lowest, probed);
}

static void write_updates(builder *b) {
    nsfd_step *step = &b->step;
    const nsfd_node *start = nsfd_starting_rows(step);
    for (int32_t i = 0; start && i < step->rows; i++) {
        assign(b, NSFD_START, step->x[i], start[i]);
        assign(b, NSFD_STEP, step->x[i], step->y[i]);
    }
    for (size_t k = 0; start && k < step->carry_count; k++) {
        assign(b, NSFD_START, step->carries[k].slot, start[step->carries[k].starts_as]);
        assign(b, NSFD_STEP, step->carries[k].slot, step->carries[k].next);
    }
}

/* A product under a subtraction is never fused, so this is the driver's mesh point to the bit. */
static void write_clock(builder *b) {
    nsfd_graph *g = b->step.graph;
    nsfd_node index = nsfd_driver_slot(g, NSFD_PER_STEP, &b->stepper->clock.index),
              next = nsfd_add(g, index, NSFD_ONE),
              start = nsfd_driver_slot(g, NSFD_PER_STEP, &b->stepper->clock.start),
              minus_h = nsfd_driver_slot(g, NSFD_PER_STEP, &b->stepper->clock.minus_h);
    assign(b, NSFD_TICK, index, next);
    assign(b, NSFD_TICK, b->step.t, nsfd_sub(g, start, nsfd_mul(g, next, minus_h)));
}

static void join_plain_step(nsfd_stepper *stepper) {
    int routines[] = {NSFD_STEP, 0, 0}, count = 1;
    if (stepper->reads_time || stepper->summaries_read_time)
        routines[count++] = NSFD_TICK;
    if (stepper->summaries.quantities)
        routines[count++] = NSFD_SUMMARISE;
    stepper->plain_step = nsfd_join(&stepper->program, routines, count, true);
}

static nsfd_status lower_step(builder *b) {
    nsfd_stepper *stepper = b->stepper;
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    stepper->rows = step->all_rows;
    stepper->accumulators =
        step->all_rows > step->size ? nsfd_slot_index(g, step->x[step->size]) : 0;
    stepper->time = nsfd_slot_index(g, step->t);
    stepper->h = nsfd_slot_index(g, step->h);
    stepper->phi = nsfd_slot_index(g, step->phi);
    if (step->equation)
        write_implicit_part(b);
    if (step->exponent) {
        stepper->kind = NSFD_EXPONENTIAL;
        stepper->propagator = nsfd_slot_index(g, step->propagator[0]);
        stepper->system = write_out(b, NSFD_SYSTEM, step->exponent, step->rows * (step->size + 1));
    }
    nsfd_hybrid_routines routines = {b->routines, NSFD_START, NSFD_PULSE, NSFD_LOOK,
                                     NSFD_ARRIVE, NSFD_LEAVE, step->x};
    nsfd_hybrid_nodes hybrid = nsfd_write_hybrid(step, routines, &stepper->hybrid);
    if (step->system->direction_count)
        nsfd_write_step_tangents(step, &b->root, hybrid.sensitivities, &b->routines[NSFD_STEP]);
    write_updates(b);
    write_guards(b);
    const nsfd_node *summaries = nsfd_new_summaries(step, &stepper->summaries);
    nsfd_assign_sample(step, &b->routines[NSFD_SAMPLE], summaries, NSFD_ZERO, false);
    nsfd_assign_sample(step, &b->routines[NSFD_SUMMARISE], summaries, NSFD_ZERO, true);
    write_clock(b);
    nsfd_status status = nsfd_lower(g, b->routines, NSFD_STEPPER_ROUTINES, &stepper->program);
    for (int r = 0; !status && r < NSFD_SAMPLE; r++) /* all but the summaries' routines */
        stepper->reads_time |=
            nsfd_reads(&stepper->program, &stepper->program.routines[r], stepper->time);
    stepper->summaries_read_time =
        !status &&
        nsfd_reads(&stepper->program, &stepper->program.routines[NSFD_SUMMARISE], stepper->time);
    if (!status)
        join_plain_step(stepper);
    stepper->guards = step->guards;
    stepper->guard_count = step->guard_count;
    step->guards = NULL;
    return status;
}

nsfd_status nsfd_stepper_init(nsfd_stepper *stepper, const nsfd_system *system,
                              const nsfd_scheme *scheme) {
    nsfd_graph *graph = system->graph;
    *stepper = (nsfd_stepper){.parameters = graph->parameters,
                              .size = graph->states,
                              .state = graph->parameters,
                              .order = nsfd_traits_of(scheme, &system->options).order,
                              .is_signed = system->is_signed};
    builder b = {.stepper = stepper};
    if (nsfd_step_init(&b.step, system, NSFD_NO_NODE, NSFD_NO_NODE))
        scheme->write(&b.step);
    nsfd_status status = graph->status ? graph->status : lower_step(&b);
    for (int r = 0; r < NSFD_STEPPER_ROUTINES; r++)
        free(b.routines[r].settings);
    free(b.root.matrix.values);
    nsfd_step_free(&b.step);
    return status;
}

void nsfd_stepper_free(nsfd_stepper *stepper) {
    nsfd_program_free(&stepper->program);
    free(stepper->guards);
    free(stepper->places);
    nsfd_hybrid_slots_free(&stepper->hybrid);
}
