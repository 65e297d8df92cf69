/* RODAS, the stiffly accurate Rosenbrock pair of orders 4 and 3 of Hairer and Wanner, "Solving
 * ordinary differential equations II" (1996), section VI.4. Stage s solves
 *
 *     (I - h gamma J) k_s = gamma (h g(t + c_s h, x + sum a_sj k_j) + sum b_sj k_j + h^2 d_s g_t).
 *
 * J is exact, so linear totals are kept, but only to the rounding of h times the fastest exchange,
 * which the error estimate does not see. So the totals are measured and restored. Signs are not
 * kept. */
#include "array.h"
#include "schemes/scheme.h"

enum { STAGES = 6 };
/* The step is written before anyone knows whether it is needed. So its Jacobian may have only so
 * many entries, unless it is no larger than the model, as with diffusion and not with contacts. */
enum { MOST_ENTRIES = 20000, MOST_ENTRIES_PER_FLOW = 3 };
/* The work of an elimination is in multiply-adds. */
enum { LARGEST_UNROLLED = 500, MOST_UNROLLED_WORK = 200000, MOST_WORK = 200000000 };

static const double GAMMA = 0.25, INFLOW_ROUNDING = 1e-14;
static const double c[STAGES] = {0, 0.386, 0.21, 0.63, 1, 1};
static const double d[STAGES] = {0.25, -0.1043, 0.1035, -0.0362};
static const double a[STAGES + 1][STAGES] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1},
};
static const double b[STAGES][STAGES] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054},
};

/* A vector that the stages advance: the rows, or what enters each population from outside. */
typedef struct {
    nsfd_node *first, *drift, *k[STAGES];
} vector;

typedef struct {
    nsfd_step *step;
    nsfd_node gamma_h;
    nsfd_entries matrix;
    nsfd_loops loops;    /* its factors, unless it is unrolled */
    int32_t *population; /* of each compartment: one of those that transfers connect it with */
    nsfd_node *exchange; /* each population's sources plus its sinks, at the start */
    vector rows, inflow;
} stages;

static int32_t root_of(int32_t *population, int32_t i) {
    while (population[i] != i)
        i = population[i] = population[population[i]];
    return i;
}

static void find_populations(stages *r) {
    const nsfd_system *system = r->step->system;
    for (int32_t i = 0; i < r->step->size; i++)
        r->population[i] = i;
    for (const nsfd_flow *flow = system->flows; flow < system->flows + system->flow_count; flow++)
        if (flow->source != NSFD_OUTSIDE && flow->target != NSFD_OUTSIDE)
            r->population[root_of(r->population, flow->source)] =
                root_of(r->population, flow->target);
    for (int32_t i = 0; i < r->step->size; i++)
        r->population[i] = root_of(r->population, i);
}

/* For each population its sources, and `sinks` (add or subtract) its sinks. */
static nsfd_node *outer_flows(const stages *r, double fraction, const nsfd_node *state,
                              nsfd_op sinks) {
    nsfd_step *step = r->step;
    nsfd_node *fluxes = nsfd_fluxes_at(step, nsfd_time_at(step, fraction), state),
              *sums = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t f = 0; sums && f < step->system->flow_count; f++) {
        const nsfd_flow *flow = &step->system->flows[f];
        bool is_source = flow->source == NSFD_OUTSIDE;
        nsfd_node *sum = &sums[r->population[is_source ? flow->target : flow->source]];
        if (is_source || flow->target == NSFD_OUTSIDE)
            *sum = nsfd_binary(step->graph, is_source ? NSFD_ADD : sinks, *sum,
                               nsfd_hoist_divisor(step->graph, fluxes[f]));
    }
    return sums;
}

static nsfd_node *copy_of(nsfd_step *step, const nsfd_node *rows) {
    nsfd_node *copy = nsfd_step_array(step, (size_t)step->rows);
    return copy ? memcpy(copy, rows, (size_t)step->rows * sizeof *copy) : NULL;
}

static void begin_vector(nsfd_step *step, vector *v, nsfd_node *first) {
    v->first = first;
    if ((v->drift = copy_of(step, first)))
        nsfd_linearise(step->graph, (nsfd_side){.is_for_solver = true}, &step->t,
                       (nsfd_node[]){NSFD_ONE}, 1, v->drift, step->rows);
}

static void write_right_side(const stages *r, vector *v, int s, nsfd_node *rhs) {
    nsfd_step *step = r->step;
    rhs = nsfd_combine_stages(step, rhs, step->h, &d[s], &v->drift, 1);
    v->k[s] = nsfd_combine_stages(step, NULL, nsfd_constant(step->graph, GAMMA), b[s], v->k, s);
    v->k[s] = nsfd_combine_stages(step, v->k[s], r->gamma_h, (const double[]){1}, &rhs, 1);
}

/* No rate depends on an accumulator or an inflow, so from row `from` on the system is explicit. */
static void solve_dependent_rows(const stages *r, vector *v, int s, int32_t from) {
    nsfd_step *step = r->step;
    nsfd_graph *g = step->graph;
    nsfd_node *change = copy_of(step, v->first);
    if (!change)
        return;
    nsfd_side side = nsfd_solver_side(step, step->x, change + from, step->rows - from);
    nsfd_linearise(g, side, step->x, r->rows.k[s], step->size, change + from, step->rows - from);
    free(side.probe);
    for (int32_t i = from; i < step->rows; i++)
        v->k[s][i] = nsfd_add(g, v->k[s][i], nsfd_mul(g, r->gamma_h, change[i]));
}

/* False if the matrix is too dear to factor. */
static bool solve(stages *r, nsfd_node *k) {
    nsfd_graph *g = r->step->graph;
    int32_t size = r->step->size;
    if (!r->loops.is_factored) {
        if (size <= LARGEST_UNROLLED &&
            nsfd_solve_general(g, size, &r->matrix, MOST_UNROLLED_WORK, k) != NSFD_NO_NODE)
            return true;
        if (!nsfd_factor_general(g, size, &r->matrix, MOST_WORK, &r->loops))
            return false;
    }
    nsfd_loops_solve(&r->loops, k);
    return true;
}

static bool write_stages(stages *r) {
    nsfd_step *step = r->step;
    nsfd_node *point = step->x;
    for (int s = 0; s < STAGES; s++) {
        write_right_side(r, &r->rows, s,
                         nsfd_right_sides_at(step, nsfd_time_at(step, c[s]), point));
        write_right_side(r, &r->inflow, s, outer_flows(r, c[s], point, NSFD_SUB));
        if (!solve(r, r->rows.k[s]))
            return false;
        solve_dependent_rows(r, &r->rows, s, step->size);
        solve_dependent_rows(r, &r->inflow, s, 0);
        step->estimate = point;
        point = nsfd_combine_stages(step, step->x, NSFD_ONE, a[s + 1], r->rows.k, s + 1);
    }
    step->y = point;
    return !step->graph->status;
}

/* Scales each population to the total that its inflow leaves, unless the gap is within the rounding
 * of that inflow. Gives the largest fraction by which one is scaled. */
static nsfd_node restore_totals(const stages *r) {
    nsfd_step *step = r->step;
    nsfd_graph *g = step->graph;
    nsfd_node *gap = nsfd_combine_stages(step, NULL, NSFD_ONE, a[STAGES], r->inflow.k, STAGES),
              *total = nsfd_step_array(step, (size_t)step->size), largest = NSFD_ZERO;
    for (int32_t i = 0; total && i < step->size; i++) {
        int32_t p = r->population[i];
        gap[p] = nsfd_add(g, gap[p], nsfd_sub(g, step->x[i], step->y[i]));
        total[p] = nsfd_add(g, total[p], step->y[i]);
    }
    for (int32_t i = 0; total && i < step->size; i++) {
        int32_t p = r->population[i];
        if (total[p] == step->y[i]) /* it has no transfers */
            continue;
        nsfd_node noise =
            nsfd_mul(g, nsfd_mul(g, nsfd_constant(g, INFLOW_ROUNDING), step->h), r->exchange[p]);
        nsfd_node is_real = nsfd_binary(g, NSFD_LT, noise, nsfd_unary(g, NSFD_ABS, gap[p]));
        nsfd_node fraction =
            nsfd_select(g, is_real, nsfd_binary(g, NSFD_SAFE_DIV, gap[p], total[p]), NSFD_ZERO);
        step->y[i] = nsfd_add(g, step->y[i], nsfd_mul(g, fraction, step->y[i]));
        if (i == p)
            largest = nsfd_apply(g, NSFD_SCALED_MAX_NORM, largest, fraction, NSFD_ONE);
    }
    return largest;
}

nsfd_node nsfd_write_rosenbrock(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    stages r = {.step = step,
                .gamma_h = nsfd_mul(g, nsfd_constant(g, GAMMA), step->h),
                .population = nsfd_step_array(step, (size_t)step->size)};
    if (g->status)
        return NSFD_NO_NODE;
    find_populations(&r);
    begin_vector(step, &r.rows, nsfd_right_sides_at(step, nsfd_time_at(step, 0), step->x));
    begin_vector(step, &r.inflow, outer_flows(&r, 0, step->x, NSFD_SUB));
    r.exchange = outer_flows(&r, 0, step->x, NSFD_ADD);
    int32_t most_entries =
        (int32_t)fmax(MOST_ENTRIES, MOST_ENTRIES_PER_FLOW * step->system->flow_count);
    bool is_sparse = nsfd_write_jacobian(step, r.rows.first, step->x, most_entries, &r.matrix);
    for (int32_t e = 0; is_sparse && e < r.matrix.count; e++)
        r.matrix.values[e] = nsfd_sub(g, nsfd_identity_entry(r.matrix.places[e], step->size),
                                      nsfd_mul(g, r.gamma_h, r.matrix.values[e]));
    bool written = is_sparse && !g->status && write_stages(&r);
    nsfd_loops_free(&r.loops);
    free(r.matrix.values);
    free(r.matrix.places);
    if (!written)
        return NSFD_NO_NODE;
    return step->system->is_signed ? NSFD_ZERO : restore_totals(&r);
}
