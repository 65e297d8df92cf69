/* Sparse Gaussian elimination on the diagonal, written as nodes. Failures go to the graph's status.
 * Solves with one matrix share their nodes, so it is factored once. */
#ifndef NSFD_ELIMINATION_H
#define NSFD_ELIMINATION_H

#include "elimination/loops.h"

/* Entry (i, j) of a square matrix has the place i * size + j. */
typedef struct {
    nsfd_node *values;
    int32_t *places, count;
} nsfd_entries;

static inline nsfd_node nsfd_identity_entry(int32_t place, int32_t size) {
    return place / size == place % size ? NSFD_ONE : NSFD_ZERO;
}

/* Solves (diag(d) - N) y = b without a subtraction, where N >= 0 is `matrix` and d_j is surplus_j
 * plus the sum of N's column j. It overwrites `surplus`, and puts y in `b`. Only what is unrolled
 * can be differentiated. */
void nsfd_solve_compartmental(nsfd_sparse *matrix, nsfd_node *surplus, nsfd_node *b,
                              bool needs_derivative);
/* The same, unrolled whatever it costs. */
void nsfd_solve_unrolled(nsfd_sparse *matrix, nsfd_node *surplus, nsfd_node *b);

/* Puts the solution in b, and gives the least of 1 and the pivots; or NSFD_NO_NODE if that takes
 * more than `budget` multiply-adds. */
nsfd_node nsfd_solve_general(nsfd_graph *graph, int32_t size, const nsfd_entries *matrix,
                             double budget, nsfd_node *b);

/* The same matrix factored in loops, for nsfd_loops_solve. False if that takes more than `budget`
 * multiply-adds. Call nsfd_loops_free afterwards in any case. */
bool nsfd_factor_general(nsfd_graph *graph, int32_t size, const nsfd_entries *matrix, double budget,
                         nsfd_loops *loops);

/* Of the matrix (A B; C D), with A of order `count`, leaves D - C A^-1 B = diag(d) - N, where N is
 * what `matrix` has past that row and column. The matrix is given in the same form, and the first
 * of d become the pivots of A in their natural order. */
void nsfd_schur_complement(nsfd_sparse *matrix, nsfd_node *d, int32_t count);

/* Adds to an entry of the matrix diag(d) - N. */
void nsfd_add_entry(nsfd_sparse *matrix, nsfd_node *d, int32_t row, int32_t column,
                    nsfd_node value);

#endif
