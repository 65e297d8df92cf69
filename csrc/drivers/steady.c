/* Pseudo-transient continuation: steps (I/tau - J + |J| P) d = g with a growing tau, which end as
 * Newton's method.
 *
 * The projector P changes nothing while the totals are conserved, but keeps the matrix regular. A
 * step that leaves the orthant, or whose determinant is negative, has outrun a growing mode and
 * would head for a repelling state, such as an empty population. It is tried again with less tau.
 * Where that does not settle, as when populations oscillate, a second pass lets tau grow slowly, so
 * that the steps follow the run itself.
 */
#include "drivers/steady.h"

#include "array.h"
#include "matrix/matrix.h"

static const double NEWTON_REACH = 1e9, LONGEST_REACH = 1e15, SETTLED = 1e-9, NOISE = 1e-14;

typedef struct {
    double first_reach, growth;
    int iterations;
} pass;
static const pass PASSES[] = {{1e4, 100, 400}, {0.1, 1.03, 1600}};

typedef struct {
    double reach; /* tau |J| */
    double growth, start_size;
    bool settled;
} lane_state;

typedef struct {
    const nsfd_steady_problem *problem;
    nsfd_worker worker;
    double *matrix, *step;
    int *pivots;
    nsfd_access access;
    lane_state lanes[NSFD_WIDEST];
    bool is_written[NSFD_WIDEST];
} driver;

static double *unknown(const driver *d, int32_t i, int lane) {
    return nsfd_lanes(&d->worker.block, d->problem->slots[i]) + lane;
}

static double largest_unknown(const driver *d, int lane) {
    double largest = 0;
    for (int32_t i = 0; i < d->problem->size; i++)
        largest = *unknown(d, i, lane) > largest ? *unknown(d, i, lane) : largest;
    return largest;
}

/* A rate such as sqrt(x) has no derivative at 0; it is explicit for that step. */
static double finite_or_zero(double entry) {
    return isfinite(entry) ? entry : 0;
}

/* Solves for d->step. Gives the determinant's sign, or 1 with a step of zero at a steady state. */
static int find_step(driver *d, int lane) {
    const nsfd_steady_problem *problem = d->problem;
    size_t n = (size_t)problem->size, width = (size_t)d->worker.block.width;
    size_t count = (size_t)problem->evaluator->outputs - n;
    const double *sides = nsfd_lanes(&d->worker.block, problem->evaluator->first_output) + lane;
    const double *jacobian = sides + n * width;
    bool moving = false;
    for (size_t i = 0; i < n; i++)
        moving |= (d->step[i] = sides[i * width]) != 0;
    if (!moving) {
        d->lanes[lane].reach = NEWTON_REACH;
        return 1;
    }
    double norm = 0;
    for (size_t e = 0; e < count; e++)
        norm += fabs(finite_or_zero(jacobian[e * width]));
    norm = norm > 0 ? norm : 1;
    for (size_t i = 0; i < n * n; i++)
        d->matrix[i] = norm * problem->totals[i];
    for (size_t i = 0; i < n; i++)
        d->matrix[i * (n + 1)] += norm / d->lanes[lane].reach;
    for (size_t e = 0; e < count; e++) {
        /* A compartment that is empty and not filling has no mode, growing or not. */
        int32_t column = problem->entries[e] % problem->size;
        if (*unknown(d, column, lane) != 0 || d->step[column] != 0)
            d->matrix[problem->entries[e]] -= finite_or_zero(jacobian[e * width]);
    }
    return nsfd_linear_solve(problem->size, d->matrix, d->step, d->pivots, &d->access);
}

static void advance(driver *d, int lane) {
    lane_state *state = &d->lanes[lane];
    bool accepted = find_step(d, lane) > 0;
    double size = largest_unknown(d, lane), least_size = 1e-6 * state->start_size;
    double noise = NOISE * (size > least_size ? size : least_size);
    for (int32_t i = 0; accepted && i < d->problem->size; i++)
        accepted = *unknown(d, i, lane) + d->step[i] >= -noise && d->step[i] < INFINITY;
    if (!accepted) {
        state->reach /= 10;
        state->growth = fmin(state->growth, 3);
        return;
    }
    state->settled = state->reach >= NEWTON_REACH;
    for (int32_t i = 0; i < d->problem->size; i++) {
        double value = *unknown(d, i, lane) + d->step[i];
        state->settled &= fabs(d->step[i]) <= SETTLED * value + noise;
        bool is_filling = value > 0 && d->step[i] >= 0 && state->reach < NEWTON_REACH;
        *unknown(d, i, lane) = value > noise || is_filling ? value : 0;
    }
    if (state->reach < LONGEST_REACH)
        state->reach *= state->growth;
}

/* Gives the number of lanes that have not settled, or -1 if it is interrupted. */
static int run_pass(driver *d, pass plan) {
    const nsfd_evaluator *evaluator = d->problem->evaluator;
    const nsfd_program *program = &evaluator->program;
    size_t n = (size_t)d->problem->size;
    for (int32_t i = 0; i < evaluator->inputs; i++)
        nsfd_worker_load(&d->worker, i, i);
    nsfd_block_run(&d->worker.block, &program->per_member);
    for (int lane = 0; lane < d->worker.count; lane++)
        d->lanes[lane] = (lane_state){plan.first_reach, plan.growth, largest_unknown(d, lane),
                                      d->is_written[lane]};
    int busy = 1;
    for (int iteration = 0; busy && iteration < plan.iterations; iteration++) {
        nsfd_block_run(&d->worker.block, &program->routines[0]);
        busy = 0;
        for (int lane = 0; lane < d->worker.count; lane++)
            if (!d->lanes[lane].settled) {
                advance(d, lane);
                busy += !d->lanes[lane].settled;
            }
        if (!nsfd_worker_report(&d->worker, nsfd_work(&program->routines[0]) + (busy + 1) * n * n))
            return -1;
    }
    return busy;
}

static bool settle_block(driver *d, double *out) {
    size_t n = (size_t)d->problem->size;
    memset(d->is_written, 0, sizeof d->is_written);
    int busy = 1;
    for (size_t k = 0; busy > 0 && k < sizeof PASSES / sizeof *PASSES; k++) {
        busy = run_pass(d, PASSES[k]);
        for (int lane = 0; lane < d->worker.count; lane++) {
            for (size_t i = 0; i < n && !d->is_written[lane]; i++)
                out[(size_t)lane * n + i] =
                    d->lanes[lane].settled ? *unknown(d, (int32_t)i, lane) : NAN;
            d->is_written[lane] = d->lanes[lane].settled;
        }
    }
    return busy >= 0;
}

nsfd_status nsfd_settle(const nsfd_steady_problem *problem, nsfd_batch *batch, nsfd_monitor monitor,
                        double *out) {
    size_t n = (size_t)problem->size;
    driver d;
    d.problem = problem;
    d.access = NSFD_ACCESS_UNKNOWN;
    d.matrix = NSFD_NEW(double, n *n);
    d.step = NSFD_NEW(double, n);
    d.pivots = NSFD_NEW(int, n);
    nsfd_status status =
        nsfd_worker_begin(&d.worker, batch, &problem->evaluator->program, monitor, NSFD_WIDEST);
    if (!d.matrix || !d.step || !d.pivots)
        status = NSFD_NO_MEMORY;
    while (!status && nsfd_worker_claim(&d.worker))
        if (!settle_block(&d, out + d.worker.first * problem->size))
            status = NSFD_INTERRUPTED;
    nsfd_worker_end(&d.worker);
    free(d.matrix);
    free(d.step);
    free(d.pivots);
    return status;
}
