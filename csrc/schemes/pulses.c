/* Amounts that move at an instant. Pulses at one time all see the state before it. */
#include <float.h>

#include "schemes/scheme.h"

nsfd_node nsfd_due_time(const nsfd_step *step, nsfd_occasion occasion, nsfd_node time) {
    nsfd_substitute(step->graph, occasion.since, NULL, &time, 1);
    return time;
}

nsfd_node nsfd_is_due(const nsfd_step *step, nsfd_occasion occasion, nsfd_node due_time) {
    nsfd_graph *g = step->graph;
    return nsfd_both(g, nsfd_binary(g, NSFD_LT, occasion.since, due_time),
                     nsfd_binary(g, NSFD_LE, due_time, occasion.until));
}

/* Whether a pulse or a change acts. The `values` become those at its time. */
static nsfd_node acts(const nsfd_step *step, nsfd_occasion occasion, int32_t position,
                      nsfd_node time, int32_t trigger, nsfd_node *values, int32_t count) {
    if (occasion.is_left_out && occasion.is_left_out[position])
        return NSFD_ZERO;
    if (trigger != NSFD_NO_TRIGGER) {
        nsfd_substitute(step->graph, occasion.firing_time, NULL, values, count);
        return step->system->hybrid.condition[trigger].fires;
    }
    time = nsfd_due_time(step, occasion, time);
    nsfd_substitute(step->graph, time, NULL, values, count);
    return nsfd_is_due(step, occasion, time);
}

static nsfd_node is_finite(nsfd_graph *g, nsfd_node value) {
    return nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, value), nsfd_constant(g, INFINITY));
}

/* Of two changes of one parameter, the later holds. */
nsfd_node *nsfd_write_changes(nsfd_step *step, nsfd_occasion occasion, nsfd_node *failed_pulse) {
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    nsfd_node *held = nsfd_step_array(step, (size_t)hybrid->held_count);
    for (int32_t k = 0; held && k < hybrid->held_count; k++)
        held[k] = hybrid->held[k].slot;
    for (int32_t k = 0; held && k < hybrid->change_count; k++) {
        nsfd_change change = hybrid->change[k];
        nsfd_node due = acts(step, occasion, step->system->pulse_count + k, change.time,
                             change.trigger, &change.value, 1);
        held[change.held] = nsfd_select(g, due, change.value, held[change.held]);
        *failed_pulse = nsfd_select(g, is_finite(g, nsfd_select(g, due, change.value, NSFD_ZERO)),
                                    *failed_pulse, nsfd_constant(g, change.number + 1.0));
    }
    return held;
}

nsfd_node *nsfd_write_pulses(nsfd_step *step, nsfd_occasion occasion, nsfd_node *failed_pulse) {
    nsfd_graph *g = step->graph;
    const nsfd_system *system = step->system;
    const nsfd_flow *pulses = system->flows + system->flow_count;
    nsfd_node *moved = nsfd_step_array(step, (size_t)system->pulse_count),
              *numbers = nsfd_step_array(step, (size_t)system->pulse_count),
              *losses = nsfd_step_array(step, (size_t)step->rows),
              *y = nsfd_step_array(step, (size_t)step->rows);
    if (!y)
        return NULL;
    for (int32_t p = 0; p < system->pulse_count; p++) {
        nsfd_node values[] = {pulses[p].amount, pulses[p].number == NSFD_NO_NODE
                                                    ? nsfd_constant(g, p)
                                                    : pulses[p].number};
        nsfd_node due = acts(step, occasion, p, pulses[p].time, pulses[p].trigger, values, 2);
        moved[p] = nsfd_select(g, due, values[0], NSFD_ZERO);
        numbers[p] = values[1];
        nsfd_credit(step, &pulses[p], moved[p], y);
        if (pulses[p].source != NSFD_OUTSIDE)
            losses[pulses[p].source] = nsfd_add(g, losses[pulses[p].source], moved[p]);
    }
    /* Fractions that add up to the whole leave 0, and not a rounding error on either side of it.
     * Gains come after that, so a compartment that is emptied and filled holds just what it was
     * given. */
    for (int32_t i = 0; i < step->rows; i++) {
        nsfd_node left = nsfd_sub(g, step->x[i], losses[i]),
                  rounding = nsfd_mul(g, nsfd_constant(g, 4 * DBL_EPSILON), step->x[i]);
        left = losses[i] == NSFD_ZERO ? left : nsfd_binary(g, NSFD_SNAP, left, rounding);
        y[i] = nsfd_add(g, left, y[i]);
    }
    for (int32_t p = system->pulse_count - 1; p >= 0; p--) {
        nsfd_node is_admissible = is_finite(g, moved[p]);
        if (!system->is_signed) {
            nsfd_node left = pulses[p].source == NSFD_OUTSIDE
                                 ? NSFD_ZERO
                                 : nsfd_select(g, moved[p], y[pulses[p].source], NSFD_ZERO);
            is_admissible = nsfd_mul(
                g, is_admissible,
                nsfd_binary(g, NSFD_LE, NSFD_ZERO, nsfd_binary(g, NSFD_MIN, moved[p], left)));
        }
        *failed_pulse =
            nsfd_select(g, is_admissible, *failed_pulse, nsfd_add(g, numbers[p], NSFD_ONE));
    }
    return y;
}
