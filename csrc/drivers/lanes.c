#include "drivers/lanes.h"

#include "array.h"

enum { MOST_ITERATIONS = 40 };
/* The matrix is I at a step of zero, and its pivots do not change with the compartments' units. */
static const double LEAST_SAFE_PIVOT = 0.05;

nsfd_status nsfd_lane_space_init(nsfd_lane_space *space, const nsfd_stepper *stepper) {
    *space = (nsfd_lane_space){0};
    if (stepper->kind == NSFD_DIRECT)
        return NSFD_OK;
    size_t order = (size_t)stepper->rows + 2;
    space->matrices = NSFD_NEW(double, (stepper->kind == NSFD_EXPONENTIAL ? 3 : 1) * order * order);
    space->pivots = NSFD_NEW(int, order);
    return space->matrices && space->pivots ? NSFD_OK : NSFD_NO_MEMORY;
}

void nsfd_lane_space_free(nsfd_lane_space *space) {
    free(space->matrices);
    free(space->pivots);
}

static void solve_with_pivoting(const nsfd_stepper *stepper, const nsfd_block *block, int lane,
                                nsfd_lane_space *space) {
    int32_t n = stepper->size;
    double *b = space->matrices, *matrix = b + n;
    memset(matrix, 0, (size_t)n * (size_t)n * sizeof *matrix);
    for (int32_t i = 0; i < n; i++)
        b[i] = nsfd_lanes(block, stepper->system + i)[lane];
    for (int32_t e = 0; e < stepper->entry_count; e++)
        matrix[stepper->places[e]] = nsfd_lanes(block, stepper->system + n + e)[lane];
    bool regular = nsfd_linear_solve(n, matrix, b, space->pivots, &space->access);
    for (int32_t i = 0; i < n; i++) {
        double base = stepper->base < 0 ? 0 : nsfd_lanes(block, stepper->base + i)[lane];
        nsfd_lanes(block, stepper->next + i)[lane] = regular ? base + b[i] : NAN;
    }
}

static size_t iterate(const nsfd_stepper *stepper, nsfd_block *block, int count,
                      nsfd_lane_space *space) {
    const nsfd_routine *routines = stepper->program.routines;
    nsfd_block_run(block, &routines[NSFD_ITERATE]);
    size_t work = nsfd_work(&routines[NSFD_ITERATE]), n = (size_t)stepper->size;
    const double *pivots = nsfd_lanes(block, stepper->least_pivot);
    if (!block->any_below(pivots, count, LEAST_SAFE_PIVOT))
        return work;
    nsfd_block_run(block, &routines[NSFD_SYSTEM]);
    for (int lane = 0; lane < count; lane++)
        if (pivots[lane] < LEAST_SAFE_PIVOT &&
            (stepper->kind == NSFD_LINEAR || nsfd_lanes(block, stepper->active)[lane])) {
            solve_with_pivoting(stepper, block, lane, space);
            work += n * n * (n / 64 + 1);
        }
    return work;
}

size_t nsfd_find_roots(const nsfd_stepper *stepper, nsfd_block *block, int count,
                       nsfd_lane_space *space) {
    if (stepper->kind == NSFD_LINEAR)
        return iterate(stepper, block, count, space);
    size_t work = 0;
    nsfd_block_run(block, &stepper->program.routines[NSFD_PREDICT]);
    for (int iteration = 0; iteration < MOST_ITERATIONS &&
                            block->any_below(nsfd_lanes(block, stepper->active), count, 0);
         iteration++) {
        work += iterate(stepper, block, count, space);
        nsfd_block_run(block, &stepper->program.routines[NSFD_ACCEPT]);
    }
    return work;
}

/* Where an entry of the exponent lies in the square matrix, which has columns for the accumulators
 * too.
 */
static int32_t place_of(const nsfd_stepper *stepper, int32_t entry) {
    int32_t row = entry / (stepper->size + 1), column = entry % (stepper->size + 1);
    return row * (stepper->rows + 2) + (column < stepper->size ? column : stepper->rows);
}

size_t nsfd_find_propagators(const nsfd_stepper *stepper, nsfd_block *block, int count,
                             nsfd_lane_space *space) {
    int32_t order = stepper->rows + 2, entries = stepper->rows * (stepper->size + 1);
    size_t area = (size_t)order * (size_t)order;
    double *exponent = space->matrices, *result = exponent + area;
    nsfd_block_run(block, &stepper->program.routines[NSFD_SYSTEM]);
    for (int lane = 0; lane < count; lane++) {
        memset(exponent, 0, area * sizeof *exponent);
        for (int32_t e = 0; e < entries; e++)
            exponent[place_of(stepper, e)] = nsfd_lanes(block, stepper->system + e)[lane];
        nsfd_exponential(order, stepper->size, exponent, result, result + area);
        for (int32_t e = 0; e < entries; e++)
            nsfd_lanes(block, stepper->propagator + e)[lane] = result[place_of(stepper, e)];
    }
    return (size_t)count * area * (size_t)order;
}

static int32_t first_not_finite(const nsfd_stepper *stepper, const nsfd_block *block, int lane) {
    int32_t i = 0;
    while (i < stepper->size && isfinite(nsfd_lanes(block, stepper->state + i)[lane]))
        i++;
    return i;
}

bool nsfd_lane_failed(const nsfd_stepper *stepper, const nsfd_block *block, int lane) {
    return nsfd_lanes(block, stepper->lowest)[lane] < 0 ||
           first_not_finite(stepper, block, lane) < stepper->size;
}

nsfd_fault nsfd_diagnose(const nsfd_stepper *stepper, const nsfd_block *block, int lane,
                         double time) {
    int32_t overflown = first_not_finite(stepper, block, lane);
    bool has_equation = stepper->kind == NSFD_LINEAR || stepper->kind == NSFD_NEWTON;
    bool unsolved = has_equation &&
                    (overflown < stepper->size ||
                     (stepper->kind == NSFD_NEWTON && nsfd_lanes(block, stepper->active)[lane]));
    nsfd_fault fault = {NSFD_FAULT_OVERFLOW, overflown, time};
    const nsfd_guard *guard = nsfd_broken_guard(stepper->guards, stepper->guard_count, block,
                                                stepper->probes, lane, &fault);
    if (unsolved && (!guard || guard->kind != NSFD_FAULT_NEGATIVE_RATE))
        return (nsfd_fault){NSFD_FAULT_NO_ROOT, 0, time};
    /* The probe is fused differently from the step, so a guard at the edge may round to 0 in it. */
    double least = INFINITY;
    for (size_t i = 0; !guard && overflown == stepper->size && i < stepper->guard_count; i++) {
        double value = nsfd_lanes(block, stepper->probes + (int32_t)i)[lane];
        if (value < least || !i) {
            fault = (nsfd_fault){stepper->guards[i].kind, stepper->guards[i].index, time};
            least = value;
        }
    }
    return fault;
}
