/* The linear algebra of an implicit step. Its matrix is no M-matrix in general, so elimination on
 * the diagonal is unrolled with a check of the pivots, and the entries are kept for a pivoted solve
 * of the lanes that fail it. */
#include "array.h"
#include "schemes/scheme.h"
#include "schemes/sparse.h"

enum { ALWAYS_UNROLLED = 20000, MOST_UNROLLED = 4000000, LAPACK_ADVANTAGE = 50 };

void nsfd_make_implicit(nsfd_step *step, nsfd_equation *equation) {
    step->equation = equation;
    step->prediction = step->x;
    for (int32_t i = 0; !step->graph->status && i < step->size; i++)
        step->y[i] = nsfd_new_slot(step->graph, NSFD_PER_STEP);
}

static void collect_entries(nsfd_step *step, const nsfd_node *residual, nsfd_root *root) {
    nsfd_graph *g = step->graph;
    size_t size = (size_t)step->size, entry_capacity = 0, place_capacity = 0;
    nsfd_node *column = nsfd_step_array(step, size);
    for (int32_t j = 0; !g->status && j < step->size; j++) {
        memcpy(column, residual, size * sizeof *column);
        nsfd_differentiate(g, step->y[j], column, step->size);
        for (int32_t i = 0; i < step->size; i++) {
            if (column[i] == NSFD_ZERO)
                continue;
            if (!NSFD_RESERVE(root->entries, entry_capacity, root->entry_count + 1) ||
                !NSFD_RESERVE(root->places, place_capacity, root->entry_count + 1)) {
                nsfd_graph_fail(g, NSFD_NO_MEMORY);
                return;
            }
            root->entries[root->entry_count] = column[i];
            root->places[root->entry_count++] = i * step->size + j;
        }
    }
}

/* Entries off the diagonal are held negated, so that each update is a multiply-add. */
static void eliminate(nsfd_sparse *m, int32_t k, nsfd_node *diagonal, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    nsfd_divide_row(m, k, diagonal[k], b);
    NSFD_FOR_COLUMN (down, m, k) {
        const nsfd_entry ik = m->entries[down];
        b[ik.row] = nsfd_add(g, b[ik.row], nsfd_mul(g, ik.value, b[k]));
        NSFD_FOR_ROW (across, m, k) {
            const nsfd_entry kj = m->entries[across];
            nsfd_node product = nsfd_mul(g, ik.value, kj.value);
            if (ik.row == kj.column)
                diagonal[ik.row] = nsfd_sub(g, diagonal[ik.row], product);
            else
                nsfd_sparse_add(m, ik.row, kj.column, product);
        }
    }
}

static bool unroll(nsfd_step *step, nsfd_root *root, nsfd_sparse *m, nsfd_node *diagonal,
                   nsfd_node *b) {
    nsfd_graph *g = step->graph;
    for (int32_t e = 0; e < root->entry_count; e++) {
        int32_t i = root->places[e] / step->size, j = root->places[e] % step->size;
        if (i == j)
            diagonal[i] = root->entries[e];
        else
            nsfd_sparse_add(m, i, j, nsfd_negate(g, root->entries[e]));
    }
    double budget =
        fmax(ALWAYS_UNROLLED, fmin(MOST_UNROLLED, pow(step->size, 3) / LAPACK_ADVANTAGE));
    nsfd_node slow = NSFD_ONE, fast = NSFD_NO_NODE;
    while (m->pivot_count < m->size && !g->status) {
        int32_t k = nsfd_sparse_next_pivot(m);
        if ((budget -= (double)m->lines[k].row_count * m->lines[k].column_count) < 0)
            return false;
        nsfd_node *least = nsfd_level_of(g, diagonal[k]) < NSFD_PER_STEP ? &slow : &fast;
        *least =
            *least == NSFD_NO_NODE ? diagonal[k] : nsfd_binary(g, NSFD_LOWEST, *least, diagonal[k]);
        eliminate(m, k, diagonal, b);
    }
    root->least_pivot = fast == NSFD_NO_NODE ? slow : nsfd_binary(g, NSFD_LOWEST, fast, slow);
    nsfd_substitute_back(m, b);
    return true;
}

static void write_next(nsfd_step *step, nsfd_root *root) {
    nsfd_graph *g = step->graph;
    nsfd_node *diagonal = nsfd_step_array(step, (size_t)step->size),
              *b = nsfd_step_array(step, (size_t)step->size);
    nsfd_sparse matrix;
    if (nsfd_sparse_init(&matrix, g, step->size) && !g->status) {
        memcpy(b, root->right_side, (size_t)step->size * sizeof *b);
        root->next = unroll(step, root, &matrix, diagonal, b) ? b : NULL;
        for (int32_t i = 0; root->base && i < step->size; i++)
            b[i] = nsfd_add(g, root->base[i], b[i]);
    }
    nsfd_sparse_free(&matrix);
}

/* sqrt(y) has no slope at 0. Newton's method still converges with the identity's entry there. */
static void replace_infinite_slopes(nsfd_step *step, nsfd_root *root) {
    nsfd_graph *g = step->graph;
    bool has_root = false;
    for (nsfd_node node = 0; node < g->count; node++)
        has_root |= (g->nodes[node].op == NSFD_SQRT || g->nodes[node].op == NSFD_POW) &&
                    g->nodes[node].level == NSFD_PER_STEP;
    for (int32_t e = 0; has_root && e < root->entry_count; e++) {
        nsfd_node finite = nsfd_binary(g, NSFD_LT, nsfd_unary(g, NSFD_ABS, root->entries[e]),
                                       nsfd_constant(g, INFINITY));
        root->entries[e] = nsfd_select(g, finite, root->entries[e],
                                       root->places[e] % (step->size + 1) ? NSFD_ZERO : NSFD_ONE);
    }
}

void nsfd_write_root(nsfd_step *step, nsfd_root *root) {
    nsfd_graph *g = step->graph;
    size_t rows = (size_t)step->rows;
    nsfd_node *residual = nsfd_step_array(step, rows), *zero = nsfd_step_array(step, rows);
    *root = (nsfd_root){.right_side = nsfd_step_array(step, rows)};
    if (g->status)
        return;
    step->equation(step, step->y, residual);
    collect_entries(step, residual, root);
    uint8_t *degree = nsfd_degrees(g, step->y, step->size);
    root->is_linear = degree;
    for (int32_t i = 0; degree && i < step->size; i++)
        root->is_linear &= degree[residual[i]] <= 1;
    free(degree);
    if (!root->is_linear)
        replace_infinite_slopes(step, root);
    root->base = !root->is_linear ? step->y : step->solves_for_change ? step->x : NULL;
    if (!g->status)
        step->equation(step, root->base ? root->base : zero, root->right_side);
    for (int32_t i = 0; i < step->size; i++)
        root->right_side[i] = nsfd_negate(g, root->right_side[i]);
    write_next(step, root);
    /* A tally's own y went in as zero. */
    for (int32_t i = step->size; i < step->rows; i++)
        step->y[i] = nsfd_negate(g, residual[i]);
}
