/* Summaries of an adaptive run, from the dense output of each step. */
#include "array.h"
#include "dense_output.h"
#include "steps/adaptive_program.h"

/* Newton's method is quadratic, so after a move this short the error is far below any tolerance. A
 * kink is found by bisection instead. Both are shares of the step. */
static const double LAST_MOVE = 3e-4, NARROWEST_BRACKET = 1e-11;

static bool looks_inside(const nsfd_step *step, int32_t q) {
    return nsfd_is_wanted(step, q, NSFD_HIGHEST) || nsfd_is_wanted(step, q, NSFD_AREA);
}

nsfd_node *nsfd_interpolated_rows(nsfd_adaptive_builder *b) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node *rows = nsfd_step_array(step, (size_t)step->all_rows),
              *used = nsfd_step_array(step, (size_t)g->count);
    if (!used)
        return NULL;
    for (int32_t q = 0; q < step->system->quantity_count; q++)
        if (looks_inside(step, q)) {
            b->program->needs_dense_output = true;
            used[step->system->quantities[q].value] = true;
        }
    for (nsfd_node node = g->count - 1; node > NSFD_ONE; node--)
        for (int k = 0; used[node] && k < 3; k++)
            used[g->nodes[node].operand[k]] = true;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    bool is_watched = hybrid->condition_count || hybrid->lag_count;
    b->program->needs_dense_output |= is_watched;
    for (int32_t i = 0; i < step->all_rows; i++)
        if (is_watched || !step->system->quantity_count) /* or a run with outputs */
            rows[i] = true;
        else if (i < step->size)
            rows[i] = used[step->x[i]];
        else
            rows[i] = b->program->needs_dense_output;
    return rows;
}

/* The dense output, or the chord where that would be negative. */
static nsfd_node row_inside(nsfd_adaptive_builder *b, int32_t i, nsfd_node theta) {
    nsfd_graph *g = b->step.graph;
    nsfd_dense_node_step row = {.x = b->step.x[i],
                                .y = b->y[i],
                                .h = b->step.h,
                                .f0 = b->rhs[i],
                                .f1 = b->end_rhs[i],
                                .quartic = b->quartic[i]};
    nsfd_dense_node_point point = nsfd_dense_node_at(g, row, theta);
    if (b->program->is_signed || i >= b->step.size) /* an accumulator may be a net one */
        return point.value;
    return nsfd_select(g, nsfd_binary(g, NSFD_LT, point.value, NSFD_ZERO), point.chord,
                       point.value);
}

static nsfd_node time_inside(const nsfd_step *step, nsfd_node theta) {
    return nsfd_add(step->graph, step->t, nsfd_mul(step->graph, theta, step->h));
}

nsfd_node *nsfd_rows_inside(nsfd_adaptive_builder *b, nsfd_node theta) {
    nsfd_step *step = &b->step;
    nsfd_node *rows = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t i = 0; rows && i < step->rows; i++)
        rows[i] = b->quartic[i] ? row_inside(b, i, theta) : step->x[i];
    return rows;
}

static nsfd_node value_inside(nsfd_adaptive_builder *b, int32_t q, nsfd_node theta) {
    const nsfd_node *rows = nsfd_rows_inside(b, theta);
    return nsfd_quantity_at(&b->step, q, time_inside(&b->step, theta), rows);
}

static nsfd_node value_at_end(nsfd_adaptive_builder *b, int32_t q, int end) {
    return nsfd_quantity_at(&b->step, q, nsfd_time_at(&b->step, end), end ? b->y : b->step.x);
}

static nsfd_node rate_at_end(nsfd_adaptive_builder *b, int32_t q, int end) {
    nsfd_step *step = &b->step;
    nsfd_node moved = value_at_end(b, q, end), drift = moved;
    nsfd_jvp(step->graph, end ? b->y : step->x, end ? b->end_rhs : b->rhs, step->rows, &moved, 1);
    nsfd_differentiate(step->graph, step->t, &drift, 1);
    return nsfd_add(step->graph, moved, drift);
}

static nsfd_node weighted(nsfd_graph *g, double of_outer, nsfd_node outer, double of_middle,
                          nsfd_node middle) {
    return nsfd_add(g, nsfd_mul(g, nsfd_constant(g, of_outer), outer),
                    nsfd_mul(g, nsfd_constant(g, of_middle), middle));
}

/* Gauss's rule of three points, with its distance from Simpson's as the error. That makes steps
 * short at a jump, as in the time spent above a level. */
static nsfd_node write_area(nsfd_adaptive_builder *b, int32_t q, nsfd_node error) {
    nsfd_graph *g = b->step.graph;
    nsfd_node area = b->summaries[q * NSFD_SUMMARIES + NSFD_AREA], inner[3];
    for (int k = 0; k < 3; k++)
        inner[k] = value_inside(b, q, nsfd_constant(g, 0.5 + (k - 1) * sqrt(0.15)));
    nsfd_node first = value_at_end(b, q, 0), last = value_at_end(b, q, 1);
    nsfd_node gauss = weighted(g, 5.0 / 18, nsfd_add(g, inner[0], inner[2]), 8.0 / 18, inner[1]);
    nsfd_node simpson = weighted(g, 1.0 / 6, nsfd_add(g, first, last), 4.0 / 6, inner[1]);
    /* An end that is infinite, as log(x) is at x = 0, leaves only the midpoint to compare with. */
    nsfd_node singular =
        nsfd_binary(g, NSFD_EQ, nsfd_unary(g, NSFD_ABS, simpson), nsfd_constant(g, INFINITY));
    nsfd_node lower_order = nsfd_select(g, singular, inner[1], simpson);
    nsfd_node height =
        nsfd_select(g, singular, NSFD_ONE, nsfd_apply(g, NSFD_EXTENT, gauss, simpson, NSFD_ZERO));
    nsfd_node width = nsfd_mul(g, nsfd_constant(g, NSFD_SHARE_OF_SPAN), b->lane[NSFD_LANE_SPAN]);
    nsfd_node allowed =
        nsfd_mul(g, b->lane[NSFD_LANE_RTOL],
                 nsfd_add(g, nsfd_unary(g, NSFD_ABS, area), nsfd_mul(g, width, height)));
    nsfd_node own = nsfd_apply(g, NSFD_SCALED_MAX_NORM, NSFD_ZERO,
                               nsfd_mul(g, b->step.h, nsfd_sub(g, gauss, lower_order)),
                               nsfd_add(g, allowed, nsfd_constant(g, 1e-280)));
    /* If even the shortest step is too long there, the integral diverges. */
    nsfd_node diverges = nsfd_both(g, singular, nsfd_binary(g, NSFD_LT, NSFD_ONE, own));
    nsfd_node piece = nsfd_mul(g, b->step.h, nsfd_select(g, diverges, simpson, gauss));
    /* It is kept from the error test, unless an event may cut the step after that. */
    if (!b->step.system->hybrid.condition_count) {
        nsfd_node kept = nsfd_new_slot(g, NSFD_PER_STEP);
        nsfd_assign(g, &b->routines[NSFD_ADAPTIVE_TEST_ERROR], kept, piece);
        piece = kept;
    }
    nsfd_assign(g, &b->routines[NSFD_ADAPTIVE_SUMMARISE], area,
                nsfd_select(g, b->lane[NSFD_LANE_ACCEPTED], nsfd_add(g, area, piece), area));
    /* A quantity that is undefined gets NaN, and does not stop the run. */
    return nsfd_select(g, nsfd_binary(g, NSFD_LT, error, own), own, error);
}

/* The search for one quantity's peak, in shares of the step. `active` is -1 or 0. */
typedef struct {
    nsfd_node active, theta, low, high;
} search;

/* A peak is sought where the quantity rises into the step and falls out of it, unless its tangents
 * stay below the maximum. */
static nsfd_node write_ends(nsfd_adaptive_builder *b, int32_t q, search s) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_SUMMARISE];
    nsfd_node accepted = b->lane[NSFD_LANE_ACCEPTED], first = value_at_end(b, q, 0),
              last = value_at_end(b, q, 1);
    nsfd_maximum maximum = nsfd_maximum_of(b->summaries, q);
    maximum =
        nsfd_update_maximum(g, maximum, nsfd_select(g, accepted, first, maximum.value), step->t);
    maximum = nsfd_update_maximum(g, maximum, nsfd_select(g, accepted, last, maximum.value),
                                  b->lane[NSFD_LANE_STEP_END]);
    nsfd_assign_maximum(step, routine, b->summaries, q, maximum);

    nsfd_node rise = rate_at_end(b, q, 0), fall = rate_at_end(b, q, 1),
              drop = nsfd_sub(g, rise, fall);
    nsfd_node reach =
        nsfd_add(g, nsfd_binary(g, NSFD_MAX, first, last), nsfd_mul(g, step->h, drop));
    nsfd_node falls_from_above = nsfd_both(g, nsfd_binary(g, NSFD_LT, fall, NSFD_ZERO),
                                           nsfd_binary(g, NSFD_LT, maximum.value, reach));
    nsfd_node rises = nsfd_both(g, accepted, nsfd_binary(g, NSFD_LT, NSFD_ZERO, rise));
    nsfd_node found = nsfd_both(g, rises, falls_from_above);
    nsfd_node active = nsfd_negate(g, found);
    nsfd_assign(g, routine, s.active, active);
    nsfd_assign(g, routine, s.theta, nsfd_div(g, rise, drop));
    nsfd_assign(g, routine, s.low, NSFD_ZERO);
    nsfd_assign(g, routine, s.high, NSFD_ONE);
    return active;
}

/* One step of Newton's method on the derivative, or of bisection if that leaves the bracket. */
static nsfd_node write_search(nsfd_adaptive_builder *b, int32_t q, search s) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_SEARCH];
    nsfd_node value = value_inside(b, q, s.theta), derivative = value;
    nsfd_differentiate(g, s.theta, &derivative, 1);
    nsfd_node curvature = derivative;
    nsfd_differentiate(g, s.theta, &curvature, 1);
    nsfd_node rises = nsfd_binary(g, NSFD_LT, NSFD_ZERO, derivative),
              move = nsfd_div(g, derivative, curvature);
    nsfd_node low = nsfd_select(g, rises, s.theta, s.low),
              high = nsfd_select(g, rises, s.high, s.theta);
    nsfd_node newton = nsfd_sub(g, s.theta, move);
    nsfd_node inside =
        nsfd_both(g, nsfd_binary(g, NSFD_LE, low, newton), nsfd_binary(g, NSFD_LE, newton, high));
    nsfd_node settled = nsfd_both(
        g, inside,
        nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, move), nsfd_constant(g, LAST_MOVE)));
    nsfd_node wide =
        nsfd_binary(g, NSFD_LT, nsfd_constant(g, NARROWEST_BRACKET), nsfd_sub(g, high, low));
    nsfd_node middle = nsfd_mul(g, nsfd_constant(g, 0.5), nsfd_add(g, low, high));
    /* The search stays active, at -1, while it is unsettled and the bracket is wide. */
    nsfd_node active = nsfd_select(g, settled, NSFD_ZERO, nsfd_mul(g, s.active, wide));

    nsfd_maximum maximum = nsfd_maximum_of(b->summaries, q);
    maximum = nsfd_update_maximum(g, maximum, nsfd_select(g, s.active, value, maximum.value),
                                  time_inside(step, nsfd_select(g, settled, newton, s.theta)));
    nsfd_assign_maximum(step, routine, b->summaries, q, maximum);
    nsfd_assign(g, routine, s.active, active);
    nsfd_assign(g, routine, s.theta, nsfd_select(g, inside, newton, middle));
    nsfd_assign(g, routine, s.low, low);
    nsfd_assign(g, routine, s.high, high);
    return active;
}

nsfd_node nsfd_write_dense_summaries(nsfd_adaptive_builder *b) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node error = b->error, started = NSFD_ZERO, unfinished = NSFD_ZERO;
    for (int32_t q = 0; !g->status && q < step->system->quantity_count; q++) {
        if (nsfd_is_wanted(step, q, NSFD_AREA))
            error = write_area(b, q, error);
        nsfd_node *slots =
            nsfd_is_wanted(step, q, NSFD_HIGHEST) ? nsfd_step_slots(step, 4, NSFD_PER_STEP) : NULL;
        if (!slots)
            continue;
        search s = {slots[0], slots[1], slots[2], slots[3]};
        started = nsfd_add(g, started, write_ends(b, q, s));
        unfinished = nsfd_add(g, unfinished, write_search(b, q, s));
    }
    if (started != NSFD_ZERO) {
        nsfd_assign(g, &b->routines[NSFD_ADAPTIVE_SUMMARISE], b->lane[NSFD_LANE_SEARCHING],
                    started);
        nsfd_assign(g, &b->routines[NSFD_ADAPTIVE_SEARCH], b->lane[NSFD_LANE_SEARCHING],
                    unfinished);
    }
    nsfd_assign_sample(step, &b->routines[NSFD_ADAPTIVE_SAMPLE], b->summaries,
                       b->lane[NSFD_LANE_RUNNING], false);
    return error;
}
