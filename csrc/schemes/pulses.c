/* Amounts that move at an instant. Pulses at one time all see the state before it. */
#include <float.h>

#include "schemes/scheme.h"

nsfd_node *nsfd_write_pulses(nsfd_step *step, nsfd_node since, nsfd_node until,
                             nsfd_node *failed_pulse) {
    nsfd_graph *g = step->graph;
    const nsfd_system *system = step->system;
    const nsfd_flow *pulses = system->flows + system->flow_count;
    nsfd_node *moved = nsfd_step_array(step, (size_t)system->pulse_count),
              *losses = nsfd_step_array(step, (size_t)step->rows),
              *y = nsfd_step_array(step, (size_t)step->rows);
    *failed_pulse = NSFD_ZERO;
    if (!y)
        return NULL;
    for (int32_t p = 0; p < system->pulse_count; p++) {
        nsfd_node time = pulses[p].time;
        nsfd_node due =
            nsfd_mul(g, nsfd_binary(g, NSFD_LT, since, time), nsfd_binary(g, NSFD_LE, time, until));
        moved[p] = pulses[p].amount;
        nsfd_substitute(g, time, NULL, &moved[p], 1);
        moved[p] = nsfd_select(g, due, moved[p], NSFD_ZERO);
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
        left = nsfd_select(g, nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, left), rounding),
                           NSFD_ZERO, left);
        y[i] = nsfd_add(g, left, y[i]);
    }
    for (int32_t p = system->pulse_count - 1; p >= 0; p--) {
        nsfd_node is_admissible =
            nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, moved[p]), nsfd_constant(g, INFINITY));
        if (!system->is_signed) {
            nsfd_node left = pulses[p].source == NSFD_OUTSIDE
                                 ? NSFD_ZERO
                                 : nsfd_select(g, moved[p], y[pulses[p].source], NSFD_ZERO);
            is_admissible = nsfd_mul(
                g, is_admissible,
                nsfd_binary(g, NSFD_LE, NSFD_ZERO, nsfd_binary(g, NSFD_MIN, moved[p], left)));
        }
        *failed_pulse = nsfd_select(g, is_admissible, *failed_pulse, nsfd_constant(g, p + 1));
    }
    return y;
}
