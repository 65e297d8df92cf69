#include "elimination/loops.h"

#include "array.h"
#include "graph/factors.h"

/* `next` is the first free entry of each column. */
static void store(const nsfd_loops *l, int32_t *next, int32_t row, int32_t column,
                  nsfd_node value) {
    double *diagonal = l->layout + NSFD_PATTERN_ARRAYS + l->size + 1, *rows = diagonal + l->size;
    int32_t e = next[column]++;
    rows[e] = row;
    l->items[e] = value;
    if (row == column)
        diagonal[column] = e;
}

/* Rows are taken in turn, so those of each column rise. */
static void lay_out(const nsfd_loops *l, const nsfd_sparse *m, const nsfd_node *diagonal,
                    int32_t *next) {
    double *start = l->layout + NSFD_PATTERN_ARRAYS;
    l->layout[NSFD_PATTERN_SIZE] = l->size;
    for (size_t e = 1; e < m->entry_count; e++)
        start[m->lines[m->entries[e].column].turn + 1]++;
    for (int32_t j = 0; j < l->size; j++) {
        start[j + 1] += start[j] + 1;
        next[j] = (int32_t)start[j];
    }
    for (int32_t i = 0; i < l->size; i++) {
        int32_t k = l->pivots[i] = m->pivots[i];
        store(l, next, i, i, diagonal[k]);
        for (int32_t e = m->lines[k].first_in_row; e; e = m->entries[e].next_in_row)
            store(l, next, i, m->lines[m->entries[e].column].turn, m->entries[e].value);
    }
}

static size_t layout_length(const nsfd_loops *l) {
    return (size_t)(NSFD_PATTERN_ARRAYS + 2 * l->size + 1 + l->count);
}

bool nsfd_loops_init(nsfd_loops *l, const nsfd_sparse *matrix, const nsfd_node *diagonal,
                     bool is_compartmental, double budget) {
    nsfd_graph *g = matrix->graph;
    *l = (nsfd_loops){.graph = g, .size = matrix->size};
    nsfd_sparse filled;
    bool is_within = nsfd_sparse_rehearse(matrix, budget, &filled);
    if (is_within) {
        l->count = l->size + (int32_t)filled.entry_count - 1;
        l->pivots = NSFD_NEW(int32_t, l->size);
        l->layout = NSFD_NEW(double, layout_length(l));
        l->items = NSFD_NEW(nsfd_node, l->count);
        int32_t *next = NSFD_NEW(int32_t, l->size);
        if (l->pivots && l->layout && l->items && next) {
            l->layout[NSFD_PATTERN_IS_COMPARTMENTAL] = is_compartmental;
            lay_out(l, &filled, diagonal, next);
            l->matrix = nsfd_list(g, l->items, l->count);
        } else {
            nsfd_graph_fail(g, NSFD_NO_MEMORY);
        }
        free(next);
    }
    nsfd_sparse_free(&filled);
    return is_within && !g->status;
}

void nsfd_loops_free(nsfd_loops *l) {
    free(l->pivots);
    free(l->layout);
    free(l->items);
}

static nsfd_node operate(const nsfd_loops *l, nsfd_op op, nsfd_node b) {
    l->layout[NSFD_RESULT_COUNT] = op == NSFD_FACTOR ? l->count : l->size;
    l->layout[NSFD_FIRST_LENGTH] = l->count;
    l->layout[NSFD_SECOND_LENGTH] = op == NSFD_FACTOR ? 0 : l->size;
    l->layout[NSFD_SCRATCH_LENGTH] = 2 * l->size + (op == NSFD_SUBSTITUTE ? 0 : l->count);
    nsfd_node layout = nsfd_layout(l->graph, l->layout, layout_length(l));
    return nsfd_apply(l->graph, op, l->matrix, b, layout);
}

void nsfd_loops_factor(nsfd_loops *l) {
    nsfd_node factors = operate(l, NSFD_FACTOR, NSFD_ZERO);
    for (int32_t e = 0; e < l->count; e++)
        l->items[e] = nsfd_element(factors, e);
    l->matrix = nsfd_list(l->graph, l->items, l->count);
    l->is_factored = true;
}

void nsfd_loops_solve(const nsfd_loops *l, nsfd_node *b) {
    if (l->graph->status)
        return;
    for (int32_t i = 0; i < l->size; i++)
        l->items[i] = b[l->pivots[i]];
    nsfd_node y = operate(l, l->is_factored ? NSFD_SUBSTITUTE : NSFD_SOLVE,
                          nsfd_list(l->graph, l->items, l->size));
    for (int32_t i = 0; i < l->size; i++)
        b[l->pivots[i]] = nsfd_element(y, i);
}
