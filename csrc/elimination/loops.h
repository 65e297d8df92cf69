/* A linear system diag(d) - N that is solved in loops at run time, by the operations of
 * graph/factors.h. Failures go to the graph's status. */
#ifndef NSFD_LOOPS_H
#define NSFD_LOOPS_H

#include "elimination/sparse.h"

typedef struct {
    nsfd_graph *graph;
    int32_t size, count; /* of unknowns, and of entries with the fill */
    int32_t *pivots;
    double *layout;
    nsfd_node *items; /* scratch, for a list */
    nsfd_node matrix; /* a list: of the entries or, once it is factored, of the factors */
    bool is_factored;
} nsfd_loops;

/* `diagonal` is d or, for a compartmental system, the surplus. False if the rehearsal does not keep
 * to the budget. Call nsfd_loops_free afterwards in any case. */
bool nsfd_loops_init(nsfd_loops *loops, const nsfd_sparse *matrix, const nsfd_node *diagonal,
                     bool is_compartmental, double budget);
void nsfd_loops_free(nsfd_loops *loops);
/* Keeps the factors in registers, to be hoisted or to serve several solves. */
void nsfd_loops_factor(nsfd_loops *loops);
/* Puts the solution in b. */
void nsfd_loops_solve(const nsfd_loops *loops, nsfd_node *b);

#endif
