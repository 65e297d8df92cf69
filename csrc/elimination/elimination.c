/* A matrix is held as diag(d) - N, so that each update is a multiply-add. For pivot k, and i and j
 * later than k:
 *
 *     b_i += n_ik b_k/d_k             n_ij += n_ik n_kj/d_k  (i != j)
 *
 * and then, backwards, y_k = b_k/d_k + sum_j (n_kj/d_k) y_j. In general d_i -= n_ik n_ki/d_k too.
 *
 * In a compartmental system that subtraction cancels, and loses about phi * 1e-16 of the total. So
 * the column sums s are carried instead, and each pivot is rebuilt from them:
 *
 *     d_k = s_k + sum_i n_ik          s_j += s_k n_kj/d_k.
 *
 * Every operation then adds, multiplies or divides non-negative numbers, as in Grassmann, Taksar
 * and Heyman, "Regenerative analysis and steady state distributions for Markov chains" (1985). */
#include "elimination/elimination.h"

#include "array.h"
#include "elimination/latency.h"

static void add_product(nsfd_graph *g, nsfd_node *sum, nsfd_node a, nsfd_node b) {
    *sum = nsfd_add(g, *sum, nsfd_mul(g, a, b));
}

/* Divides what is left of pivot k's row, and b_k, by the pivot. Division is the dearest operation:
 * one reciprocal serves if it is hoisted or used twice. */
static void divide_row(nsfd_sparse *m, int32_t k, nsfd_node pivot, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    if (!m->lines[k].row_count && !nsfd_is_slow(g, pivot)) {
        b[k] = nsfd_div(g, b[k], pivot);
        return;
    }
    nsfd_node reciprocal = nsfd_div(g, NSFD_ONE, pivot);
    b[k] = nsfd_mul(g, b[k], reciprocal);
    NSFD_FOR_ROW (e, m, k) {
        m->entries[e].value = nsfd_mul(g, m->entries[e].value, reciprocal);
    }
}

/* The update by the entries ik and kj. With no `d` the diagonal is left out. */
static void update(nsfd_sparse *m, nsfd_entry ik, nsfd_entry kj, nsfd_node *d) {
    nsfd_graph *g = m->graph;
    if (ik.row != kj.column)
        nsfd_sparse_add(m, ik.row, kj.column, nsfd_mul(g, ik.value, kj.value));
    else if (d)
        d[ik.row] = nsfd_sub(g, d[ik.row], nsfd_mul(g, ik.value, kj.value));
}

/* By columns, so that each sum takes its terms in the order in which they are ready. */
static void substitute_back(nsfd_sparse *m, nsfd_node *b) {
    for (int32_t turn = m->size - 1; turn >= 0 && !m->graph->status; turn--) {
        int32_t k = m->pivots[turn];
        for (int32_t e = m->lines[k].first_in_column; e; e = m->entries[e].next_in_column)
            if (m->lines[m->entries[e].row].turn < turn)
                add_product(m->graph, &b[m->entries[e].row], m->entries[e].value, b[k]);
    }
}

/* Slow terms are added first, so that their sum is hoisted. */
static nsfd_node rebuilt_pivot(const nsfd_sparse *m, int32_t k, nsfd_node surplus) {
    nsfd_graph *g = m->graph;
    nsfd_node slow = NSFD_ZERO, fast = NSFD_ZERO;
    if (nsfd_is_slow(g, surplus))
        slow = surplus;
    else
        fast = surplus;
    NSFD_FOR_COLUMN (e, m, k) {
        nsfd_node *sum = nsfd_is_slow(g, m->entries[e].value) ? &slow : &fast;
        *sum = nsfd_add(g, *sum, m->entries[e].value);
    }
    return nsfd_add(g, slow, fast);
}

void nsfd_solve_unrolled(nsfd_sparse *m, nsfd_node *surplus, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    nsfd_latencies latencies = {0};
    while (m->pivot_count < m->size && !g->status) {
        int32_t k = nsfd_earliest_pivot(m, surplus, &latencies);
        nsfd_sparse_take_pivot(m, k);
        divide_row(m, k, rebuilt_pivot(m, k, surplus[k]), b);
        NSFD_FOR_ROW (kj, m, k) {
            add_product(g, &surplus[m->entries[kj].column], surplus[k], m->entries[kj].value);
            NSFD_FOR_COLUMN (ik, m, k) {
                update(m, m->entries[ik], m->entries[kj], NULL);
            }
        }
        NSFD_FOR_COLUMN (ik, m, k) {
            add_product(g, &b[m->entries[ik].row], m->entries[ik].value, b[k]);
        }
    }
    free(latencies.ready);
    substitute_back(m, b);
}

static void eliminate(nsfd_sparse *m, int32_t k, nsfd_node *d, nsfd_node *b) {
    nsfd_sparse_take_pivot(m, k);
    divide_row(m, k, d[k], b);
    NSFD_FOR_COLUMN (ik, m, k) {
        add_product(m->graph, &b[m->entries[ik].row], m->entries[ik].value, b[k]);
        NSFD_FOR_ROW (kj, m, k) {
            update(m, m->entries[ik], m->entries[kj], d);
        }
    }
}

void nsfd_add_entry(nsfd_sparse *m, nsfd_node *d, int32_t row, int32_t column, nsfd_node value) {
    if (row == column)
        d[row] = nsfd_add(m->graph, d[row], value);
    else
        nsfd_sparse_add(m, row, column, nsfd_negate(m->graph, value));
}

static nsfd_node solve_on_diagonal(nsfd_sparse *m, nsfd_node *d, nsfd_node *b) {
    nsfd_graph *g = m->graph;
    nsfd_node slow = NSFD_ONE, fast = NSFD_NO_NODE; /* the least pivots */
    while (m->pivot_count < m->size && !g->status) {
        int32_t k = nsfd_sparse_best_pivot(m);
        nsfd_node *least = nsfd_is_slow(g, d[k]) ? &slow : &fast;
        *least = *least == NSFD_NO_NODE ? d[k] : nsfd_binary(g, NSFD_LOWEST, *least, d[k]);
        eliminate(m, k, d, b);
    }
    substitute_back(m, b);
    return fast == NSFD_NO_NODE ? slow : nsfd_binary(g, NSFD_LOWEST, fast, slow);
}

/* Makes diag(d) - N of the entries, and gives d. Free both afterwards in any case. */
static nsfd_node *split(nsfd_graph *graph, int32_t size, const nsfd_entries *matrix,
                        nsfd_sparse *m) {
    nsfd_node *d = NSFD_NEW(nsfd_node, size);
    if (!nsfd_sparse_init(m, graph, size) || !d)
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
    for (int32_t e = 0; !graph->status && e < matrix->count; e++)
        nsfd_add_entry(m, d, matrix->places[e] / size, matrix->places[e] % size, matrix->values[e]);
    return d;
}

nsfd_node nsfd_solve_general(nsfd_graph *graph, int32_t size, const nsfd_entries *matrix,
                             double budget, nsfd_node *b) {
    nsfd_sparse m;
    nsfd_node *d = split(graph, size, matrix, &m), least_pivot = NSFD_NO_NODE;
    if (!graph->status && nsfd_sparse_is_within(&m, budget))
        least_pivot = solve_on_diagonal(&m, d, b);
    nsfd_sparse_free(&m);
    free(d);
    return least_pivot;
}

bool nsfd_factor_general(nsfd_graph *graph, int32_t size, const nsfd_entries *matrix, double budget,
                         nsfd_loops *loops) {
    nsfd_sparse m;
    nsfd_node *d = split(graph, size, matrix, &m);
    bool is_within = nsfd_loops_init(loops, &m, d, false, budget);
    if (is_within)
        nsfd_loops_factor(loops);
    nsfd_sparse_free(&m);
    free(d);
    return is_within;
}

void nsfd_schur_complement(nsfd_sparse *m, nsfd_node *d, int32_t count) {
    nsfd_node *zeros = NSFD_NEW(nsfd_node, m->size);
    if (!zeros)
        nsfd_graph_fail(m->graph, NSFD_NO_MEMORY);
    for (int32_t k = 0; k < count && !m->graph->status; k++)
        eliminate(m, k, d, zeros);
    free(zeros);
}
