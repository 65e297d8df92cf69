#include "steps/moving_instants.h"

#include "schemes/sensitivities.h"
#include "schemes/time_switches.h"

/* Shifts that differ by this share are those of two things that merely coincide. */
static const double MOST_DISAGREEMENT = 1e-6;

/* A *jump* is the own rows and then the held parameters, like a block of tangents. */
typedef struct {
    nsfd_step *step;
    nsfd_instant_routines routines;
    nsfd_occasion occasion;
    nsfd_time_switches switches;
    nsfd_sensitivity_nodes nodes;
    int32_t block_rows, event_count; /* the events are the pulses and then the changes */
    nsfd_node arrives, before, after, is_cut, *crossings;
    nsfd_node *jump, *first_rhs, conflict;
    /* For the direction in hand. */
    nsfd_node shift, is_shifted, disagrees;
    int32_t *event_moves;
    nsfd_node *replaced, *replacements;
} writer;

static nsfd_node *jump_of(const writer *w, const int32_t *is_left_out) {
    nsfd_step *step = w->step;
    nsfd_occasion occasion = w->occasion;
    nsfd_node unused = NSFD_ZERO;
    occasion.is_left_out = is_left_out;
    const nsfd_node *rows = nsfd_write_pulses(step, occasion, &unused),
                    *held = nsfd_write_changes(step, occasion, &unused);
    nsfd_node *jump = nsfd_step_array(step, (size_t)w->block_rows);
    for (int32_t i = 0; jump && i < w->block_rows; i++)
        jump[i] = i < step->rows ? rows[i] : held[i - step->rows];
    return jump;
}

/* The time of a pulse or a change, as it is at the instant; NSFD_NO_NODE if it has a trigger. */
static nsfd_node time_of_event(const writer *w, int32_t e) {
    const nsfd_system *system = w->step->system;
    const nsfd_flow *pulses = system->flows + system->flow_count;
    int32_t k = e - system->pulse_count;
    if ((k < 0 ? pulses[e].trigger : system->hybrid.change[k].trigger) != NSFD_NO_TRIGGER)
        return NSFD_NO_NODE;
    return nsfd_due_time(w->step, w->occasion,
                         k < 0 ? pulses[e].time : system->hybrid.change[k].time);
}

static bool anything_moves(writer *w, int32_t d) {
    nsfd_step *step = w->step;
    bool moves = step->system->hybrid.comparison_count;
    nsfd_seed_parameters(step, d);
    for (int32_t k = 0; !moves && !step->graph->status && k < w->switches.count; k++)
        moves = nsfd_tangent_under_seeds(step, w->switches.gaps[k]) != NSFD_ZERO;
    for (int32_t e = 0; !moves && e < w->event_count; e++) {
        nsfd_node time = time_of_event(w, e);
        moves = time != NSFD_NO_NODE && nsfd_tangent_under_seeds(step, time) != NSFD_ZERO;
    }
    return moves;
}

static nsfd_node magnitude(nsfd_graph *g, nsfd_node node) {
    return nsfd_unary(g, NSFD_ABS, node);
}

static void propose_shift(writer *w, nsfd_node is_due, nsfd_node shift) {
    nsfd_graph *g = w->step->graph;
    nsfd_node allowed = nsfd_mul(g, nsfd_constant(g, MOST_DISAGREEMENT), magnitude(g, shift)),
              differs =
                  nsfd_binary(g, NSFD_LT, allowed, magnitude(g, nsfd_sub(g, shift, w->shift)));
    w->disagrees = nsfd_select(g, nsfd_both(g, is_due, w->is_shifted),
                               nsfd_binary(g, NSFD_MAX, w->disagrees, differs), w->disagrees);
    w->shift = nsfd_select(g, is_due, shift, w->shift);
    w->is_shifted = nsfd_binary(g, NSFD_MAX, w->is_shifted, is_due);
}

static void shift_with_events(writer *w) {
    for (int32_t e = 0; e < w->event_count; e++) {
        nsfd_node time = time_of_event(w, e), shift = time == NSFD_NO_NODE
                                                          ? NSFD_ZERO
                                                          : nsfd_tangent_under_seeds(w->step, time);
        w->event_moves[e] = time == NSFD_NO_NODE || shift != NSFD_ZERO;
        if (shift != NSFD_ZERO)
            propose_shift(w, nsfd_is_due(w->step, w->occasion, time), shift);
    }
}

/* Gives f-: the right sides after all that stands still, but before any switch that moves. */
static nsfd_node *shift_with_switches(writer *w, const nsfd_node *still_jump) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    const nsfd_system *system = step->system;
    int32_t count = 0;
    w->replaced[count] = step->t;
    w->replacements[count++] = w->after;
    for (int32_t i = 0; i < step->size; i++, count++) {
        w->replaced[count] = step->x[i];
        w->replacements[count] = still_jump[i];
    }
    for (int32_t k = 0; k < system->hybrid.held_count; k++, count++) {
        w->replaced[count] = system->hybrid.held[k].slot;
        w->replacements[count] = still_jump[step->rows + k];
    }
    for (int32_t k = 0; !g->status && k < w->switches.count; k++) {
        nsfd_node shift = nsfd_shift_of_switch(step, &w->switches, k), own = w->switches.nodes[k];
        if (shift == NSFD_ZERO)
            continue;
        nsfd_node moves =
            nsfd_both(g, w->switches.is_due[k], nsfd_binary(g, NSFD_NE, shift, NSFD_ZERO));
        propose_shift(w, moves, shift);
        w->replaced[count] = own;
        nsfd_replace(g, w->replaced, w->replacements, count, &own, 1);
        w->replacements[count++] = nsfd_select(g, moves, w->switches.earlier[k], own);
    }
    nsfd_node *fluxes = nsfd_fluxes_at(step, step->t, NULL);
    if (fluxes)
        nsfd_replace(g, w->replaced, w->replacements, count, fluxes, system->flow_count);
    return nsfd_sum_fluxes(step, fluxes);
}

/* A gap stays 0, so (gap_x f + gap_t) tau' + gap_x s + gap_p = 0. One that is free of the state is
 * among the switches. */
static void shift_with_crossings(writer *w, int32_t d) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    for (int32_t c = 0; !g->status && c < hybrid->comparison_count; c++) {
        nsfd_node gap = hybrid->comparison[c].gap;
        nsfd_clear_seeds(step);
        for (int32_t i = 0; i < step->size; i++)
            nsfd_seed(step, step->x[i],
                      nsfd_select(g, w->is_cut, w->nodes.end_slope[i], w->first_rhs[i]));
        nsfd_node speed = nsfd_tangent_under_seeds(step, gap), drift = gap;
        if (speed == NSFD_ZERO)
            continue;
        nsfd_differentiate(g, step->t, &drift, 1);
        nsfd_seed_state(step, d);
        nsfd_node shift =
            nsfd_binary(g, NSFD_SAFE_DIV, nsfd_negate(g, nsfd_tangent_under_seeds(step, gap)),
                        nsfd_add(g, speed, drift));
        nsfd_substitute(g, w->before, NULL, &shift, 1);
        propose_shift(w, w->crossings[c], shift);
    }
}

static void assign_on_arrival(const writer *w, nsfd_assignment *routine, nsfd_node slot,
                              nsfd_node value) {
    nsfd_assign(w->step->graph, routine, slot,
                nsfd_select(w->step->graph, w->arrives, value, slot));
}

/* Gives what the pulses that stand still must not make of f- tau'. */
static nsfd_node *write_arrival(writer *w, int32_t d) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    const nsfd_node *tangents = step->x + nsfd_block_of(step, d);
    w->shift = w->is_shifted = w->disagrees = NSFD_ZERO;
    nsfd_seed_parameters(step, d);
    shift_with_events(w);
    nsfd_node *still_jump = jump_of(w, w->event_moves),
              *rhs = still_jump ? shift_with_switches(w, still_jump) : NULL,
              *drifts = nsfd_step_slots(step, (size_t)step->rows, NSFD_PER_STEP);
    shift_with_crossings(w, d);
    if (g->status)
        return NULL;
    nsfd_node is_finite =
        nsfd_binary(g, NSFD_LT, magnitude(g, w->shift), nsfd_constant(g, INFINITY));
    w->conflict = nsfd_select(g, nsfd_binary(g, NSFD_LT, w->disagrees, is_finite), w->conflict,
                              nsfd_constant(g, d + 1.0));
    assign_on_arrival(w, w->routines.arrive, w->nodes.shifts[d], w->shift);
    nsfd_clear_seeds(step);
    for (int32_t i = 0; i < step->rows; i++) {
        nsfd_node of_cut = nsfd_sub(g, w->nodes.end_slope[i], w->first_rhs[i]),
                  slope = nsfd_add(g, rhs[i], nsfd_select(g, w->is_cut, of_cut, NSFD_ZERO)),
                  drift = nsfd_select(g, nsfd_both(g, w->arrives, w->is_shifted),
                                      nsfd_mul(g, slope, w->shift), NSFD_ZERO);
        nsfd_assign(g, w->routines.arrive, drifts[i], drift);
        nsfd_assign(g, w->routines.arrive, tangents[i], nsfd_add(g, tangents[i], drift));
        nsfd_seed(step, step->x[i], drifts[i]);
    }
    nsfd_take_tangents(step, still_jump, w->block_rows, still_jump);
    for (int32_t i = 0; i < step->rows; i++)
        still_jump[i] = nsfd_sub(g, still_jump[i], drifts[i]);
    return still_jump;
}

static void write_leaving(const writer *w, int32_t d, const nsfd_node *rhs) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    const nsfd_node *tangents = step->x + nsfd_block_of(step, d), shift = w->nodes.shifts[d];
    for (int32_t i = 0; !g->status && i < step->rows; i++) {
        nsfd_node drift = nsfd_select(g, shift, nsfd_mul(g, rhs[i], shift), NSFD_ZERO);
        assign_on_arrival(w, w->routines.leave, tangents[i], nsfd_sub(g, tangents[i], drift));
    }
}

static void write_jump(const writer *w, int32_t d, const nsfd_node *excess) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    nsfd_node *moved = nsfd_step_array(step, (size_t)w->block_rows);
    nsfd_seed_state(step, d);
    if (excess && step->system->hybrid.condition_count)
        nsfd_seed(step, w->occasion.firing_time, w->nodes.shifts[d]);
    nsfd_take_tangents(step, w->jump, w->block_rows, moved);
    for (int32_t i = 0; !g->status && i < w->block_rows; i++)
        nsfd_assign(g, w->routines.pulse, step->x[nsfd_block_of(step, d) + i],
                    nsfd_sub(g, moved[i], excess ? excess[i] : NSFD_ZERO));
}

static void assign_at_start(const writer *w, nsfd_node slot, nsfd_node value) {
    nsfd_graph *g = w->step->graph;
    nsfd_assign(g, w->routines.start, slot, nsfd_select(g, w->nodes.is_new, value, slot));
}

static void write_start(writer *w, nsfd_sensitivity_slots *slots) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    w->nodes.is_new = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->is_new);
    w->nodes.scales =
        nsfd_driver_slots(step, slots->direction_count, NSFD_PER_STEP, &slots->scales);
    const nsfd_node *start = nsfd_starting_rows(step);
    for (int32_t i = step->rows; start && i < step->all_rows; i++)
        assign_at_start(w, step->x[i], start[i]);
    for (int32_t d = 0; start && d < slots->direction_count; d++) {
        nsfd_node value = step->system->directions[d];
        value = value < step->x[0] ? value : start[value - step->x[0]];
        assign_at_start(
            w, w->nodes.scales[d],
            nsfd_select(g, value, nsfd_div(g, NSFD_ONE, magnitude(g, value)), NSFD_ONE));
    }
    nsfd_assign(g, w->routines.start, w->nodes.is_new, NSFD_ZERO);
}

static void make_slots(writer *w, nsfd_sensitivity_slots *slots) {
    nsfd_step *step = w->step;
    nsfd_graph *g = step->graph;
    int32_t comparisons = step->system->hybrid.comparison_count;
    w->arrives = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->arrives);
    w->before = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->before);
    w->after = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->after);
    w->is_cut = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->is_cut);
    w->crossings = nsfd_driver_slots(step, comparisons, NSFD_PER_STEP, &slots->crossings);
    w->nodes.shifts =
        nsfd_driver_slots(step, slots->direction_count, NSFD_PER_STEP, &slots->shifts);
    w->nodes.end_slope = nsfd_driver_slots(step, step->rows, NSFD_PER_STEP, &slots->end_slope);
    w->nodes.leaving_slope =
        nsfd_driver_slots(step, step->rows, NSFD_PER_STEP, &slots->leaving_slope);
    assign_at_start(w, w->after, nsfd_constant(g, -INFINITY));
    for (int32_t d = 0; !g->status && d < slots->direction_count; d++)
        assign_at_start(w, w->nodes.shifts[d], NSFD_ZERO);
    size_t most_replaced = (size_t)(1 + w->block_rows + w->switches.count);
    w->replaced = nsfd_step_array(step, most_replaced);
    w->replacements = nsfd_step_array(step, most_replaced);
    w->event_moves = nsfd_step_array(step, (size_t)w->event_count);
    w->first_rhs = nsfd_right_sides_at(step, w->before, step->x);
    nsfd_watch_time_switches(step, &w->switches, w->before, w->after);
}

nsfd_sensitivity_nodes nsfd_write_moving_instants(nsfd_step *step, nsfd_instant_routines routines,
                                                  nsfd_occasion occasion,
                                                  nsfd_sensitivity_slots *slots) {
    nsfd_graph *g = step->graph;
    const nsfd_system *system = step->system;
    writer w = {step, routines, occasion, .block_rows = step->rows + system->hybrid.held_count,
                .event_count = system->pulse_count + system->hybrid.change_count};
    slots->direction_count = system->direction_count;
    slots->own_rows = step->rows;
    slots->block_rows = w.block_rows;
    if (!system->direction_count || g->status)
        return w.nodes;
    write_start(&w, slots);
    w.switches = nsfd_find_time_switches(step);
    w.jump = jump_of(&w, NULL);
    for (int32_t d = 0; !g->status && !slots->instants_move && d < system->direction_count; d++)
        slots->instants_move = anything_moves(&w, d);
    if (slots->instants_move)
        make_slots(&w, slots);
    const nsfd_node *rhs =
        slots->instants_move ? nsfd_right_sides_at(step, w.after, step->x) : NULL;
    for (int32_t d = 0; !g->status && d < system->direction_count; d++) {
        const nsfd_node *excess = rhs && anything_moves(&w, d) ? write_arrival(&w, d) : NULL;
        if (w.event_count)
            write_jump(&w, d, excess);
        if (excess)
            write_leaving(&w, d, rhs);
    }
    for (int32_t i = 0; rhs && !g->status && i < step->rows; i++)
        assign_on_arrival(&w, routines.leave, w.nodes.leaving_slope[i], rhs[i]);
    if (rhs)
        slots->conflict = nsfd_write_out(g, routines.arrive, &w.conflict, 1);
    return w.nodes;
}
