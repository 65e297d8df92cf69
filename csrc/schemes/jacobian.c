/* Jacobians as sparse matrices of nodes. */
#include "array.h"
#include "graph/columns.h"
#include "schemes/scheme.h"

static nsfd_side solver_side(nsfd_step *step, const nsfd_node *slots, const nsfd_node *rows,
                             int32_t count) {
    nsfd_side side = {0};
    if (!step->graph->status)
        side = nsfd_choose_side(step->graph, slots, step->size, rows, count);
    side.is_for_solver = true;
    return side;
}

static bool is_sparse_enough(const nsfd_columns *columns, const nsfd_node *slots, int32_t size,
                             int32_t most_entries) {
    if ((int64_t)size * size <= most_entries)
        return true;
    for (int32_t j = 0; j < size && most_entries >= 0; j++)
        most_entries -= nsfd_rows_reached(columns, slots[j]);
    return most_entries >= 0;
}

bool nsfd_write_jacobian(nsfd_step *step, const nsfd_node *rows, int32_t row_count,
                         const nsfd_node *slots, int32_t most_entries, nsfd_entries *matrix) {
    nsfd_graph *g = step->graph;
    size_t value_capacity = 0, place_capacity = 0;
    nsfd_side side = solver_side(step, slots, rows, row_count);
    nsfd_columns column;
    nsfd_columns_init(&column, g, side, rows, row_count);
    bool fits = is_sparse_enough(&column, slots, step->size, most_entries);
    for (int32_t j = 0; fits && j < step->size && nsfd_take_column(&column, slots[j]); j++) {
        int32_t count = column.count + (column.values[j] == NSFD_ZERO); /* with the diagonal */
        if (!NSFD_RESERVE(matrix->values, value_capacity, matrix->count + count) ||
            !NSFD_RESERVE(matrix->places, place_capacity, matrix->count + count)) {
            nsfd_graph_fail(g, NSFD_NO_MEMORY);
            break;
        }
        for (int32_t k = 0; k < count; k++) {
            int32_t i = k < column.count ? column.rows[k] : j;
            matrix->values[matrix->count] = column.values[i];
            matrix->places[matrix->count++] = i * step->size + j;
        }
    }
    nsfd_columns_free(&column);
    free(side.probe);
    return fits && !g->status;
}
