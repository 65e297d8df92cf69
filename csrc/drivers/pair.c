#include "drivers/pair.h"

#include "array.h"

/* Floors of the error's scale, as shares of the state's size. A compartment has no relative error
 * in the step that starts to fill it; near underflow it has none either, which lets a decay end;
 * and a signed variable may be all rounding. */
static const double EMPTY_FLOOR = 1e-12, UNDERFLOW_FLOOR = 1e-280, SIGNED_FLOOR = 1e-14;

typedef struct {
    nsfd_pair *pair;
    nsfd_step step;
    nsfd_node rtol, scale, *atol, *conditions;
    int32_t condition_count;
    nsfd_assignment routines[NSFD_PAIR_ROUTINES];
} builder;

static nsfd_node magnitude(nsfd_graph *g, nsfd_node node) {
    return nsfd_unary(g, NSFD_ABS, node);
}

/* One over the error that each compartment is allowed. */
static nsfd_node *error_weights(builder *b, const nsfd_node *y) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node *weights = nsfd_step_array(step, (size_t)step->size);
    nsfd_node least = nsfd_mul(
        g, b->scale, nsfd_constant(g, b->pair->is_signed ? SIGNED_FLOOR : UNDERFLOW_FLOOR));
    nsfd_node empty = nsfd_mul(g, nsfd_mul(g, b->scale, b->rtol), nsfd_constant(g, EMPTY_FLOOR));
    least = nsfd_add(g, least, nsfd_constant(g, 1e-300));
    for (int32_t i = 0; weights && i < step->size; i++) {
        nsfd_node size = b->pair->is_signed ? nsfd_binary(g, NSFD_MAX, magnitude(g, step->x[i]),
                                                          magnitude(g, y[i]))
                                            : nsfd_binary(g, NSFD_MAX, step->x[i], y[i]);
        nsfd_node floor = nsfd_add(g, nsfd_add(g, least, b->atol[i]),
                                   nsfd_select(g, step->x[i], NSFD_ZERO, empty));
        weights[i] = nsfd_div(g, NSFD_ONE, nsfd_add(g, nsfd_mul(g, b->rtol, size), floor));
    }
    return weights;
}

/* The largest weighted entry of a - b, or of a alone. A NaN spreads. */
static nsfd_node norm(nsfd_step *step, const nsfd_node *weights, const nsfd_node *a,
                      const nsfd_node *b) {
    nsfd_graph *g = step->graph;
    nsfd_node largest = NSFD_ZERO;
    for (int32_t i = 0; !g->status && i < step->size; i++)
        largest = nsfd_apply(g, NSFD_PEAK, largest, weights[i], b ? nsfd_sub(g, a[i], b[i]) : a[i]);
    return largest;
}

/* A window such as a < R < b can open and close between two stages, unseen by the error estimate.
 * So a step across two conditions on the state may change the state only by its tolerance. */
static nsfd_node error_with_windows(builder *b, nsfd_node error, const nsfd_node *weights,
                                    const nsfd_node *y) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    size_t count = (size_t)b->condition_count;
    nsfd_node *ends = count ? nsfd_step_array(step, 2 * count) : NULL, crossings = NSFD_ZERO;
    if (!ends)
        return error;
    for (int side = 0; side < 2; side++) {
        memcpy(ends + side * count, b->conditions, count * sizeof *ends);
        nsfd_substitute(g, nsfd_time_at(step, side), side ? y : step->x, ends + side * count,
                        b->condition_count);
    }
    for (size_t k = 0; k < count; k++)
        crossings = nsfd_add(g, crossings, magnitude(g, nsfd_sub(g, ends[k], ends[count + k])));
    return nsfd_select(g, nsfd_binary(g, NSFD_LT, NSFD_ONE, crossings),
                       nsfd_binary(g, NSFD_MAX, error, norm(step, weights, y, step->x)), error);
}

/* Call it before any step is written, while the graph has only the model's nodes. */
static void find_conditions(builder *b) {
    nsfd_graph *g = b->step.graph;
    b->conditions = nsfd_step_array(&b->step, (size_t)g->count);
    uint8_t *degree = nsfd_degrees(g, b->step.x, b->step.size);
    for (nsfd_node node = 0; degree && node < g->count; node++)
        if (degree[node] && (g->nodes[node].op == NSFD_LT || g->nodes[node].op == NSFD_LE ||
                             g->nodes[node].op == NSFD_RANK))
            b->conditions[b->condition_count++] = node;
    free(degree);
}

static nsfd_attempt write_attempt(builder *b, int routine, const nsfd_node *y, nsfd_node error,
                                  nsfd_node lowest) {
    nsfd_graph *g = b->step.graph;
    int32_t first = nsfd_write_out(g, &b->routines[routine], y, b->step.rows);
    return (nsfd_attempt){first,
                          nsfd_write_out(g, &b->routines[routine], (nsfd_node[]){error, lowest}, 2),
                          first + b->step.rows + 1};
}

static void write_explicit(builder *b) {
    nsfd_pair *pair = b->pair;
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_assignment *routine = &b->routines[NSFD_PAIR_EXPLICIT];
    nsfd_node *slope = nsfd_step_slots(step, (size_t)step->rows, NSFD_PER_STEP);
    nsfd_explicit_step result = nsfd_write_dormand_prince(step, slope);
    nsfd_node *first = nsfd_slopes_at(step, nsfd_time_at(step, 0), step->x),
              *weights = error_weights(b, result.y);
    nsfd_node *amounts = nsfd_amounts_at(step, nsfd_time_at(step, 1), result.y), lowest = NSFD_ZERO;
    if (g->status)
        return;
    pair->slope = nsfd_slot_index(g, slope[0]);
    for (int32_t i = 0; i < step->rows; i++)
        nsfd_assign(
            g, &b->routines[NSFD_PAIR_SLOPE], slope[i],
            nsfd_select(g, nsfd_binary(g, NSFD_EQ, slope[i], slope[i]), slope[i], first[i]));
    for (int32_t k = 0; !pair->is_signed && k < step->size + step->system->flow_count; k++)
        lowest = nsfd_binary(g, NSFD_LOWEST, lowest,
                             k < step->size ? result.y[k] : amounts[k - step->size]);
    /* The last two stages are at one time, so they show h |lambda| (Hairer and Wanner, IV.2). */
    nsfd_node stiffness =
        nsfd_div(g, nsfd_mul(g, step->h, norm(step, weights, result.slope, result.twin_slope)),
                 norm(step, weights, result.y, result.twin));
    pair->explicit_step = write_attempt(
        b, NSFD_PAIR_EXPLICIT, result.y,
        error_with_windows(b, norm(step, weights, result.error, NULL), weights, result.y), lowest);
    pair->new_slope = nsfd_write_out(g, routine, result.slope, step->rows);
    pair->quartic = nsfd_write_out(g, routine, result.quartic, step->rows);
    pair->stiffness = nsfd_write_out(g, routine, &stiffness, 1);
}

static void write_patankar(builder *b, const nsfd_scheme *scheme) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    scheme->write(step);
    if (!g->status && !step->estimate)
        nsfd_graph_fail(g, NSFD_INVALID);
    nsfd_node *weights = error_weights(b, step->y), lowest = NSFD_ZERO;
    b->pair->probes = g->slots;
    for (size_t i = 0; i < step->guard_count; i++) {
        nsfd_write_out(g, &b->routines[NSFD_PAIR_PROBE], &step->guards[i].value, 1);
        lowest = nsfd_binary(g, NSFD_LOWEST, lowest, step->guards[i].value);
    }
    b->pair->patankar_step = write_attempt(
        b, NSFD_PAIR_PATANKAR, step->y,
        error_with_windows(b, norm(step, weights, step->y, step->estimate), weights, step->y),
        lowest);
    b->pair->patankar_order = scheme->order;
}

static nsfd_status lower_pair(builder *b, const nsfd_scheme *scheme) {
    nsfd_pair *pair = b->pair;
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    if (step->system->option_count > 1 && step->system->options[1])
        find_conditions(b);
    pair->rows = step->rows;
    pair->tallies = step->rows > step->size ? nsfd_slot_index(g, step->x[step->size]) : 0;
    pair->time = nsfd_slot_index(g, step->t);
    pair->h = nsfd_slot_index(g, step->h);
    pair->rtol = g->slots;
    pair->scale = g->slots + 1;
    pair->atol = g->slots + 2;
    b->rtol = nsfd_new_slot(g, NSFD_PER_MEMBER);
    b->scale = nsfd_new_slot(g, NSFD_PER_STEP);
    b->atol = nsfd_step_slots(step, (size_t)step->size, NSFD_PER_MEMBER);
    const nsfd_node *start = nsfd_starting_state(step);
    for (int32_t i = 0; start && i < step->size; i++)
        nsfd_assign(g, &b->routines[NSFD_PAIR_START], step->x[i], start[i]);
    pair->pulse = nsfd_assign_pulses(step, &b->routines[NSFD_PAIR_PULSE]);
    if (pair->has_explicit)
        write_explicit(b);
    if (!pair->is_signed && !g->status)
        write_patankar(b, scheme);
    pair->guards = step->guards;
    pair->guard_count = step->guard_count;
    step->guards = NULL;
    return nsfd_lower(g, b->routines, NSFD_PAIR_ROUTINES, &pair->program);
}

nsfd_status nsfd_pair_init(nsfd_pair *pair, const nsfd_system *system, const nsfd_scheme *scheme) {
    nsfd_graph *graph = system->graph;
    *pair = (nsfd_pair){.parameters = graph->parameters,
                        .size = graph->states,
                        .state = graph->parameters,
                        .is_signed = system->is_signed,
                        .has_explicit =
                            system->is_signed || (system->option_count && system->options[0])};
    builder b = {.pair = pair};
    nsfd_node h = nsfd_new_slot(graph, NSFD_PER_STEP);
    nsfd_status status =
        nsfd_step_init(&b.step, system, h, h) ? lower_pair(&b, scheme) : graph->status;
    for (int r = 0; r < NSFD_PAIR_ROUTINES; r++)
        free(b.routines[r].settings);
    nsfd_step_free(&b.step);
    return status;
}

void nsfd_pair_free(nsfd_pair *pair) {
    nsfd_program_free(&pair->program);
    free(pair->guards);
}
