/* Jacobians as sparse matrices of nodes, and unrolled elimination on the diagonal. */
#include "array.h"
#include "schemes/scheme.h"
#include "schemes/sparse.h"

nsfd_side nsfd_solver_side(nsfd_step *step, const nsfd_node *slots, const nsfd_node *rows,
                           int32_t count) {
    nsfd_side side = {0};
    if (!step->graph->status)
        side = nsfd_choose_side(step->graph, slots, step->size, rows, count);
    side.is_for_solver = true;
    return side;
}

void nsfd_write_jacobian(nsfd_step *step, const nsfd_node *rows, const nsfd_node *slots,
                         nsfd_entries *matrix) {
    nsfd_graph *g = step->graph;
    size_t size = (size_t)step->size, value_capacity = 0, place_capacity = 0;
    nsfd_node *column = nsfd_step_array(step, size);
    nsfd_side side = nsfd_solver_side(step, slots, rows, step->size);
    for (int32_t j = 0; !g->status && j < step->size; j++) {
        memcpy(column, rows, size * sizeof *column);
        nsfd_linearise(g, side, &slots[j], (nsfd_node[]){NSFD_ONE}, 1, column, step->size);
        for (int32_t i = 0; i < step->size; i++) {
            if (column[i] == NSFD_ZERO && i != j)
                continue;
            if (!NSFD_RESERVE(matrix->values, value_capacity, matrix->count + 1) ||
                !NSFD_RESERVE(matrix->places, place_capacity, matrix->count + 1)) {
                nsfd_graph_fail(g, NSFD_NO_MEMORY);
                break;
            }
            matrix->values[matrix->count] = column[i];
            matrix->places[matrix->count++] = i * step->size + j;
        }
    }
    free(side.probe);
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

static nsfd_node unroll(const nsfd_entries *matrix, double budget, nsfd_sparse *m,
                        nsfd_node *diagonal, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    for (int32_t e = 0; e < matrix->count; e++) {
        int32_t i = matrix->places[e] / m->size, j = matrix->places[e] % m->size;
        if (i == j)
            diagonal[i] = matrix->values[e];
        else
            nsfd_sparse_add(m, i, j, nsfd_negate(g, matrix->values[e]));
    }
    nsfd_node slow = NSFD_ONE, fast = NSFD_NO_NODE;
    while (m->pivot_count < m->size && !g->status) {
        int32_t k = nsfd_sparse_next_pivot(m);
        if ((budget -= (double)m->lines[k].row_count * m->lines[k].column_count) < 0)
            return NSFD_NO_NODE;
        nsfd_node *least = nsfd_level_of(g, diagonal[k]) < NSFD_PER_STEP ? &slow : &fast;
        *least =
            *least == NSFD_NO_NODE ? diagonal[k] : nsfd_binary(g, NSFD_LOWEST, *least, diagonal[k]);
        eliminate(m, k, diagonal, b);
    }
    nsfd_substitute_back(m, b);
    return fast == NSFD_NO_NODE ? slow : nsfd_binary(g, NSFD_LOWEST, fast, slow);
}

nsfd_node nsfd_write_solve(nsfd_step *step, const nsfd_entries *matrix, double budget,
                           nsfd_node *b) {
    nsfd_node *diagonal = nsfd_step_array(step, (size_t)step->size), least_pivot = NSFD_NO_NODE;
    nsfd_sparse pattern;
    if (nsfd_sparse_init(&pattern, step->graph, step->size) && !step->graph->status)
        least_pivot = unroll(matrix, budget, &pattern, diagonal, b);
    nsfd_sparse_free(&pattern);
    return least_pivot;
}
