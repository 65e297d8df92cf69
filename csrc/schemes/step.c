/* What all schemes need to write a step. */
#include <float.h>

#include "array.h"
#include "instant.h"
#include "schemes/sensitivities.h"

bool nsfd_step_init(nsfd_step *step, const nsfd_system *system, nsfd_node h, nsfd_node phi) {
    nsfd_graph *graph = system->graph;
    *step = (nsfd_step){.system = system,
                        .graph = graph,
                        .size = graph->states,
                        .rows = graph->states + system->accumulator_count,
                        .t = nsfd_time(graph),
                        .needs_derivative = system->direction_count};
    step->all_rows = nsfd_block_of(step, system->direction_count);
    step->h = h != NSFD_NO_NODE ? h : nsfd_new_slot(graph, NSFD_PER_SIZE);
    step->phi = phi != NSFD_NO_NODE ? phi : nsfd_new_slot(graph, NSFD_PER_SIZE);
    step->x = nsfd_step_array(step, (size_t)step->all_rows);
    step->y = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t i = 0; !graph->status && i < step->all_rows; i++)
        step->x[i] = i < step->size ? nsfd_state(graph, i) : nsfd_new_slot(graph, NSFD_PER_STEP);
    return !graph->status;
}

void nsfd_step_free(nsfd_step *step) {
    for (size_t i = 0; i < step->array_count; i++)
        free(step->arrays[i]);
    free(step->arrays);
    free(step->guards);
    free(step->carries);
    free(step->seeds.nodes);
    free(step->seeds.tangents);
}

nsfd_node *nsfd_step_array(nsfd_step *step, size_t count) {
    nsfd_node *array = NULL;
    if (count >= NSFD_MAX_NODES)
        nsfd_graph_fail(step->graph, NSFD_TOO_LARGE);
    if (!step->graph->status &&
        NSFD_RESERVE(step->arrays, step->array_capacity, step->array_count + 1))
        array = step->arrays[step->array_count++] = NSFD_NEW(nsfd_node, count);
    if (!array)
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
    return array;
}

nsfd_node *nsfd_step_slots(nsfd_step *step, size_t count, nsfd_level level) {
    nsfd_node *slots = nsfd_step_array(step, count);
    for (size_t i = 0; slots && i < count; i++)
        slots[i] = nsfd_new_slot(step->graph, level);
    return slots;
}

nsfd_node *nsfd_starting_state(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    nsfd_node *start = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t i = 0; start && i < step->size; i++)
        start[i] = nsfd_select(g, nsfd_binary(g, NSFD_EQ, step->x[i], step->x[i]), step->x[i],
                               step->system->initial[i]);
    return start;
}

void nsfd_keep(nsfd_step *step, nsfd_carry carry) {
    if (NSFD_RESERVE(step->carries, step->carry_capacity, step->carry_count + 1))
        step->carries[step->carry_count++] = carry;
    else
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
}

int32_t nsfd_chain_count(const nsfd_step *step) {
    return step->size < 4 * NSFD_MOST_CHAINS ? 1 : NSFD_MOST_CHAINS;
}

nsfd_node nsfd_join_chains(const nsfd_step *step, nsfd_op op, const nsfd_node *ends) {
    nsfd_node result = ends[0];
    for (int32_t k = 1; k < nsfd_chain_count(step); k++)
        result = nsfd_binary(step->graph, op, result, ends[k]);
    return result;
}

nsfd_node nsfd_time_at(const nsfd_step *step, double fraction) {
    nsfd_graph *g = step->graph;
    nsfd_node time = nsfd_add(g, step->t, nsfd_mul(g, nsfd_constant(g, fraction), step->h));
    if (fraction > 0 && fraction < 1)
        return time;
    nsfd_node inset = nsfd_mul(g, nsfd_constant(g, NSFD_STAGE_INSET),
                               nsfd_add(g, nsfd_unary(g, NSFD_ABS, step->t), step->h));
    inset = nsfd_binary(g, NSFD_MIN, inset, nsfd_mul(g, nsfd_constant(g, 0.25), step->h));
    return nsfd_binary(g, fraction == 0 ? NSFD_ADD : NSFD_SUB, time, inset);
}

static nsfd_node *flows_at(nsfd_step *step, nsfd_node time, const nsfd_node *state,
                           nsfd_node (*value_of)(const nsfd_flow *)) {
    const nsfd_system *system = step->system;
    nsfd_node *values = nsfd_step_array(step, (size_t)system->flow_count);
    if (!values)
        return NULL;
    for (int32_t f = 0; f < system->flow_count; f++)
        values[f] = value_of(&system->flows[f]);
    nsfd_substitute(step->graph, time, state, values, system->flow_count);
    return step->graph->status ? NULL : values;
}

static nsfd_node rate_of(const nsfd_flow *flow) {
    return nsfd_has_per_capita_rate(flow) ? flow->per_capita_rate : flow->amount;
}

static nsfd_node flux_of(const nsfd_flow *flow) {
    return flow->net_amount;
}

static nsfd_node forward_part_of(const nsfd_flow *flow) {
    return flow->forward_part;
}

nsfd_node *nsfd_rates_at(nsfd_step *step, nsfd_node time, const nsfd_node *state) {
    return flows_at(step, time, state, rate_of);
}

nsfd_node *nsfd_fluxes_at(nsfd_step *step, nsfd_node time, const nsfd_node *state) {
    return flows_at(step, time, state, flux_of);
}

nsfd_node *nsfd_forward_parts_at(nsfd_step *step, nsfd_node time, const nsfd_node *state) {
    return flows_at(step, time, state, forward_part_of);
}

/* For each flow, 1 plus the position of an earlier one that runs the other way, or 0. No flow is in
 * two pairs. */
static int32_t *find_opposites(nsfd_step *step) {
    const nsfd_flow *flows = step->system->flows;
    size_t count = (size_t)step->system->flow_count;
    int32_t *opposite = nsfd_step_array(step, count), *before = nsfd_step_array(step, count);
    nsfd_sparse latest; /* by its two ends, the head of a list of the unpaired flows */
    nsfd_sparse_init(&latest, step->graph, step->size + 1);
    for (int32_t f = 0; f < step->system->flow_count; f++) {
        int32_t source = flows[f].source + 1, target = flows[f].target + 1;
        nsfd_entry *head = nsfd_sparse_entry(&latest, target, source);
        if (head && (opposite[f] = head->value)) {
            head->value = before[opposite[f] - 1];
        } else if ((head = nsfd_sparse_entry(&latest, source, target))) {
            before[f] = head->value;
            head->value = f + 1;
        }
    }
    nsfd_sparse_free(&latest);
    return opposite;
}

/* Opposite flows are netted first. A fast exchange then cancels before it can swamp a slow flow,
 * and its rounding is the same at both ends. */
nsfd_node *nsfd_sum_fluxes(nsfd_step *step, nsfd_node *fluxes) {
    nsfd_graph *g = step->graph;
    const nsfd_flow *flows = step->system->flows;
    if (!step->opposites)
        step->opposites = find_opposites(step);
    nsfd_node *losses = nsfd_step_array(step, (size_t)step->rows),
              *gains = nsfd_step_array(step, (size_t)step->rows);
    if (!gains)
        return NULL;
    for (int32_t f = 0; f < step->system->flow_count; f++) {
        fluxes[f] = nsfd_hoist_divisor(g, fluxes[f]);
        nsfd_count(step, &flows[f], fluxes[f], gains);
        if (step->opposites[f]) {
            nsfd_node *earlier = &fluxes[step->opposites[f] - 1];
            *earlier = nsfd_sub(g, *earlier, fluxes[f]);
            fluxes[f] = NSFD_ZERO;
        }
    }
    for (int32_t f = 0; f < step->system->flow_count; f++) {
        if (flows[f].target != NSFD_OUTSIDE)
            gains[flows[f].target] = nsfd_add(g, gains[flows[f].target], fluxes[f]);
        if (flows[f].source != NSFD_OUTSIDE)
            losses[flows[f].source] = nsfd_add(g, losses[flows[f].source], fluxes[f]);
    }
    for (int32_t i = 0; i < step->size; i++)
        gains[i] = nsfd_sub(g, gains[i], losses[i]);
    return gains;
}

nsfd_node *nsfd_right_sides_at(nsfd_step *step, nsfd_node time, const nsfd_node *state) {
    return nsfd_sum_fluxes(step, nsfd_fluxes_at(step, time, state));
}

void nsfd_count(const nsfd_step *step, const nsfd_flow *flow, nsfd_node amount, nsfd_node *rows) {
    nsfd_node *sums = rows + step->size;
    if (flow->accumulator != NSFD_UNTRACKED)
        sums[flow->accumulator] = nsfd_add(step->graph, sums[flow->accumulator], amount);
    if (flow->entry != NSFD_UNTRACKED)
        sums[flow->entry] = nsfd_add(step->graph, sums[flow->entry], amount);
}

void nsfd_credit(const nsfd_step *step, const nsfd_flow *flow, nsfd_node amount, nsfd_node *rows) {
    if (flow->target != NSFD_OUTSIDE)
        rows[flow->target] = nsfd_add(step->graph, rows[flow->target], amount);
    nsfd_count(step, flow, amount, rows);
}

void nsfd_move(const nsfd_step *step, const nsfd_flow *flow, nsfd_node amount, nsfd_node *rows) {
    nsfd_credit(step, flow, amount, rows);
    if (flow->source != NSFD_OUTSIDE)
        rows[flow->source] = nsfd_sub(step->graph, rows[flow->source], amount);
}

/* At a large step phi is 1/q to rounding, and 1 - phi q is then 0, not a rounding error below it.
 */
nsfd_node nsfd_fraction_kept(nsfd_graph *g, nsfd_node loss) {
    return nsfd_binary(g, NSFD_SNAP, nsfd_sub(g, NSFD_ONE, loss),
                       nsfd_constant(g, 8 * DBL_EPSILON));
}
