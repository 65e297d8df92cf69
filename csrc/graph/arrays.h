/* Operations with many operands and many results, in nodes of three operands.
 *
 *     LIST(a, b, c)               A list is a ternary tree, all of whose items are at one depth,
 *                                 which its length fixes. A part that is all zeros is NSFD_ZERO.
 *     operation(list, list, layout)   One of NSFD_ARRAY_OPCODES.
 *     ELEMENT(operation)          One result, whose index is its `value`. All the elements of an
 *                                 operation follow it directly, in order.
 *
 * So whatever follows operands (marking, levels, sharing) needs no rule for arrays,
 * and the tangent of a list is the list of the tangents, as sparse as they are. Only an ELEMENT has
 * a value.
 *
 * To add an operation: give it a row in opcodes.h, its rules in tangents.c and degree.c, and a
 * kernel for each instruction set, as program/contraction.c has. */
#ifndef NSFD_ARRAYS_H
#define NSFD_ARRAYS_H

#include "graph/graph.h"

/* A layout is a table of whole numbers: these four, and then any that the operation defines. */
enum {
    NSFD_RESULT_COUNT,
    NSFD_FIRST_LENGTH,
    NSFD_SECOND_LENGTH,
    NSFD_SCRATCH_LENGTH, /* the doubles that its kernel needs for a lane */
    NSFD_LAYOUT_HEADER
};

static inline int32_t nsfd_layout_entry(const nsfd_graph *graph, nsfd_node layout, int32_t k) {
    return (int32_t)graph->tables[(size_t)graph->nodes[layout].value + 1 + (size_t)k];
}

static inline nsfd_node nsfd_element(nsfd_node operation, int32_t k) {
    return operation == NSFD_ZERO ? NSFD_ZERO : operation + 1 + k;
}

nsfd_node nsfd_list(nsfd_graph *graph, const nsfd_node *items, int32_t length);
nsfd_node nsfd_item(const nsfd_graph *graph, nsfd_node list, int32_t length, int32_t position);
/* The first position from `from` on whose item is not NSFD_ZERO, or else the length. */
int32_t nsfd_next_item(const nsfd_graph *graph, nsfd_node list, int32_t length, int32_t from);
void nsfd_read_list(const nsfd_graph *graph, nsfd_node list, int32_t length, nsfd_node *items);

/* What nsfd_apply does for a LIST or an operation on arrays. */
nsfd_node nsfd_apply_to_arrays(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b,
                               nsfd_node c);

/* contraction.c: CONTRACT(matrix by rows, vector, layout) is their product. */

void nsfd_contract(nsfd_graph *graph, const nsfd_node *matrix, const nsfd_node *vector,
                   int32_t rows, int32_t columns, nsfd_node *results);
/* One row of the product of two lists. If either is sparse it is written out, so that what is zero
 * is seen to be. With `zero_wins`, a term is 0 where the matrix is, even if the vector is infinite.
 */
nsfd_node nsfd_contract_row(nsfd_graph *graph, nsfd_node matrix, nsfd_node vector, nsfd_node layout,
                            int32_t row, bool zero_wins);

#endif
