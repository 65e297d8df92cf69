/* Jacobians as sparse matrices of nodes. */
#include "array.h"
#include "schemes/scheme.h"

nsfd_side nsfd_solver_side(nsfd_step *step, const nsfd_node *slots, const nsfd_node *rows,
                           int32_t count) {
    nsfd_side side = {0};
    if (!step->graph->status)
        side = nsfd_choose_side(step->graph, slots, step->size, rows, count);
    side.is_for_solver = true;
    return side;
}

void nsfd_write_jacobian(nsfd_step *step, const nsfd_node *rows, const nsfd_node *slots,
                         nsfd_entries *matrix) {
    nsfd_graph *g = step->graph;
    size_t size = (size_t)step->size, value_capacity = 0, place_capacity = 0;
    nsfd_node *column = nsfd_step_array(step, size);
    nsfd_side side = nsfd_solver_side(step, slots, rows, step->size);
    for (int32_t j = 0; !g->status && j < step->size; j++) {
        memcpy(column, rows, size * sizeof *column);
        nsfd_linearise(g, side, &slots[j], (nsfd_node[]){NSFD_ONE}, 1, column, step->size);
        for (int32_t i = 0; i < step->size; i++) {
            if (column[i] == NSFD_ZERO && i != j)
                continue;
            if (!NSFD_RESERVE(matrix->values, value_capacity, matrix->count + 1) ||
                !NSFD_RESERVE(matrix->places, place_capacity, matrix->count + 1)) {
                nsfd_graph_fail(g, NSFD_NO_MEMORY);
                break;
            }
            matrix->values[matrix->count] = column[i];
            matrix->places[matrix->count++] = i * step->size + j;
        }
    }
    free(side.probe);
}
