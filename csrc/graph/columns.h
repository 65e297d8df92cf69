/* A Jacobian, column by column. Each column follows the readers of its slot, so it costs only the
 * nodes that depend on that slot. Failures go to the graph's status. */
#ifndef NSFD_COLUMNS_H
#define NSFD_COLUMNS_H

#include "graph/graph.h"

typedef struct {
    nsfd_graph *graph;
    nsfd_side side;
    nsfd_node last;
    /* Node n is read by readers[k] for first_reader[n] <= k < first_reader[n + 1]. */
    int32_t *first_reader;
    nsfd_node *readers;
    int32_t *first_row, *next_row; /* lists of the rows that each node is, counted from 1 */
    /* The column in hand: its rows that are not NSFD_ZERO, rising, and by row their values. */
    int32_t *rows, count;
    nsfd_node *values;
} nsfd_columns;

/* It borrows the side. Call nsfd_columns_free afterwards in any case. */
void nsfd_columns_init(nsfd_columns *columns, nsfd_graph *graph, nsfd_side side,
                       const nsfd_node *rows, int32_t count);
void nsfd_columns_free(nsfd_columns *columns);
/* How many rows depend on this slot, which bounds its column. It writes no node. */
int32_t nsfd_rows_reached(const nsfd_columns *columns, nsfd_node slot);
/* Takes the derivatives by this slot in hand. False if the graph has failed. */
bool nsfd_take_column(nsfd_columns *columns, nsfd_node slot);

#endif
