/* The choice of step size, and the taking or refusing of a step. It is part of the program, so it
 * is vectorised like the step itself, and the driver looks only at lanes that are not attention. */
#include "steps/adaptive_program.h"

static const double SAFETY = 0.9, MOST_SHRINK = 0.2, STRETCH_TO_BARRIER = 1.01;

static nsfd_node shortest_step(nsfd_adaptive_builder *b) {
    nsfd_graph *g = b->step.graph;
    nsfd_node resolution = nsfd_constant(g, NSFD_TIME_RESOLUTION);
    return nsfd_add(g, nsfd_mul(g, resolution, nsfd_unary(g, NSFD_ABS, b->step.t)),
                    b->lane[NSFD_LANE_MIN_STEP]);
}

static void write_plan(nsfd_adaptive_builder *b) {
    nsfd_graph *g = b->step.graph;
    const nsfd_node *lane = b->lane, t = b->step.t;
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_LIMIT_STEP];
    nsfd_node shortest = shortest_step(b);
    nsfd_node h =
        nsfd_binary(g, NSFD_LOWEST, lane[NSFD_LANE_PROPOSED_STEP], lane[NSFD_LANE_MAX_STEP]);
    h = nsfd_binary(g, NSFD_MAX, h, shortest);
    nsfd_node reach = nsfd_add(g, t, nsfd_mul(g, nsfd_constant(g, STRETCH_TO_BARRIER), h));
    nsfd_node step_end = nsfd_select(g, nsfd_binary(g, NSFD_LT, reach, lane[NSFD_LANE_NEXT_STOP]),
                                     nsfd_add(g, t, h), lane[NSFD_LANE_NEXT_STOP]);
    nsfd_assign(g, routine, lane[NSFD_LANE_STEP_END], step_end);
    nsfd_assign(g, routine, b->step.h, nsfd_sub(g, step_end, t));
    nsfd_assign(
        g, routine, lane[NSFD_LANE_ATTENTION],
        nsfd_sub(g, lane[NSFD_LANE_PROPOSED_STEP], nsfd_mul(g, nsfd_constant(g, 2), shortest)));
}

static void write_judgement(nsfd_adaptive_builder *b, nsfd_node error) {
    nsfd_graph *g = b->step.graph;
    const nsfd_node *lane = b->lane;
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_TEST_ERROR];
    nsfd_node attempts = nsfd_add(g, lane[NSFD_LANE_ATTEMPTS], lane[NSFD_LANE_RUNNING]);
    nsfd_node worries[] = {nsfd_sub(g, lane[NSFD_LANE_NEXT_OUTPUT], lane[NSFD_LANE_STEP_END]),
                           nsfd_sub(g, lane[NSFD_LANE_NEXT_REVIEW], attempts),
                           nsfd_select(g,
                                       nsfd_binary(g, NSFD_LT, error, nsfd_constant(g, INFINITY)),
                                       b->lowest, nsfd_constant(g, -1))};
    nsfd_node attention = lane[NSFD_LANE_ATTENTION];
    for (size_t k = 0; k < sizeof worries / sizeof *worries; k++)
        attention = nsfd_binary(g, NSFD_LOWEST, attention, worries[k]);
    nsfd_assign(g, routine, b->error, error);
    nsfd_assign(g, routine, lane[NSFD_LANE_ATTEMPTS], attempts);
    nsfd_assign(g, routine, lane[NSFD_LANE_ATTENTION],
                nsfd_select(g, lane[NSFD_LANE_RUNNING], attention, NSFD_ZERO));
    /* An inadmissible step is not attention, and it is the driver that refuses it. */
    nsfd_assign(g, routine, lane[NSFD_LANE_ACCEPTED],
                nsfd_mul(g, lane[NSFD_LANE_RUNNING], nsfd_binary(g, NSFD_LE, error, NSFD_ONE)));
}

static void write_commit(nsfd_adaptive_builder *b) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    const nsfd_node *lane = b->lane, taken = lane[NSFD_LANE_ACCEPTED];
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_COMMIT];
    nsfd_node factor =
        nsfd_mul(g, nsfd_constant(g, SAFETY),
                 nsfd_binary(g, NSFD_APPROX_POW, b->error, lane[NSFD_LANE_EXPONENT]));
    factor =
        nsfd_binary(g, NSFD_MAX, nsfd_binary(g, NSFD_LOWEST, factor, lane[NSFD_LANE_MAX_FACTOR]),
                    nsfd_constant(g, MOST_SHRINK));
    nsfd_assign(g, routine, lane[NSFD_LANE_PROPOSED_STEP], nsfd_mul(g, step->h, factor));
    nsfd_assign(g, routine, lane[NSFD_LANE_MAX_FACTOR],
                nsfd_select(g, taken, nsfd_constant(g, NSFD_MAX_FACTOR), NSFD_ONE));
    nsfd_assign(g, routine, lane[NSFD_LANE_ACCEPTED_STEPS],
                nsfd_add(g, lane[NSFD_LANE_ACCEPTED_STEPS], taken));
    nsfd_assign(g, routine, step->t, nsfd_select(g, taken, lane[NSFD_LANE_STEP_END], step->t));
    for (int32_t i = 0; i < step->rows; i++) {
        nsfd_assign(g, routine, step->x[i], nsfd_select(g, taken, b->y[i], step->x[i]));
        nsfd_assign(g, routine, b->rhs[i], nsfd_select(g, taken, b->end_rhs[i], b->rhs[i]));
    }
}

void nsfd_write_steering(nsfd_adaptive_builder *b, nsfd_node error) {
    if (b->step.graph->status)
        return;
    write_plan(b);
    write_judgement(b, error);
    write_commit(b);
}
