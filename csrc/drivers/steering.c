/* The choice of step size, and the taking or refusing of a step. It is part of the program, so it
 * is vectorised like the step itself, and the driver looks only at lanes that are not calm. */
#include "drivers/pair.h"

static const double SAFETY = 0.9, MOST_SHRINK = 0.2, STRETCH_TO_BARRIER = 1.01;

static nsfd_node shortest_step(nsfd_pair_builder *b) {
    nsfd_graph *g = b->step.graph;
    nsfd_node resolution = nsfd_constant(g, NSFD_TIME_RESOLUTION);
    return nsfd_add(g, nsfd_mul(g, resolution, nsfd_unary(g, NSFD_ABS, b->step.t)),
                    b->lane[NSFD_LANE_LEAST]);
}

static void write_plan(nsfd_pair_builder *b) {
    nsfd_graph *g = b->step.graph;
    const nsfd_node *lane = b->lane, t = b->step.t;
    nsfd_assignment *routine = &b->routines[NSFD_PAIR_PLAN];
    nsfd_node shortest = shortest_step(b);
    nsfd_node h = nsfd_binary(g, NSFD_LOWEST, lane[NSFD_LANE_WISH], lane[NSFD_LANE_LONGEST]);
    h = nsfd_binary(g, NSFD_MAX, h, shortest);
    nsfd_node reach = nsfd_add(g, t, nsfd_mul(g, nsfd_constant(g, STRETCH_TO_BARRIER), h));
    nsfd_node target = nsfd_select(g, nsfd_binary(g, NSFD_LT, reach, lane[NSFD_LANE_BARRIER]),
                                   nsfd_add(g, t, h), lane[NSFD_LANE_BARRIER]);
    nsfd_assign(g, routine, lane[NSFD_LANE_TARGET], target);
    nsfd_assign(g, routine, b->step.h, nsfd_sub(g, target, t));
    nsfd_assign(g, routine, lane[NSFD_LANE_CALM],
                nsfd_sub(g, lane[NSFD_LANE_WISH], nsfd_mul(g, nsfd_constant(g, 2), shortest)));
}

static void write_judgement(nsfd_pair_builder *b, nsfd_node error) {
    nsfd_graph *g = b->step.graph;
    const nsfd_node *lane = b->lane;
    nsfd_assignment *routine = &b->routines[NSFD_PAIR_JUDGE];
    nsfd_node attempts = nsfd_add(g, lane[NSFD_LANE_ATTEMPTS], lane[NSFD_LANE_RUNNING]);
    nsfd_node worries[] = {nsfd_sub(g, lane[NSFD_LANE_ALARM], lane[NSFD_LANE_TARGET]),
                           nsfd_sub(g, lane[NSFD_LANE_REVIEW], attempts),
                           nsfd_select(g,
                                       nsfd_binary(g, NSFD_LT, error, nsfd_constant(g, INFINITY)),
                                       b->lowest, nsfd_constant(g, -1))};
    nsfd_node calm = lane[NSFD_LANE_CALM];
    for (size_t k = 0; k < sizeof worries / sizeof *worries; k++)
        calm = nsfd_binary(g, NSFD_LOWEST, calm, worries[k]);
    nsfd_assign(g, routine, b->error, error);
    nsfd_assign(g, routine, lane[NSFD_LANE_ATTEMPTS], attempts);
    nsfd_assign(g, routine, lane[NSFD_LANE_CALM],
                nsfd_select(g, lane[NSFD_LANE_RUNNING], calm, NSFD_ZERO));
    /* An unsound step is not calm, and it is the driver that refuses it. */
    nsfd_assign(g, routine, lane[NSFD_LANE_TAKEN],
                nsfd_mul(g, lane[NSFD_LANE_RUNNING], nsfd_binary(g, NSFD_LE, error, NSFD_ONE)));
}

static void write_commit(nsfd_pair_builder *b) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    const nsfd_node *lane = b->lane, taken = lane[NSFD_LANE_TAKEN];
    nsfd_assignment *routine = &b->routines[NSFD_PAIR_COMMIT];
    nsfd_node factor =
        nsfd_mul(g, nsfd_constant(g, SAFETY),
                 nsfd_binary(g, NSFD_APPROX_POW, b->error, lane[NSFD_LANE_EXPONENT]));
    factor = nsfd_binary(g, NSFD_MAX, nsfd_binary(g, NSFD_LOWEST, factor, lane[NSFD_LANE_GROWTH]),
                         nsfd_constant(g, MOST_SHRINK));
    nsfd_assign(g, routine, lane[NSFD_LANE_WISH], nsfd_mul(g, step->h, factor));
    nsfd_assign(g, routine, lane[NSFD_LANE_GROWTH],
                nsfd_select(g, taken, nsfd_constant(g, NSFD_MOST_GROWTH), NSFD_ONE));
    nsfd_assign(g, routine, lane[NSFD_LANE_ACCEPTED], nsfd_add(g, lane[NSFD_LANE_ACCEPTED], taken));
    nsfd_assign(g, routine, step->t, nsfd_select(g, taken, lane[NSFD_LANE_TARGET], step->t));
    for (int32_t i = 0; i < step->rows; i++) {
        nsfd_assign(g, routine, step->x[i], nsfd_select(g, taken, b->y[i], step->x[i]));
        nsfd_assign(g, routine, b->slope[i], nsfd_select(g, taken, b->new_slope[i], b->slope[i]));
    }
}

void nsfd_write_steering(nsfd_pair_builder *b, nsfd_node error) {
    if (b->step.graph->status)
        return;
    write_plan(b);
    write_judgement(b, error);
    write_commit(b);
}
