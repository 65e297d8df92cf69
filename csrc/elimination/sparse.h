/* The off-diagonal pattern of a matrix of nodes, as elimination changes it. */
#ifndef NSFD_SPARSE_H
#define NSFD_SPARSE_H

#include "graph/graph.h"

/* Entries are numbered from 1, and 0 ends a list. */
typedef struct {
    int32_t row, column, next_in_row, next_in_column;
    nsfd_node value;
} nsfd_entry;

typedef struct {
    int32_t first_in_row, first_in_column;
    int32_t row_count, column_count; /* of entries that are not yet eliminated */
    int32_t turn;                    /* its place among the pivots, or INT32_MAX until then */
} nsfd_line;

typedef struct {
    nsfd_graph *graph;
    int32_t size, pivot_count;
    nsfd_line *lines;
    int32_t *pivots;
    int32_t *tournament; /* a binary tree of winners over the lines, by cost as a pivot */
    nsfd_entry *entries;
    size_t entry_count, entry_capacity;
    int32_t *buckets;
    size_t bucket_count;
} nsfd_sparse;

/* Failures go to the graph's status. Call nsfd_sparse_free afterwards in any case. */
bool nsfd_sparse_init(nsfd_sparse *matrix, nsfd_graph *graph, int32_t size);
void nsfd_sparse_free(nsfd_sparse *matrix);
/* The entry there, which is NSFD_ZERO if it is new. NULL if the graph has failed. */
nsfd_entry *nsfd_sparse_entry(nsfd_sparse *matrix, int32_t row, int32_t column);
void nsfd_sparse_add(nsfd_sparse *matrix, int32_t row, int32_t column, nsfd_node value);
/* The count of Markowitz (1957): the updates that a pivot makes, which bound its fill. */
static inline int64_t nsfd_markowitz_count(const nsfd_line *line) {
    return (int64_t)line->row_count * line->column_count;
}
/* The pivot with the least count. */
int32_t nsfd_sparse_best_pivot(const nsfd_sparse *matrix);
void nsfd_sparse_take_pivot(nsfd_sparse *matrix, int32_t k);

/* rehearsal.c */

/* Makes `filled` a copy of the matrix, and takes all its pivots for their fill alone, which is
 * NSFD_ZERO. False if that passes `budget` multiply-adds or NSFD_MOST_FILLED_ENTRIES. Free `filled`
 * afterwards in any case. */
bool nsfd_sparse_rehearse(const nsfd_sparse *matrix, double budget, nsfd_sparse *filled);
bool nsfd_sparse_is_within(const nsfd_sparse *matrix, double budget);

/* From entry `e` on, the first in pivot k's row or column whose other index is eliminated later. */
static inline int32_t nsfd_later_in_row(const nsfd_sparse *m, int32_t k, int32_t e) {
    while (e && m->lines[m->entries[e].column].turn < m->lines[k].turn)
        e = m->entries[e].next_in_row;
    return e;
}
static inline int32_t nsfd_later_in_column(const nsfd_sparse *m, int32_t k, int32_t e) {
    while (e && m->lines[m->entries[e].row].turn < m->lines[k].turn)
        e = m->entries[e].next_in_column;
    return e;
}

#define NSFD_FOR_ROW(e, m, k)                                                                      \
    for (int32_t e = nsfd_later_in_row(m, k, (m)->lines[k].first_in_row); e;                       \
         e = nsfd_later_in_row(m, k, (m)->entries[e].next_in_row))
#define NSFD_FOR_COLUMN(e, m, k)                                                                   \
    for (int32_t e = nsfd_later_in_column(m, k, (m)->lines[k].first_in_column); e;                 \
         e = nsfd_later_in_column(m, k, (m)->entries[e].next_in_column))

#endif
