/* The linear algebra of an implicit step. Its matrix is no M-matrix in general, so elimination on
 * the diagonal is unrolled with a check of the pivots, and the entries are kept for a pivoted solve
 * of the lanes that fail it. */
#include "array.h"
#include "schemes/scheme.h"

enum { ALWAYS_UNROLLED = 20000, MOST_UNROLLED = 4000000, LAPACK_ADVANTAGE = 50 };

void nsfd_make_implicit(nsfd_step *step, nsfd_equation *equation) {
    step->equation = equation;
    step->prediction = step->x;
    for (int32_t i = 0; !step->graph->status && i < step->size; i++)
        step->y[i] = nsfd_new_slot(step->graph, NSFD_PER_STEP);
}

static void write_next(nsfd_step *step, nsfd_root *root) {
    nsfd_node *b = nsfd_step_array(step, (size_t)step->size);
    if (!b)
        return;
    memcpy(b, root->right_side, (size_t)step->size * sizeof *b);
    double as_fast_as_lapack = pow(step->size, 3) / LAPACK_ADVANTAGE;
    double budget = fmax(ALWAYS_UNROLLED, fmin(MOST_UNROLLED, as_fast_as_lapack));
    nsfd_node least_pivot = nsfd_solve_general(step->graph, step->size, &root->matrix, budget, b);
    if (least_pivot == NSFD_NO_NODE) {
        if (step->size > NSFD_MOST_DENSE_ORDER)
            nsfd_graph_fail(step->graph, NSFD_TOO_LARGE_TO_BE_IMPLICIT);
        return;
    }
    root->least_pivot = least_pivot;
    root->next = b;
    for (int32_t i = 0; root->base && i < step->size; i++)
        b[i] = nsfd_add(step->graph, root->base[i], b[i]);
}

/* sqrt(y) has no derivative at 0. Newton's method still converges with the identity's entry there.
 */
static void replace_infinite_entries(nsfd_step *step, nsfd_root *root) {
    nsfd_graph *g = step->graph;
    bool has_root = false;
    for (nsfd_node node = 0; node < g->count; node++)
        has_root |= nsfd_is_root(g->nodes[node].op) && !nsfd_is_slow(g, node);
    for (int32_t e = 0; has_root && e < root->matrix.count; e++) {
        nsfd_node finite = nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, root->matrix.values[e]),
                                       nsfd_constant(g, INFINITY));
        root->matrix.values[e] =
            nsfd_select(g, finite, root->matrix.values[e],
                        nsfd_identity_entry(root->matrix.places[e], step->size));
    }
}

void nsfd_write_root(nsfd_step *step, nsfd_root *root) {
    nsfd_graph *g = step->graph;
    size_t rows = (size_t)step->rows;
    nsfd_node *residual = nsfd_step_array(step, rows), *zero = nsfd_step_array(step, rows);
    *root = (nsfd_root){.right_side = nsfd_step_array(step, rows), .residual = residual};
    if (g->status)
        return;
    step->equation(step, step->y, residual);
    if (!nsfd_write_jacobian(step, residual, step->size, step->y, NSFD_MOST_IMPLICIT_ENTRIES,
                             &root->matrix))
        nsfd_graph_fail(g, NSFD_TOO_LARGE_TO_BE_IMPLICIT);
    uint8_t *degree = nsfd_degrees(g, step->y, step->size);
    root->is_linear = degree != NULL;
    for (int32_t i = 0; degree && i < step->size; i++)
        root->is_linear &= degree[residual[i]] <= 1;
    free(degree);
    if (!root->is_linear) {
        replace_infinite_entries(step, root);
        root->base = step->y;
    } else if (step->solves_for_change) {
        root->base = step->x;
    }
    if (!g->status)
        step->equation(step, root->base ? root->base : zero, root->right_side);
    for (int32_t i = 0; i < step->size; i++)
        root->right_side[i] = nsfd_negate(g, root->right_side[i]);
    write_next(step, root);
    /* An accumulator's own y went in as zero. */
    for (int32_t i = step->size; i < step->rows; i++)
        step->y[i] = nsfd_negate(g, residual[i]);
}
