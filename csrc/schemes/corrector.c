#include "schemes/corrector.h"

#include <float.h>

#include "array.h"
#include "schemes/sensitivities.h"

/* The corrector is written before anyone knows whether it is needed. So its Jacobian may have only
 * so many entries, unless it is no larger than the model, as with diffusion and not with contacts.
 */
enum { MOST_ENTRIES = 20000, MOST_ENTRIES_PER_FLOW = 4 };
/* The work of an elimination is in multiply-adds. */
enum { MOST_UNROLLED_WORK = 20000, MOST_WORK = 200000000 };

/* The rows are the compartments, the accumulators and then the populations' inflows. No rate
 * depends on the last two, so they follow from the first without a solve. */
typedef struct {
    nsfd_step *step;
    nsfd_corrector *corrector;
    int32_t rows;
    nsfd_entries jacobian;
    nsfd_entries matrix; /* I - c' J, for the compartments */
    nsfd_loops loops;    /* its factors, unless it is unrolled */
} system_of_rows;

static int32_t root_of(int32_t *parent, int32_t i) {
    while (parent[i] != i)
        i = parent[i] = parent[parent[i]];
    return i;
}

static bool is_transfer(const nsfd_flow *flow) {
    return flow->source != NSFD_OUTSIDE && flow->target != NSFD_OUTSIDE;
}

static void find_populations(nsfd_step *step, nsfd_corrector *corrector) {
    const nsfd_flow *flows = step->system->flows, *end = flows + step->system->flow_count;
    int32_t *parent = nsfd_step_array(step, (size_t)step->size),
            *population = corrector->population = nsfd_step_array(step, (size_t)step->size);
    if (!population)
        return;
    for (int32_t i = 0; i < step->size; i++) {
        parent[i] = i;
        population[i] = NSFD_NO_POPULATION;
    }
    /* A total of signed variables may be 0, so it cannot be restored by scaling. */
    if (step->system->is_signed)
        return;
    for (const nsfd_flow *flow = flows; flow < end; flow++)
        if (is_transfer(flow))
            parent[root_of(parent, flow->source)] = root_of(parent, flow->target);
    for (int32_t i = 0; i < step->size; i++) {
        int32_t root = root_of(parent, i);
        if (root != i && population[root] == NSFD_NO_POPULATION)
            population[root] = corrector->population_count++;
        population[i] = population[root];
    }
}

/* The population that a source fills or a sink drains. */
static int32_t population_of(const nsfd_corrector *corrector, const nsfd_flow *flow) {
    if (is_transfer(flow))
        return NSFD_NO_POPULATION;
    return corrector->population[flow->source == NSFD_OUTSIDE ? flow->target : flow->source];
}

static nsfd_node *rows_at(const system_of_rows *s, nsfd_corrector_point point) {
    nsfd_step *step = s->step;
    const nsfd_node *fluxes = nsfd_fluxes_at(step, point.time, point.state),
                    *rhs = nsfd_right_sides_at(step, point.time, point.state);
    nsfd_node *rows = nsfd_step_array(step, (size_t)s->rows);
    if (!rows)
        return NULL;
    memcpy(rows, rhs, (size_t)step->rows * sizeof *rows);
    for (int32_t f = 0; f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        int32_t p = population_of(s->corrector, flow);
        if (p != NSFD_NO_POPULATION)
            rows[step->rows + p] =
                nsfd_binary(step->graph, flow->source == NSFD_OUTSIDE ? NSFD_ADD : NSFD_SUB,
                            rows[step->rows + p], nsfd_hoist_divisor(step->graph, fluxes[f]));
    }
    return rows;
}

static bool make_room(nsfd_step *step, nsfd_entries *entries, size_t count) {
    entries->values = NSFD_NEW(nsfd_node, count);
    entries->places = NSFD_NEW(int32_t, count);
    if (!entries->values || !entries->places)
        nsfd_graph_fail(step->graph, NSFD_NO_MEMORY);
    return !step->graph->status;
}

static void append(const nsfd_step *step, nsfd_entries *entries, int32_t row, int32_t column,
                   nsfd_node value) {
    entries->values[entries->count] = value;
    entries->places[entries->count++] = row * step->size + column;
}

/* Where the Jacobian is too dense, the matrix of the per-capita rates stands in for it. It has the
 * fast exchanges and stages, and leaves the slow coupling by contacts to the iteration. */
static void write_per_capita_matrix(system_of_rows *s) {
    nsfd_step *step = s->step;
    nsfd_corrector_point point = s->corrector->jacobian;
    const nsfd_node *rates = nsfd_rates_at(step, point.time, point.state);
    if (!make_room(step, &s->jacobian, 3 * (size_t)step->system->flow_count))
        return;
    for (int32_t f = 0; f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        if (!nsfd_has_per_capita_rate(flow))
            continue;
        int32_t j = flow->source, p = population_of(s->corrector, flow);
        nsfd_node loss = nsfd_negate(step->graph, rates[f]);
        append(step, &s->jacobian, j, j, loss);
        if (flow->target != NSFD_OUTSIDE)
            append(step, &s->jacobian, flow->target, j, rates[f]);
        if (p != NSFD_NO_POPULATION)
            append(step, &s->jacobian, step->rows + p, j, loss);
        if (flow->accumulator != NSFD_UNTRACKED)
            append(step, &s->jacobian, step->size + flow->accumulator, j, rates[f]);
        if (flow->entry != NSFD_UNTRACKED)
            append(step, &s->jacobian, step->size + flow->entry, j, rates[f]);
    }
}

static nsfd_node finite_or_zero(nsfd_graph *g, nsfd_node value) {
    nsfd_node is_finite =
        nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, value), nsfd_constant(g, INFINITY));
    return nsfd_select(g, is_finite, value, NSFD_ZERO);
}

static bool write_jacobian(system_of_rows *s) {
    nsfd_step *step = s->step;
    nsfd_graph *g = step->graph;
    const nsfd_node *rows = rows_at(s, s->corrector->jacobian);
    int32_t most = (int32_t)fmax(MOST_ENTRIES, MOST_ENTRIES_PER_FLOW * step->system->flow_count);
    if (!rows ||
        !nsfd_write_jacobian(step, rows, s->rows, s->corrector->jacobian.state, most, &s->jacobian))
        return false;
    /* A root is infinitely steep at 0. Newton's method does better with no slope there. */
    for (int32_t e = 0; g->has_roots && e < s->jacobian.count; e++)
        s->jacobian.values[e] = finite_or_zero(g, s->jacobian.values[e]);
    return true;
}

static void write_matrix(system_of_rows *s) {
    nsfd_step *step = s->step;
    nsfd_graph *g = step->graph;
    nsfd_corrector *corrector = s->corrector;
    nsfd_node minus_c = nsfd_negate(g, corrector->jacobian.c);
    corrector->fastest_rate = NSFD_ZERO;
    if (!make_room(step, &s->matrix, (size_t)s->jacobian.count + (size_t)step->size))
        return;
    for (int32_t i = 0; i < step->size; i++)
        append(step, &s->matrix, i, i, NSFD_ONE);
    for (int32_t e = 0; e < s->jacobian.count; e++) {
        int32_t i = s->jacobian.places[e] / step->size, j = s->jacobian.places[e] % step->size;
        nsfd_node entry = s->jacobian.values[e];
        if (i == j) {
            append(step, &s->matrix, i, j, nsfd_mul(g, minus_c, entry));
            corrector->fastest_rate =
                nsfd_apply(g, NSFD_SCALED_MAX_NORM, corrector->fastest_rate, entry, NSFD_ONE);
        } else if (i < step->size) { /* elimination negates it again, which cancels */
            append(step, &s->matrix, i, j,
                   nsfd_negate(g, nsfd_mul(g, corrector->jacobian.c, entry)));
        }
    }
}

/* False if the matrix is too dear to factor. */
static bool solve(system_of_rows *s, nsfd_node *b) {
    nsfd_graph *g = s->step->graph;
    int32_t size = s->step->size;
    if (g->status)
        return false;
    if (!s->loops.is_factored) {
        if (nsfd_solve_general(g, size, &s->matrix, MOST_UNROLLED_WORK, b) != NSFD_NO_NODE)
            return true;
        if (!nsfd_factor_general(g, size, &s->matrix, MOST_WORK, &s->loops))
            return false;
    }
    nsfd_loops_solve(&s->loops, b);
    return true;
}

/* Turns the first `count` right sides into their corrections. */
static bool correct(system_of_rows *s, nsfd_node *rows, int32_t count, const nsfd_node *offset) {
    nsfd_step *step = s->step;
    nsfd_graph *g = step->graph;
    const nsfd_corrector *corrector = s->corrector;
    for (int32_t i = 0; !g->status && i < count; i++)
        rows[i] = nsfd_sub(g, nsfd_mul(g, corrector->iterate.c, rows[i]),
                           i < step->rows ? offset[i] : NSFD_ZERO);
    if (!solve(s, rows))
        return false;
    for (int32_t e = 0; e < s->jacobian.count; e++) {
        int32_t i = s->jacobian.places[e] / step->size, j = s->jacobian.places[e] % step->size;
        if (i >= step->size && i < count)
            rows[i] = nsfd_add(
                g, rows[i],
                nsfd_mul(g, nsfd_mul(g, corrector->jacobian.c, s->jacobian.values[e]), rows[j]));
    }
    return true;
}

static bool write_correction(system_of_rows *s) {
    nsfd_step *step = s->step;
    nsfd_corrector *corrector = s->corrector;
    nsfd_node *rows = rows_at(s, corrector->iterate),
              *all = corrector->correction = nsfd_with_tangent_rows(step, rows, NULL);
    for (int32_t d = 0; all && d < step->system->direction_count; d++) {
        int32_t block = nsfd_block_of(step, d);
        nsfd_seed_parameters(step, d);
        nsfd_seed_all(step, corrector->iterate.state, corrector->tangents + block - step->rows,
                      step->size);
        nsfd_take_tangents(step, rows, step->rows, all + block);
        if (!correct(s, all + block, step->rows, corrector->offset + block))
            return false;
    }
    if (!correct(s, rows, s->rows, corrector->offset))
        return false;
    memcpy(all, rows, (size_t)step->rows * sizeof *all);
    corrector->inflow = rows + step->rows;
    return true;
}

/* The noise of the fluxes, as the solve passes it on to the compartments. */
static bool write_noise(system_of_rows *s) {
    nsfd_step *step = s->step;
    nsfd_graph *g = step->graph;
    nsfd_corrector_point point = s->corrector->jacobian;
    nsfd_node *fluxes = nsfd_fluxes_at(step, point.time, point.state);
    if (fluxes)
        nsfd_bound_cancellation(g, fluxes, step->system->flow_count);
    nsfd_node *noise = s->corrector->noise = nsfd_sum_fluxes(step, fluxes);
    if (!solve(s, noise))
        return false;
    nsfd_node unit = nsfd_mul(g, nsfd_constant(g, DBL_EPSILON), point.c);
    for (int32_t i = 0; i < step->size; i++)
        noise[i] = nsfd_mul(g, unit, noise[i]);
    return true;
}

static void write_turnover(const system_of_rows *s) {
    nsfd_step *step = s->step;
    nsfd_graph *g = step->graph;
    nsfd_corrector *corrector = s->corrector;
    const nsfd_node *fluxes =
        nsfd_fluxes_at(step, corrector->jacobian.time, corrector->jacobian.state);
    nsfd_node *sums = corrector->turnover =
        nsfd_step_array(step, (size_t)corrector->population_count);
    for (int32_t f = 0; sums && f < step->system->flow_count; f++) {
        int32_t p = population_of(corrector, &step->system->flows[f]);
        if (p != NSFD_NO_POPULATION)
            sums[p] =
                nsfd_add(g, sums[p], nsfd_unary(g, NSFD_ABS, nsfd_hoist_divisor(g, fluxes[f])));
    }
    for (int32_t p = 0; sums && p < corrector->population_count; p++)
        sums[p] = nsfd_mul(g, corrector->jacobian.c, sums[p]);
}

bool nsfd_write_corrector(nsfd_step *step, nsfd_corrector *corrector) {
    find_populations(step, corrector);
    system_of_rows s = {step, corrector, .rows = step->rows + corrector->population_count};
    if ((int64_t)s.rows * step->size > INT32_MAX) /* a place in the Jacobian has 32 bits */
        return false;
    bool has_jacobian = write_jacobian(&s);
    if (!has_jacobian && !step->graph->status && !step->system->is_signed) {
        write_per_capita_matrix(&s);
        has_jacobian = true;
    }
    if (has_jacobian)
        write_matrix(&s);
    bool is_written = has_jacobian && write_correction(&s) && write_noise(&s);
    if (is_written)
        write_turnover(&s);
    nsfd_loops_free(&s.loops);
    void *arrays[] = {s.jacobian.values, s.jacobian.places, s.matrix.values, s.matrix.places};
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        free(arrays[k]);
    return is_written && !step->graph->status;
}
