/* Jacobians as sparse matrices of nodes. */
#include "array.h"
#include "graph/columns.h"
#include "schemes/scheme.h"

nsfd_side nsfd_solver_side(nsfd_step *step, const nsfd_node *slots, const nsfd_node *rows,
                           int32_t count) {
    nsfd_side side = {0};
    if (!step->graph->status)
        side = nsfd_choose_side(step->graph, slots, step->size, rows, count);
    side.is_for_solver = true;
    return side;
}

bool nsfd_write_jacobian(nsfd_step *step, const nsfd_node *rows, const nsfd_node *slots,
                         int32_t most_entries, nsfd_entries *matrix) {
    nsfd_graph *g = step->graph;
    size_t value_capacity = 0, place_capacity = 0;
    nsfd_side side = nsfd_solver_side(step, slots, rows, step->size);
    nsfd_columns column;
    nsfd_columns_init(&column, g, side, rows, step->size);
    for (int32_t j = 0;
         j < step->size && matrix->count <= most_entries && nsfd_take_column(&column, slots[j]);
         j++) {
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
    return !g->status && matrix->count <= most_entries;
}
