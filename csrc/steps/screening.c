/* Which adaptive steps may hold an event.
 *
 * A gap is sampled at five even points of the dense output. The quartic through those is the gap
 * itself if that is linear in the state. It has no more zeros in the step than its coefficients in
 * Bernstein's basis have changes of sign, so a crossing in and out shows as well as one that stays.
 */
#include "steps/adaptive_program.h"

/* Row k gives coefficient k from the samples. */
static const double to_bernstein[NSFD_SCREENED_POINTS][NSFD_SCREENED_POINTS] = {
    {1, 0, 0, 0, 0},
    {-13.0 / 12, 4, -3, 4.0 / 3, -0.25},
    {13.0 / 18, -32.0 / 9, 20.0 / 3, -32.0 / 9, 13.0 / 18},
    {-0.25, 4.0 / 3, -3, 4, -13.0 / 12},
    {0, 0, 0, 0, 1},
};

static nsfd_node *sample(nsfd_adaptive_builder *b, int k, nsfd_node earliest) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node theta = nsfd_constant(g, k / (NSFD_SCREENED_POINTS - 1.0)),
              time = nsfd_add(g, step->t, nsfd_mul(g, theta, step->h));
    const nsfd_node *state = k ? nsfd_rows_inside(b, theta) : step->x;
    if (k == NSFD_SCREENED_POINTS - 1) {
        nsfd_node end = b->lane[NSFD_LANE_STEP_END],
                  stops = nsfd_binary(g, NSFD_EQ, end, b->lane[NSFD_LANE_NEXT_STOP]);
        time = nsfd_select(g, stops, nsfd_time_at(step, 1), end);
        state = b->y;
    }
    return nsfd_gaps_at(step, nsfd_binary(g, NSFD_MAX, time, earliest), state);
}

void nsfd_write_screening(nsfd_adaptive_builder *b, nsfd_trigger_nodes triggers) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_SCREEN];
    int32_t count = step->system->hybrid.comparison_count;
    nsfd_node *samples[NSFD_SCREENED_POINTS], differs = NSFD_ZERO;
    for (int k = 0; k < NSFD_SCREENED_POINTS; k++)
        samples[k] = sample(b, k, triggers.earliest);
    b->program->bernstein = g->slots;
    for (int k = 0; k < NSFD_SCREENED_POINTS; k++) {
        nsfd_node *coefficients = nsfd_step_array(step, (size_t)count);
        for (int32_t c = 0; coefficients && c < count; c++)
            for (int j = 0; j < NSFD_SCREENED_POINTS; j++)
                coefficients[c] =
                    nsfd_add(g, coefficients[c],
                             nsfd_mul(g, nsfd_constant(g, to_bernstein[k][j]), samples[j][c]));
        nsfd_write_out(g, routine, coefficients, count);
        if (k)
            differs = nsfd_binary(g, NSFD_MAX, differs,
                                  nsfd_any_differs(step, coefficients, triggers.holds));
    }
    nsfd_assign(g, routine, triggers.unsettled,
                nsfd_negate(g, nsfd_both(g, b->lane[NSFD_LANE_ACCEPTED], differs)));
}
