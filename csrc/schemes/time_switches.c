#include "schemes/time_switches.h"

#include "schemes/sensitivities.h"

enum { IS_USED = 1, READS_TIME = 2, READS_STATE = 4 };

static bool has_two_sides(nsfd_op op) {
    return op == NSFD_LT || op == NSFD_LE || op == NSFD_MIN || op == NSFD_MAX;
}

static bool may_switch(nsfd_op op) {
    return has_two_sides(op) || op == NSFD_ABS || op == NSFD_SEARCHSORTED || op == NSFD_FLOOR ||
           op == NSFD_FACTORIAL;
}

static int32_t *find_traits(nsfd_step *step, int32_t count) {
    const nsfd_graph *g = step->graph;
    const nsfd_system *system = step->system;
    int32_t *traits = nsfd_step_array(step, (size_t)count);
    if (!traits)
        return NULL;
    for (int32_t i = 0; i < step->size; i++)
        traits[step->x[i]] = READS_STATE;
    traits[step->t] = READS_TIME;
    for (nsfd_node node = step->t + 1; node < count; node++)
        for (int k = 0; k < 3; k++)
            traits[node] |= traits[g->nodes[node].operand[k]];
    for (int32_t f = 0; f < system->flow_count; f++)
        traits[system->flows[f].net_amount] |= IS_USED;
    for (int32_t k = 0; k < system->hybrid.condition_count; k++)
        traits[system->hybrid.condition[k].condition] |= IS_USED;
    for (nsfd_node node = count - 1; node > step->t; node--)
        for (int k = 0; k < 3; k++)
            traits[g->nodes[node].operand[k]] |= traits[node] & IS_USED;
    return traits;
}

nsfd_time_switches nsfd_find_time_switches(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    int32_t nodes = g->count, *traits = find_traits(step, nodes);
    nsfd_time_switches s = {.nodes = traits}; /* the list overtakes no trait that is still needed */
    for (nsfd_node node = 0; traits && node < nodes; node++)
        if (traits[node] == (IS_USED | READS_TIME) && may_switch((nsfd_op)g->nodes[node].op))
            s.nodes[s.count++] = node;
    s.gaps = nsfd_step_array(step, (size_t)s.count);
    for (int32_t k = 0; s.gaps && k < s.count; k++) {
        const nsfd_vertex vertex = g->nodes[s.nodes[k]];
        s.gaps[k] = has_two_sides((nsfd_op)vertex.op)
                        ? nsfd_sub(g, vertex.operand[0], vertex.operand[1])
                        : vertex.operand[0];
    }
    return s;
}

/* What changes where the switch acts: its value, or the side of its kink. */
static nsfd_node side_of(nsfd_graph *g, nsfd_op op, const nsfd_node *operands) {
    return nsfd_binary(g, nsfd_is_kink(op) ? NSFD_LT : op, operands[0], operands[1]);
}

void nsfd_watch_time_switches(nsfd_step *step, nsfd_time_switches *s, nsfd_node before,
                              nsfd_node after) {
    nsfd_graph *g = step->graph;
    size_t count = (size_t)s->count;
    s->earlier = nsfd_step_array(step, count);
    s->is_due = nsfd_step_array(step, count);
    s->jumps = nsfd_step_array(step, count + 1);
    s->frozen = nsfd_step_array(step, count + 1);
    nsfd_node *old = nsfd_step_array(step, 2 * count), *new = nsfd_step_array(step, 2 * count);
    if (!new)
        return;
    for (int32_t k = 0; k < s->count; k++)
        for (int side = 0; side < 2; side++)
            old[2 * k + side] = new[2 * k + side] = g->nodes[s->nodes[k]].operand[side];
    nsfd_substitute(g, before, NULL, old, 2 * s->count);
    s->jumps[0] = step->t;
    s->frozen[0] = after;
    s->jump_count = 1;
    for (int32_t k = 0; !g->status && k < s->count; k++) {
        nsfd_op op = (nsfd_op)g->nodes[s->nodes[k]].op;
        s->earlier[k] = nsfd_binary(g, op, old[2 * k], old[2 * k + 1]);
        if (!nsfd_is_kink(op)) {
            s->jumps[s->jump_count] = s->nodes[k];
            s->frozen[s->jump_count++] = s->earlier[k];
        }
    }
    nsfd_replace(g, s->jumps, s->frozen, s->jump_count, new, 2 * s->count);
    for (int32_t k = 0; !g->status && k < s->count; k++) {
        nsfd_op op = (nsfd_op)g->nodes[s->nodes[k]].op;
        s->is_due[k] =
            nsfd_binary(g, NSFD_NE, side_of(g, op, old + 2 * k), side_of(g, op, new + 2 * k));
    }
}

/* The gap stays at its level, so gap_t tau' + gap_p = 0. */
nsfd_node nsfd_shift_of_switch(nsfd_step *step, const nsfd_time_switches *s, int32_t k) {
    nsfd_graph *g = step->graph;
    nsfd_node moved = nsfd_tangent_under_seeds(step, s->gaps[k]), speed = s->gaps[k];
    if (moved == NSFD_ZERO)
        return NSFD_ZERO;
    nsfd_differentiate(g, step->t, &speed, 1);
    nsfd_node shift = nsfd_binary(g, NSFD_SAFE_DIV, nsfd_negate(g, moved), speed);
    nsfd_replace(g, s->jumps, s->frozen, s->jump_count, &shift, 1);
    return shift;
}
