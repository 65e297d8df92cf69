/* The operations on arrays (arrays.h) that solve a linear system in loops.
 *
 *     FACTOR(matrix, none)      the factors
 *     SUBSTITUTE(factors, b)    y
 *     SOLVE(matrix, b)          both at once, for a matrix that changes in every step
 *
 * Unknowns are numbered in the order of their pivots. The matrix and its factors share one pattern,
 * which has the fill, and is stored by columns with rising rows. In the terms of
 * elimination/elimination.c, a column j of the matrix holds n_ij, and on the diagonal d_j or, if it
 * is compartmental, s_j. One of the factors holds n_kj/d_k above the diagonal, 1/d_j on it, and
 * n_ij below. */
#ifndef NSFD_FACTORS_H
#define NSFD_FACTORS_H

#include "graph/arrays.h"

/* After its header, a layout has these two, and then the three arrays of nsfd_pattern. */
enum { NSFD_PATTERN_SIZE = NSFD_LAYOUT_HEADER, NSFD_PATTERN_IS_COMPARTMENTAL, NSFD_PATTERN_ARRAYS };

typedef struct {
    ptrdiff_t size;
    bool is_compartmental;
    const double *start;    /* of each column, and then the number of entries */
    const double *diagonal; /* the entry of each column that is on it */
    const double *row;      /* of each entry */
} nsfd_pattern;

static inline nsfd_pattern nsfd_pattern_of(const double *layout) {
    ptrdiff_t size = (ptrdiff_t)layout[NSFD_PATTERN_SIZE];
    const double *start = layout + NSFD_PATTERN_ARRAYS;
    return (nsfd_pattern){size, layout[NSFD_PATTERN_IS_COMPARTMENTAL] != 0, start, start + size + 1,
                          start + 2 * size + 1};
}

#endif
