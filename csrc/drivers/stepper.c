#include "drivers/stepper.h"

#include "array.h"

/* Assigns `values` to `slots`, and one more value to `lowest`. */
static nsfd_assignment with_lowest(nsfd_step *step, const nsfd_node *slots, const nsfd_node *values,
                                   size_t count, nsfd_node lowest, nsfd_node least) {
    nsfd_node *all = nsfd_step_array(step, 2 * (count + 1));
    if (!all)
        return (nsfd_assignment){0};
    memcpy(all, slots, count * sizeof *all);
    memcpy(all + count + 1, values, count * sizeof *all);
    all[count] = lowest;
    all[2 * count + 1] = least;
    return (nsfd_assignment){all, all + count + 1, (int32_t)count + 1};
}

static nsfd_assignment write_start(nsfd_step *step, nsfd_node lowest, nsfd_node premise) {
    nsfd_graph *g = step->graph;
    nsfd_node *values = nsfd_step_array(step, (size_t)step->size);
    for (int32_t i = 0; values && i < step->size; i++)
        values[i] = nsfd_select(g, nsfd_binary(g, NSFD_EQ, step->x[i], step->x[i]), step->x[i],
                                step->system->initial[i]);
    return with_lowest(step, step->x, values, (size_t)step->size, lowest, premise);
}

static nsfd_assignment write_probe(nsfd_step *step, nsfd_node lowest) {
    nsfd_graph *g = step->graph;
    nsfd_node *slots = nsfd_step_array(step, step->guard_count),
              *values = nsfd_step_array(step, step->guard_count), least = lowest;
    for (size_t i = 0; values && i < step->guard_count; i++) {
        slots[i] = nsfd_new_slot(g, NSFD_PER_STEP);
        values[i] = step->guards[i].value;
        bool is_slow = nsfd_level_of(g, values[i]) < NSFD_PER_STEP;
        least = nsfd_binary(g, NSFD_LOWEST, least,
                            is_slow ? nsfd_finite_or_negative(g, values[i]) : values[i]);
    }
    return with_lowest(step, slots, values, step->guard_count, lowest, least);
}

static bool reads(const nsfd_routine *routine, int32_t slot) {
    for (size_t i = 0; i < routine->count; i++)
        for (int k = 0; k < nsfd_arity((nsfd_op)routine->instructions[i].op); k++)
            if (routine->instructions[i].operand[k] == slot)
                return true;
    return false;
}

static nsfd_status lower_step(nsfd_stepper *stepper, nsfd_step *step) {
    nsfd_graph *g = step->graph;
    nsfd_node lowest = nsfd_new_slot(g, NSFD_PER_STEP);
    stepper->time = nsfd_slot_index(g, step->t);
    stepper->h = nsfd_slot_index(g, step->h);
    stepper->phi = nsfd_slot_index(g, step->phi);
    stepper->lowest = nsfd_slot_index(g, lowest);
    stepper->probes = g->slots;
    nsfd_assignment routines[NSFD_STEPPER_ROUTINES];
    nsfd_node watched = lowest, premise = NSFD_ZERO;
    nsfd_divide_guards(step, &watched, &premise);
    routines[NSFD_PROBE] = write_probe(step, lowest);
    routines[NSFD_START] = write_start(step, lowest, premise);
    routines[NSFD_STEP] = with_lowest(step, step->x, step->y, (size_t)step->size, lowest, watched);
    nsfd_status status = nsfd_lower(g, routines, NSFD_STEPPER_ROUTINES, &stepper->program);
    for (int r = 0; !status && r < NSFD_STEPPER_ROUTINES; r++)
        stepper->reads_time |= reads(&stepper->program.routines[r], stepper->time);
    stepper->guards = step->guards;
    stepper->guard_count = step->guard_count;
    step->guards = NULL;
    return status;
}

nsfd_status nsfd_stepper_init(nsfd_stepper *stepper, const nsfd_system *system,
                              const nsfd_scheme *scheme) {
    nsfd_graph *graph = system->graph;
    *stepper = (nsfd_stepper){
        .parameters = graph->parameters, .size = graph->states, .state = graph->parameters};
    nsfd_step step;
    if (nsfd_step_init(&step, system))
        scheme->write(&step);
    nsfd_status status = graph->status ? graph->status : lower_step(stepper, &step);
    nsfd_step_free(&step);
    return status;
}

void nsfd_stepper_free(nsfd_stepper *stepper) {
    nsfd_program_free(&stepper->program);
    free(stepper->guards);
}

static int32_t first_not_finite(const nsfd_stepper *stepper, const nsfd_block *block, int lane) {
    int32_t i = 0;
    while (i < stepper->size && isfinite(nsfd_lanes(block, stepper->state + i)[lane]))
        i++;
    return i;
}

bool nsfd_lane_failed(const nsfd_stepper *stepper, const nsfd_block *block, int lane) {
    return nsfd_lanes(block, stepper->lowest)[lane] < 0 ||
           first_not_finite(stepper, block, lane) < stepper->size;
}

nsfd_fault nsfd_diagnose(const nsfd_stepper *stepper, const nsfd_block *block, int lane,
                         double time) {
    nsfd_fault nearest = {0};
    double least = INFINITY;
    for (size_t i = 0; i < stepper->guard_count; i++) {
        const nsfd_guard *guard = &stepper->guards[i];
        double value = nsfd_lanes(block, stepper->probes + (int32_t)i)[lane];
        if (!isfinite(value) && guard->kind == NSFD_FAULT_NEGATIVE_RATE)
            return (nsfd_fault){NSFD_FAULT_UNDEFINED_RATE, guard->index, time};
        if (value < least) {
            nearest = (nsfd_fault){guard->kind, guard->index, time};
            least = value;
        }
        if (value < 0)
            return nearest;
    }
    /* The probe is fused differently from the step, so a guard at the edge may round to 0 in it. */
    int32_t overflown = first_not_finite(stepper, block, lane);
    return overflown < stepper->size ? (nsfd_fault){NSFD_FAULT_OVERFLOW, overflown, time} : nearest;
}
