/* The step-size controller, as routines of the program. */
#include "control/control.h"

static nsfd_node lower(nsfd_graph *g, nsfd_node a, nsfd_node b) {
    return nsfd_binary(g, NSFD_LOWEST, a, b);
}

void nsfd_write_step_limits(nsfd_step *step, const nsfd_node *lane, nsfd_assignment *routine) {
    nsfd_graph *g = step->graph;
    nsfd_node t = step->t, proposed = lane[NSFD_LANE_PROPOSED_STEP],
              stop = lane[NSFD_LANE_NEXT_STOP];
    nsfd_node resolution = nsfd_constant(g, NSFD_TIME_RESOLUTION);
    nsfd_node shortest =
        nsfd_add(g, nsfd_mul(g, resolution, nsfd_unary(g, NSFD_ABS, t)), lane[NSFD_LANE_MIN_STEP]);
    nsfd_node h = nsfd_binary(g, NSFD_MAX, lower(g, proposed, lane[NSFD_LANE_MAX_STEP]), shortest);
    nsfd_node reach = nsfd_add(g, t, nsfd_mul(g, nsfd_constant(g, NSFD_STRETCH_TO_STOP), h));
    nsfd_node end = nsfd_select(g, nsfd_binary(g, NSFD_LT, reach, stop), nsfd_add(g, t, h), stop);
    nsfd_assign(g, routine, lane[NSFD_LANE_STEP_END], end);
    nsfd_assign(g, routine, step->h, nsfd_sub(g, end, t));
    /* A step near the shortest needs attention. */
    nsfd_assign(g, routine, lane[NSFD_LANE_ATTENTION],
                nsfd_sub(g, proposed, nsfd_mul(g, nsfd_constant(g, 2), shortest)));
}

void nsfd_write_error_test(nsfd_step *step, const nsfd_node *lane, nsfd_assignment *routine,
                           nsfd_node error, nsfd_node lowest) {
    nsfd_graph *g = step->graph;
    nsfd_node running = lane[NSFD_LANE_RUNNING];
    nsfd_node attempts = nsfd_add(g, lane[NSFD_LANE_ATTEMPTS], running);
    nsfd_assign(g, routine, lane[NSFD_LANE_ATTEMPTS], attempts);

    /* The lane needs attention if any of these margins is negative. */
    nsfd_node to_output = nsfd_sub(g, lane[NSFD_LANE_NEXT_OUTPUT], lane[NSFD_LANE_STEP_END]);
    nsfd_node to_review = nsfd_sub(g, lane[NSFD_LANE_NEXT_REVIEW], attempts);
    nsfd_node is_finite = nsfd_binary(g, NSFD_LT, error, nsfd_constant(g, INFINITY));
    nsfd_node to_inadmissible = nsfd_select(g, is_finite, lowest, nsfd_constant(g, -1));
    nsfd_node margin = lower(g, lane[NSFD_LANE_ATTENTION], to_output);
    margin = lower(g, lower(g, margin, to_review), to_inadmissible);
    nsfd_assign(g, routine, lane[NSFD_LANE_ATTENTION], nsfd_select(g, running, margin, NSFD_ZERO));

    /* An inadmissible step may pass here: it is the review that rejects it. */
    nsfd_node passes = nsfd_binary(g, NSFD_LE, error, NSFD_ONE);
    nsfd_assign(g, routine, lane[NSFD_LANE_ACCEPTED], nsfd_both(g, running, passes));
}

void nsfd_write_proposed_step(nsfd_step *step, const nsfd_node *lane, nsfd_assignment *routine,
                              nsfd_node error) {
    nsfd_graph *g = step->graph;
    nsfd_node accepted = lane[NSFD_LANE_ACCEPTED];
    nsfd_node optimal = nsfd_binary(g, NSFD_APPROX_POW, error, lane[NSFD_LANE_EXPONENT]);
    nsfd_node factor = nsfd_mul(g, nsfd_constant(g, NSFD_SAFETY_FACTOR), optimal);
    factor = lower(g, factor, lane[NSFD_LANE_MAX_FACTOR]);
    factor = nsfd_binary(g, NSFD_MAX, factor, nsfd_constant(g, NSFD_MIN_FACTOR));
    nsfd_assign(g, routine, lane[NSFD_LANE_PROPOSED_STEP], nsfd_mul(g, step->h, factor));
    nsfd_assign(g, routine, lane[NSFD_LANE_MAX_FACTOR],
                nsfd_select(g, accepted, nsfd_constant(g, NSFD_MAX_FACTOR), NSFD_ONE));
    nsfd_assign(g, routine, lane[NSFD_LANE_ACCEPTED_STEPS],
                nsfd_add(g, lane[NSFD_LANE_ACCEPTED_STEPS], accepted));
}
