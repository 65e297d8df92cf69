/* The product of a matrix and a vector. */
#include "graph/arrays.h"

/* Up to here, scalar products cost less than a call. */
enum { MOST_SPARSE_ITEMS = 4, LARGEST_WRITTEN_OUT = 16 };

static bool is_sparse(const nsfd_graph *graph, nsfd_node list, int32_t length) {
    int32_t position = -1;
    for (int count = 0; count <= MOST_SPARSE_ITEMS && position < length; count++)
        position = nsfd_next_item(graph, list, length, position + 1);
    return position == length;
}

static nsfd_node written_out(nsfd_graph *g, nsfd_node matrix, nsfd_node vector, int32_t entries,
                             int32_t columns, int32_t start, bool zero_wins) {
    nsfd_node sum = NSFD_ZERO;
    for (int32_t j = 0; (j = nsfd_next_item(g, vector, columns, j)) < columns;) {
        nsfd_node entry = nsfd_item(g, matrix, entries, start + j);
        if (entry == NSFD_ZERO) {
            j = nsfd_next_item(g, matrix, entries, start + j) - start;
            continue;
        }
        nsfd_node term = nsfd_mul(g, entry, nsfd_item(g, vector, columns, j++));
        sum = nsfd_add(g, sum, zero_wins ? nsfd_select(g, entry, term, NSFD_ZERO) : term);
    }
    return sum;
}

nsfd_node nsfd_contract_row(nsfd_graph *graph, nsfd_node matrix, nsfd_node vector, nsfd_node layout,
                            int32_t row, bool zero_wins) {
    if (graph->status || matrix == NSFD_ZERO || vector == NSFD_ZERO)
        return NSFD_ZERO;
    int32_t entries = nsfd_layout_entry(graph, layout, NSFD_FIRST_LENGTH),
            columns = nsfd_layout_entry(graph, layout, NSFD_SECOND_LENGTH);
    if (zero_wins || entries <= LARGEST_WRITTEN_OUT || is_sparse(graph, vector, columns) ||
        is_sparse(graph, matrix, entries))
        return written_out(graph, matrix, vector, entries, columns, row * columns, zero_wins);
    return nsfd_element(nsfd_apply(graph, NSFD_CONTRACT, matrix, vector, layout), row);
}

void nsfd_contract(nsfd_graph *graph, const nsfd_node *matrix, const nsfd_node *vector,
                   int32_t rows, int32_t columns, nsfd_node *results) {
    const double header[] = {rows, rows * columns, columns, columns};
    nsfd_node layout = nsfd_layout(graph, header, NSFD_LAYOUT_HEADER);
    nsfd_node entries = nsfd_list(graph, matrix, rows * columns);
    nsfd_node items = nsfd_list(graph, vector, columns);
    for (int32_t i = 0; i < rows; i++)
        results[i] = nsfd_contract_row(graph, entries, items, layout, i, false);
}
