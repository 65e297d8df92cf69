#include "steps/hybrid_slots.h"

#include "array.h"

static void *new_list(nsfd_graph *g, int32_t count, size_t item_size) {
    void *list = count ? NSFD_NEW(char, (size_t)count *item_size) : NULL;
    if (count && !list)
        nsfd_graph_fail(g, NSFD_NO_MEMORY);
    return list;
}

static void *copy_of(nsfd_graph *g, const void *items, int32_t count, size_t item_size) {
    void *copy = new_list(g, count, item_size);
    return copy ? memcpy(copy, items, (size_t)count * item_size) : NULL;
}

/* It completes the occasion. */
static nsfd_pulse_slots write_pulses(nsfd_step *step, nsfd_assignment *routine,
                                     nsfd_occasion *occasion) {
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    nsfd_pulse_slots slots;
    occasion->since = nsfd_driver_slot(g, NSFD_PER_STEP, &slots.since);
    occasion->until = nsfd_driver_slot(g, NSFD_PER_STEP, &slots.until);
    slots.fires = hybrid->condition_count ? nsfd_slot_index(g, hybrid->condition[0].fires) : 0;
    nsfd_node failed_pulse = NSFD_ZERO;
    const nsfd_node *held = nsfd_write_changes(step, *occasion, &failed_pulse),
                    *y = step->system->pulse_count
                             ? nsfd_write_pulses(step, *occasion, &failed_pulse)
                             : NULL;
    for (int32_t i = 0; y && i < step->rows; i++)
        nsfd_assign(g, routine, step->x[i], y[i]);
    for (int32_t k = 0; held && k < hybrid->held_count; k++)
        nsfd_assign(g, routine, hybrid->held[k].slot, held[k]);
    slots.failed_pulse = nsfd_write_out(g, routine, &failed_pulse, 1);
    return slots;
}

nsfd_node *nsfd_gaps_at(nsfd_step *step, nsfd_node time, const nsfd_node *state) {
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    nsfd_node *gaps = nsfd_step_array(step, (size_t)hybrid->comparison_count);
    for (int32_t c = 0; gaps && c < hybrid->comparison_count; c++)
        gaps[c] = hybrid->comparison[c].gap;
    nsfd_substitute(step->graph, time, state, gaps, hybrid->comparison_count);
    return gaps;
}

nsfd_node nsfd_any_differs(nsfd_step *step, const nsfd_node *gaps, const nsfd_node *holds) {
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    nsfd_node differs = NSFD_ZERO;
    for (int32_t c = 0; !g->status && c < hybrid->comparison_count; c++) {
        nsfd_op test = hybrid->comparison[c].is_strict ? NSFD_LT : NSFD_LE;
        nsfd_node own = nsfd_binary(g, NSFD_NE, nsfd_binary(g, test, NSFD_ZERO, gaps[c]), holds[c]);
        differs = nsfd_binary(g, NSFD_MAX, differs, own);
    }
    return differs;
}

static nsfd_trigger_nodes write_look(nsfd_step *step, nsfd_assignment *routine, nsfd_node time,
                                     const nsfd_node *state, nsfd_trigger_slots *slots) {
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    nsfd_trigger_nodes nodes;
    slots->count = hybrid->condition_count;
    slots->comparison_count = hybrid->comparison_count;
    slots->comparisons =
        copy_of(g, hybrid->comparison, hybrid->comparison_count, sizeof *hybrid->comparison);
    nodes.holds = nsfd_driver_slots(step, slots->comparison_count, NSFD_PER_STEP, &slots->holds);
    nodes.unsettled = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->unsettled);
    nodes.earliest = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->earliest);
    nsfd_node *conditions = nsfd_step_array(step, (size_t)slots->count),
              *gaps = nsfd_gaps_at(step, time, state);
    if (g->status)
        return nodes;
    slots->state = nsfd_slot_index(g, state[0]);
    for (int32_t k = 0; k < slots->count; k++)
        conditions[k] = hybrid->condition[k].condition;
    nsfd_substitute(g, time, state, conditions, slots->count);
    slots->gaps = nsfd_write_out(g, routine, gaps, slots->comparison_count);
    slots->conditions = nsfd_write_out(g, routine, conditions, slots->count);
    nsfd_assign(g, routine, nodes.unsettled,
                nsfd_negate(g, nsfd_any_differs(step, gaps, nodes.holds)));
    return nodes;
}

static int32_t slot_of_row(const nsfd_step *step, int32_t first_row, int32_t index) {
    return index < 0 ? NSFD_NO_SLOT : nsfd_slot_index(step->graph, step->x[first_row + index]);
}

static nsfd_stay_slots write_stay(nsfd_step *step, nsfd_assignment *start, int32_t s) {
    const nsfd_system *system = step->system;
    const nsfd_stay *stay = &system->hybrid.stay[s];
    const nsfd_flow *flow = &system->flows[stay->flow];
    int32_t entry = nsfd_entry_accumulator(system, s);
    return (nsfd_stay_slots){.source = slot_of_row(step, 0, flow->source),
                             .target = slot_of_row(step, 0, flow->target),
                             .accumulator = slot_of_row(step, step->size, flow->accumulator),
                             .entry = slot_of_row(step, step->size, entry),
                             .entry_of_target = slot_of_row(step, step->size, flow->entry),
                             .entry_row = step->size + entry,
                             .lag = stay->lag,
                             .decay = nsfd_write_out(step->graph, start, &stay->decay, 1)};
}

static void write_start(nsfd_step *step, nsfd_assignment *start, nsfd_hybrid_slots *slots) {
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    slots->held = new_list(g, hybrid->held_count, sizeof *slots->held);
    slots->channels = new_list(g, hybrid->channel_count, sizeof *slots->channels);
    slots->stays = new_list(g, hybrid->stay_count, sizeof *slots->stays);
    slots->readings = copy_of(g, hybrid->reading, hybrid->reading_count, sizeof *slots->readings);
    slots->lags = nsfd_write_out(g, start, hybrid->lag, hybrid->lag_count);
    for (int32_t k = 0; !g->status && k < hybrid->held_count; k++) {
        nsfd_held held = hybrid->held[k];
        slots->held[k] = nsfd_slot_index(g, held.slot);
        nsfd_node is_given = nsfd_binary(g, NSFD_EQ, held.slot, held.slot);
        nsfd_assign(g, start, held.slot, nsfd_select(g, is_given, held.slot, held.initial));
    }
    for (int32_t c = 0; !g->status && c < hybrid->channel_count; c++) {
        int32_t row = hybrid->channel[c] - nsfd_state(g, 0);
        slots->channels[c] = (nsfd_channel_slots){nsfd_slot_index(g, hybrid->channel[c]),
                                                  row >= 0 && row < step->size ? row : NSFD_NO_ROW};
    }
    for (int32_t s = 0; !g->status && s < hybrid->stay_count; s++)
        slots->stays[s] = write_stay(step, start, s);
}

nsfd_hybrid_nodes nsfd_write_hybrid(nsfd_step *step, nsfd_hybrid_routines r,
                                    nsfd_hybrid_slots *slots) {
    nsfd_graph *g = step->graph;
    const nsfd_hybrid_system *hybrid = &step->system->hybrid;
    *slots = (nsfd_hybrid_slots){.state = g->parameters,
                                 .size = step->size,
                                 .is_signed = step->system->is_signed,
                                 .has_pulses = step->system->pulse_count || hybrid->change_count,
                                 .past_has_jumps = hybrid->past_has_jumps,
                                 .pulse_routine = r.pulse,
                                 .look_routine = r.look,
                                 .held_count = hybrid->held_count,
                                 .channel_count = hybrid->channel_count,
                                 .lag_count = hybrid->lag_count,
                                 .reading_count = hybrid->reading_count,
                                 .stay_count = hybrid->stay_count};
    nsfd_hybrid_nodes nodes = {0};
    nsfd_occasion occasion = {.firing_time = NSFD_ZERO};
    if (hybrid->condition_count) {
        occasion.firing_time = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->triggers.time);
        nodes.triggers = write_look(step, &r.routines[r.look], occasion.firing_time, r.looked_at,
                                    &slots->triggers);
    }
    slots->deadline_count = hybrid->deadline_count;
    slots->deadlines =
        nsfd_write_out(g, &r.routines[r.look], hybrid->deadline, hybrid->deadline_count);
    slots->pulse = write_pulses(step, &r.routines[r.pulse], &occasion);
    write_start(step, &r.routines[r.start], slots);
    nsfd_instant_routines routines = {&r.routines[r.start], &r.routines[r.arrive],
                                      &r.routines[r.pulse], &r.routines[r.leave]};
    nodes.sensitivities =
        nsfd_write_moving_instants(step, routines, occasion, &slots->sensitivities);
    slots->sensitivities.arrive_routine = r.arrive;
    slots->sensitivities.leave_routine = r.leave;
    return nodes;
}

void nsfd_hybrid_slots_free(nsfd_hybrid_slots *slots) {
    free(slots->triggers.comparisons);
    free(slots->held);
    free(slots->channels);
    free(slots->readings);
    free(slots->stays);
}
