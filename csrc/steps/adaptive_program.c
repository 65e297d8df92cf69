#include "steps/adaptive_program.h"

#include "array.h"

_Static_assert(NSFD_ADAPTIVE_ROUTINES + 3 <= NSFD_MOST_PASSAGES, "each routine is a passage");

static const double MOST_TURNOVERS = 1000;
static const double COLLAPSE = 0.05; /* the share of a compartment that a step leaves */

static nsfd_node magnitude(nsfd_graph *g, nsfd_node node) {
    return nsfd_unary(g, NSFD_ABS, node);
}

/* A window such as a < R < b can open and close between two stages, unseen by the error estimate.
 * So a step across two conditions on the state may change the state only by its tolerance. */
static nsfd_node crosses_window(nsfd_adaptive_builder *b, const nsfd_node *y) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    size_t count = (size_t)b->condition_count;
    nsfd_node *ends = count ? nsfd_step_array(step, 2 * count) : NULL, crossings = NSFD_ZERO;
    if (!ends)
        return NSFD_ZERO;
    for (int side = 0; side < 2; side++) {
        memcpy(ends + side * count, b->conditions, count * sizeof *ends);
        nsfd_substitute(g, nsfd_time_at(step, side), side ? y : step->x, ends + side * count,
                        b->condition_count);
    }
    for (size_t k = 0; k < count; k++)
        crossings = nsfd_add(g, crossings, magnitude(g, nsfd_sub(g, ends[k], ends[count + k])));
    return nsfd_binary(g, NSFD_LT, NSFD_ONE, crossings);
}

static nsfd_node error_with_windows(nsfd_adaptive_builder *b, nsfd_node error,
                                    const nsfd_node *tolerances, const nsfd_node *y) {
    nsfd_graph *g = b->step.graph;
    nsfd_node crosses = crosses_window(b, y);
    if (crosses == NSFD_ZERO)
        return error;
    nsfd_node change = nsfd_error_norm(&b->step, tolerances, y, b->step.x);
    return nsfd_select(g, crosses, nsfd_binary(g, NSFD_MAX, error, change), error);
}

/* Call it before any step is written, while the graph has only the model's nodes. */
static void find_conditions(nsfd_adaptive_builder *b) {
    nsfd_graph *g = b->step.graph;
    b->conditions = nsfd_step_array(&b->step, (size_t)g->count);
    uint8_t *degree = nsfd_degrees(g, b->step.x, b->step.size);
    for (nsfd_node node = 0; degree && node < g->count; node++)
        if (degree[node] &&
            (g->nodes[node].op == NSFD_LT || g->nodes[node].op == NSFD_LE ||
             g->nodes[node].op == NSFD_SEARCHSORTED || g->nodes[node].op == NSFD_FLOOR))
            b->conditions[b->condition_count++] = node;
    free(degree);
}

/* The least of 0, the state and the fluxes there. */
static nsfd_node lowest_at(nsfd_step *step, nsfd_node time, const nsfd_node *y, bool of_state) {
    nsfd_graph *g = step->graph;
    if (step->system->is_signed)
        return NSFD_ZERO;
    nsfd_node *amounts = nsfd_forward_parts_at(step, time, y);
    nsfd_node lowest[NSFD_MOST_CHAINS] = {NSFD_ZERO};
    int32_t chains = nsfd_chain_count(step);
    for (int32_t i = 0; amounts && of_state && i < step->size; i++)
        lowest[i % chains] = nsfd_binary(g, NSFD_LOWEST, lowest[i % chains], y[i]);
    for (int32_t f = 0; amounts && f < step->system->flow_count; f++)
        if (amounts[f] != NSFD_ZERO)
            lowest[f % chains] =
                nsfd_binary(g, NSFD_LOWEST, lowest[f % chains], nsfd_hoist_divisor(g, amounts[f]));
    return nsfd_join_chains(step, NSFD_LOWEST, lowest);
}

/* Over a transient that it does not resolve, a Patankar step and its estimate both empty a
 * compartment, and agree on a wrong answer. So a collapse counts as an error. */
static const nsfd_node *estimate_with_collapses(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    nsfd_node *estimate = nsfd_step_array(step, (size_t)step->size);
    for (int32_t i = 0; estimate && i < step->size; i++) {
        nsfd_node collapses = nsfd_binary(g, NSFD_LT, step->y[i],
                                          nsfd_mul(g, nsfd_constant(g, COLLAPSE), step->x[i]));
        estimate[i] = nsfd_select(g, collapses, step->x[i], step->estimate[i]);
    }
    return estimate;
}

static bool list_populations(const nsfd_corrector *corrector, int32_t size,
                             nsfd_corrector_slots *slots) {
    int32_t count = slots->population_count = corrector->population_count;
    int32_t *first = slots->first_member = NSFD_NEW(int32_t, count + 1);
    if (!first || !(slots->members = NSFD_NEW(int32_t, size)))
        return false;
    /* A counting sort: each entry of `first` moves from the end of its population to the start. */
    for (int32_t i = 0; i < size; i++)
        if (corrector->population[i] != NSFD_NO_POPULATION)
            first[corrector->population[i]]++;
    for (int32_t p = 0; p < count; p++)
        first[p + 1] += first[p];
    for (int32_t i = size - 1; i >= 0; i--)
        if (corrector->population[i] != NSFD_NO_POPULATION)
            slots->members[--first[corrector->population[i]]] = i;
    return true;
}

static void write_bdf(nsfd_adaptive_builder *b) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_corrector_slots *slots = &b->program->corrector;
    nsfd_corrector c = {0};
    c.iterate.state = nsfd_driver_slots(step, step->size, NSFD_PER_STEP, &slots->iterate);
    c.iterate.c = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->c);
    nsfd_node is_at_start = nsfd_driver_slot(g, NSFD_PER_STEP, &slots->is_at_start),
              start = nsfd_time_at(step, 0);
    c.iterate.time = nsfd_select(g, is_at_start, start, nsfd_time_at(step, 1));
    c.tangents =
        nsfd_driver_slots(step, step->all_rows - step->rows, NSFD_PER_STEP, &slots->tangents);
    c.offset = nsfd_driver_slots(step, step->all_rows, NSFD_PER_STEP, &slots->offset);
    c.jacobian.state = nsfd_driver_slots(step, step->size, NSFD_PER_SIZE, &slots->jacobian_state);
    c.jacobian.time = nsfd_driver_slot(g, NSFD_PER_SIZE, &slots->jacobian_time);
    c.jacobian.c = nsfd_driver_slot(g, NSFD_PER_SIZE, &slots->jacobian_c);
    if (g->status || !nsfd_write_corrector(step, &c))
        return;
    if (!list_populations(&c, step->size, slots))
        nsfd_graph_fail(g, NSFD_NO_MEMORY);

    nsfd_assignment *iteration = &b->routines[NSFD_ADAPTIVE_ATTEMPT + NSFD_BDF],
                    *measure = &b->routines[NSFD_ADAPTIVE_MEASURE];
    nsfd_node least_flux = lowest_at(step, c.iterate.time, c.iterate.state, false),
              crosses = crosses_window(b, c.iterate.state);
    slots->correction = nsfd_write_out(g, iteration, c.correction, step->all_rows);
    slots->inflow = nsfd_write_out(g, iteration, c.inflow, c.population_count);
    slots->least_flux = nsfd_write_out(g, iteration, &least_flux, 1);
    slots->crosses_window = nsfd_write_out(g, iteration, &crosses, 1);
    slots->noise = nsfd_write_out(g, measure, c.noise, step->size);
    slots->turnover = nsfd_write_out(g, measure, c.turnover, c.population_count);
    slots->fastest_rate = nsfd_write_out(g, measure, &c.fastest_rate, 1);
    b->program->orders[NSFD_BDF] = 2; /* at its start; it sets its own steps from then on */
}

/* Exactly at the balance of a fast cycle an explicit step of any length looks stable, and rounding
 * then moves the total. Each cycle has a flow to an earlier compartment, so those are held to a
 * turnover. */
static nsfd_node lowest_with_turnover(nsfd_step *step, const nsfd_node *y) {
    nsfd_graph *g = step->graph;
    nsfd_node lowest = lowest_at(step, nsfd_time_at(step, 1), y, true),
              *amounts = nsfd_fluxes_at(step, nsfd_time_at(step, 1), y);
    for (int32_t f = 0; amounts && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        if (nsfd_has_per_capita_rate(flow) && flow->target != NSFD_OUTSIDE &&
            flow->target < flow->source) {
            nsfd_node held = nsfd_add(g, y[flow->source], y[flow->target]);
            lowest = nsfd_binary(g, NSFD_LOWEST, lowest,
                                 nsfd_sub(g, nsfd_mul(g, nsfd_constant(g, MOST_TURNOVERS), held),
                                          nsfd_mul(g, step->h, nsfd_hoist_divisor(g, amounts[f]))));
        }
    }
    return lowest;
}

static void write_explicit(nsfd_adaptive_builder *b) {
    nsfd_adaptive_program *program = b->program;
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_ATTEMPT + NSFD_EXPLICIT];
    nsfd_explicit_step result = nsfd_write_tsitouras(step, b->rhs);
    nsfd_node *first = nsfd_first_right_sides(b),
              *tolerances = nsfd_tolerances(step, b->lane, b->atol, result.y);
    nsfd_node error = nsfd_error_norm(step, tolerances, result.error, NULL);
    error = nsfd_mul(g, step->h, nsfd_add_explicit_tangents(b, &result, tolerances, error));
    nsfd_assign(g, routine, b->error, error_with_windows(b, error, tolerances, result.y));
    nsfd_assign(g, routine, b->lowest, lowest_with_turnover(step, result.y));
    for (int32_t i = 0; !g->status && i < step->all_rows; i++) {
        nsfd_node rhs = b->rhs[i], is_known = nsfd_binary(g, NSFD_EQ, rhs, rhs); /* not NaN */
        nsfd_assign(g, &b->routines[NSFD_ADAPTIVE_RHS], rhs,
                    nsfd_select(g, is_known, rhs, first[i]));
        nsfd_assign(g, routine, b->y[i], result.y[i]);
        nsfd_assign(g, routine, b->end_rhs[i], result.rhs[i]);
        if (b->quartic[i])
            nsfd_assign(g, routine, b->quartic[i], result.quartic[i]);
    }
    program->stiffness.y = program->in_hand.y;
    program->stiffness.rhs = program->end_rhs;
    program->stiffness.stage6 = nsfd_write_out(g, routine, result.stage6, step->size);
    program->stiffness.stage6_rhs = nsfd_write_out(g, routine, result.stage6_rhs, step->size);
    program->stiffness.tolerance = nsfd_write_out(g, routine, tolerances, step->size);
    program->orders[NSFD_EXPLICIT] = 5;
}

static void write_patankar(nsfd_adaptive_builder *b, const nsfd_scheme *scheme) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    step->estimate = NULL;
    step->y = nsfd_step_array(step, (size_t)step->rows);
    if (!g->status)
        scheme->write(step);
    if (!g->status && !step->estimate)
        nsfd_graph_fail(g, NSFD_INVALID);
    nsfd_node lowest = NSFD_ZERO;
    b->program->probes = g->slots;
    for (size_t i = 0; i < step->guard_count; i++) {
        nsfd_write_out(g, &b->routines[NSFD_ADAPTIVE_PROBE], &step->guards[i].value, 1);
        lowest = nsfd_binary(g, NSFD_LOWEST, lowest, step->guards[i].value);
    }
    const nsfd_node *estimate = step->estimate;
    step->estimate = estimate_with_collapses(step);
    nsfd_node *tolerances = nsfd_tolerances(step, b->lane, b->atol, step->y);
    nsfd_node error = error_with_windows(
        b, nsfd_error_norm(step, tolerances, step->y, step->estimate), tolerances, step->y);
    if (step->system->direction_count)
        error = nsfd_add_patankar_tangents(b, estimate, tolerances, error);
    nsfd_assignment *routine = &b->routines[NSFD_ADAPTIVE_ATTEMPT + NSFD_PATANKAR];
    nsfd_attempt *slots = &b->program->patankar;
    slots->y = nsfd_write_out(g, routine, step->y, step->all_rows);
    slots->error = nsfd_write_out(g, routine, &error, 1);
    slots->lowest = nsfd_write_out(g, routine, &lowest, 1);
    b->program->orders[NSFD_PATANKAR] = scheme->traits.order;
}

/* An accepted step becomes the state. Its last stage is the next one's first. */
static void write_commit(nsfd_adaptive_builder *b, nsfd_assignment *routine) {
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_node accepted = b->lane[NSFD_LANE_ACCEPTED];
    nsfd_assign(g, routine, step->t,
                nsfd_select(g, accepted, b->lane[NSFD_LANE_STEP_END], step->t));
    for (int32_t i = 0; i < step->all_rows; i++) {
        nsfd_assign(g, routine, step->x[i], nsfd_select(g, accepted, b->y[i], step->x[i]));
        nsfd_assign(g, routine, b->rhs[i], nsfd_select(g, accepted, b->end_rhs[i], b->rhs[i]));
    }
}

/* `error` is the step's own, with that of the summaries' areas. */
static void write_control(nsfd_adaptive_builder *b, nsfd_node error) {
    nsfd_step *step = &b->step;
    nsfd_assignment *test = &b->routines[NSFD_ADAPTIVE_TEST_ERROR],
                    *commit = &b->routines[NSFD_ADAPTIVE_COMMIT];
    if (step->graph->status)
        return;
    nsfd_write_step_limits(step, b->lane, &b->routines[NSFD_ADAPTIVE_LIMIT_STEP]);
    nsfd_assign(step->graph, test, b->error, error);
    nsfd_write_error_test(step, b->lane, test, error, b->lowest);
    nsfd_write_proposed_step(step, b->lane, commit, b->error);
    write_commit(b, commit);
}

static bool make_slots(nsfd_adaptive_builder *b) {
    nsfd_adaptive_program *program = b->program;
    nsfd_step *step = &b->step;
    nsfd_graph *g = step->graph;
    nsfd_attempt *in_hand = &program->in_hand;
    const nsfd_node *is_interpolated = nsfd_interpolated_rows(b);
    program->rows = step->all_rows;
    program->accumulators =
        step->all_rows > step->size ? nsfd_slot_index(g, step->x[step->size]) : 0;
    program->time = nsfd_slot_index(g, step->t);
    program->h = nsfd_slot_index(g, step->h);
    b->lane = nsfd_driver_slots(step, NSFD_LANE_VARIABLES, NSFD_PER_STEP, &program->variables);
    b->atol = nsfd_driver_slots(step, step->size, NSFD_PER_STEP, &program->atol);
    b->rhs = nsfd_driver_slots(step, step->all_rows, NSFD_PER_STEP, &program->rhs);
    b->end_rhs = nsfd_driver_slots(step, step->all_rows, NSFD_PER_STEP, &program->end_rhs);
    b->quartic = nsfd_driver_slots(step, step->all_rows, NSFD_PER_STEP, &program->quartic);
    b->y = nsfd_driver_slots(step, step->all_rows, NSFD_PER_STEP, &in_hand->y);
    b->error = nsfd_driver_slot(g, NSFD_PER_STEP, &in_hand->error);
    b->lowest = nsfd_driver_slot(g, NSFD_PER_STEP, &in_hand->lowest);
    b->summaries = nsfd_new_summaries(step, &program->summaries);
    if (g->status)
        return false;
    for (int32_t i = 0; i < step->all_rows; i++)
        b->quartic[i] = is_interpolated[i] ? b->quartic[i] : NSFD_ZERO;
    return true;
}

static void write_hybrid(nsfd_adaptive_builder *b) {
    nsfd_step *step = &b->step;
    bool has_triggers = step->system->hybrid.condition_count;
    nsfd_hybrid_routines routines = {
        b->routines,
        NSFD_ADAPTIVE_START,
        NSFD_ADAPTIVE_PULSE,
        NSFD_ADAPTIVE_LOOK,
        NSFD_ADAPTIVE_ARRIVE,
        NSFD_ADAPTIVE_LEAVE,
        nsfd_step_slots(step, has_triggers ? (size_t)step->size : 0, NSFD_PER_STEP)};
    nsfd_hybrid_nodes nodes = nsfd_write_hybrid(step, routines, &b->program->hybrid);
    b->sensitivities = nodes.sensitivities;
    if (has_triggers)
        nsfd_write_screening(b, nodes.triggers);
}

static nsfd_status write_program(nsfd_adaptive_builder *b, const nsfd_scheme *scheme) {
    nsfd_adaptive_program *program = b->program;
    nsfd_step *step = &b->step;
    const nsfd_system *system = step->system;
    nsfd_graph *g = step->graph;
    if (system->options.has_jumps)
        find_conditions(b);
    if (!make_slots(b))
        return g->status;
    const nsfd_node *start = nsfd_starting_state(step);
    for (int32_t i = 0; start && i < step->size; i++)
        nsfd_assign(g, &b->routines[NSFD_ADAPTIVE_START], step->x[i], start[i]);
    write_hybrid(b);
    write_control(b, nsfd_write_dense_summaries(b));
    if (system->is_signed || system->options.explicit_first) {
        write_bdf(b);
        write_explicit(b);
    }
    if (!program->is_signed)
        write_patankar(b, scheme);
    program->guards = step->guards;
    program->guard_count = step->guard_count;
    step->guards = NULL;
    nsfd_status status = nsfd_lower(g, b->routines, NSFD_ADAPTIVE_ROUTINES, &program->code);
    static const int joined[] = {NSFD_ADAPTIVE_LIMIT_STEP, NSFD_ADAPTIVE_ATTEMPT + NSFD_EXPLICIT,
                                 NSFD_ADAPTIVE_TEST_ERROR};
    if (!status)
        program->explicit_step = nsfd_join(&program->code, joined, 3, false);
    return status;
}

nsfd_status nsfd_adaptive_program_init(nsfd_adaptive_program *program, const nsfd_system *system,
                                       const nsfd_scheme *scheme) {
    nsfd_graph *graph = system->graph;
    *program = (nsfd_adaptive_program){.parameters = graph->parameters,
                                       .size = graph->states,
                                       .state = graph->parameters,
                                       .is_signed = system->is_signed};
    nsfd_adaptive_builder b = {.program = program};
    nsfd_node h = nsfd_new_slot(graph, NSFD_PER_STEP);
    nsfd_status status =
        nsfd_step_init(&b.step, system, h, h) ? write_program(&b, scheme) : graph->status;
    for (int r = 0; r < NSFD_ADAPTIVE_ROUTINES; r++)
        free(b.routines[r].settings);
    nsfd_step_free(&b.step);
    return status;
}

void nsfd_adaptive_program_free(nsfd_adaptive_program *program) {
    nsfd_program_free(&program->code);
    nsfd_hybrid_slots_free(&program->hybrid);
    free(program->guards);
    free(program->corrector.first_member);
    free(program->corrector.members);
}
