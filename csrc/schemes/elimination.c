/* Gaussian elimination of a compartmental system without a subtraction.
 *
 * The usual update of the diagonal cancels, and loses about phi * 1e-16 of the total. Here the
 * column sums s are carried instead and each pivot is rebuilt from them, so every operation adds,
 * multiplies or divides non-negative numbers. For pivot k, and i and j later than k:
 *
 *     d_k = s_k + sum_i n_ik          s_j += s_k n_kj/d_k
 *     b_i += n_ik b_k/d_k             n_ij += n_ik n_kj/d_k  (i != j)
 *
 * and then, backwards, y_k = b_k/d_k + sum_j (n_kj/d_k) y_j. */
#include "schemes/sparse.h"

/* Slow terms are added first, so that their sum is hoisted. */
static nsfd_node pivot_value(const nsfd_sparse *m, int32_t k, nsfd_node surplus) {
    nsfd_graph *g = m->graph;
    nsfd_node slow = NSFD_ZERO, fast = NSFD_ZERO;
    *(nsfd_level_of(g, surplus) < NSFD_PER_STEP ? &slow : &fast) = surplus;
    NSFD_FOR_COLUMN (e, m, k) {
        nsfd_node *sum = nsfd_level_of(g, m->entries[e].value) < NSFD_PER_STEP ? &slow : &fast;
        *sum = nsfd_add(g, *sum, m->entries[e].value);
    }
    return nsfd_add(g, slow, fast);
}

/* Division is the dearest operation: one reciprocal serves if it is hoisted or used twice. */
void nsfd_divide_row(nsfd_sparse *m, int32_t k, nsfd_node pivot, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    if (!m->lines[k].row_count && nsfd_level_of(g, pivot) == NSFD_PER_STEP) {
        b[k] = nsfd_div(g, b[k], pivot);
        return;
    }
    nsfd_node reciprocal = nsfd_div(g, NSFD_ONE, pivot);
    b[k] = nsfd_mul(g, b[k], reciprocal);
    NSFD_FOR_ROW (e, m, k) {
        m->entries[e].value = nsfd_mul(g, m->entries[e].value, reciprocal);
    }
}

static void eliminate(nsfd_sparse *m, int32_t k, nsfd_node *surplus, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    nsfd_divide_row(m, k, pivot_value(m, k, surplus[k]), b);
    NSFD_FOR_ROW (across, m, k) {
        const nsfd_entry kj = m->entries[across];
        surplus[kj.column] = nsfd_add(g, surplus[kj.column], nsfd_mul(g, surplus[k], kj.value));
        NSFD_FOR_COLUMN (down, m, k) {
            const nsfd_entry ik = m->entries[down];
            if (ik.row != kj.column)
                nsfd_sparse_add(m, ik.row, kj.column, nsfd_mul(g, ik.value, kj.value));
        }
    }
    NSFD_FOR_COLUMN (down, m, k) {
        const nsfd_entry ik = m->entries[down];
        b[ik.row] = nsfd_add(g, b[ik.row], nsfd_mul(g, ik.value, b[k]));
    }
}

void nsfd_solve_compartmental(nsfd_sparse *m, nsfd_node *surplus, nsfd_node *b) {
    while (m->pivot_count < m->size && !m->graph->status)
        eliminate(m, nsfd_sparse_next_pivot(m), surplus, b);
    nsfd_substitute_back(m, b);
}

void nsfd_substitute_back(nsfd_sparse *m, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    for (int32_t turn = m->size - 1; turn >= 0 && !g->status; turn--) {
        int32_t k = m->pivots[turn];
        NSFD_FOR_ROW (e, m, k) {
            b[k] = nsfd_add(g, b[k], nsfd_mul(g, m->entries[e].value, b[m->entries[e].column]));
        }
    }
}
