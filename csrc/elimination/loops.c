/* Lays a compartmental system out for the operations of graph/factors.h. */
#include "array.h"
#include "elimination/elimination.h"
#include "graph/factors.h"

typedef struct {
    const nsfd_sparse *filled; /* with all its pivots taken */
    int32_t size, count;
    double *layout;
    nsfd_node *matrix, *b;
    int32_t *next; /* the first free entry of each column */
} plan;

static void store(plan *p, int32_t row, int32_t column, nsfd_node value) {
    double *diagonal = p->layout + NSFD_PATTERN_ARRAYS + p->size + 1, *rows = diagonal + p->size;
    int32_t e = p->next[column]++;
    rows[e] = row;
    p->matrix[e] = value;
    if (row == column)
        diagonal[column] = e;
}

/* Rows are taken in turn, so those of each column rise. */
static void lay_out(plan *p, const nsfd_node *surplus) {
    const nsfd_sparse *m = p->filled;
    double *start = p->layout + NSFD_PATTERN_ARRAYS;
    p->layout[NSFD_PATTERN_SIZE] = p->size;
    for (size_t e = 1; e < m->entry_count; e++)
        start[m->lines[m->entries[e].column].turn + 1]++;
    for (int32_t j = 0; j < p->size; j++) {
        start[j + 1] += start[j] + 1;
        p->next[j] = (int32_t)start[j];
    }
    for (int32_t i = 0; i < p->size; i++) {
        store(p, i, i, surplus[m->pivots[i]]);
        for (int32_t e = m->lines[m->pivots[i]].first_in_row; e; e = m->entries[e].next_in_row)
            store(p, i, m->lines[m->entries[e].column].turn, m->entries[e].value);
    }
}

static size_t layout_length(const plan *p) {
    return (size_t)(NSFD_PATTERN_ARRAYS + 2 * p->size + 1 + p->count);
}

static nsfd_node operate(const plan *p, nsfd_op op, nsfd_node matrix, nsfd_node b) {
    nsfd_graph *g = p->filled->graph;
    p->layout[NSFD_RESULT_COUNT] = op == NSFD_FACTOR ? p->count : p->size;
    p->layout[NSFD_FIRST_LENGTH] = p->count;
    p->layout[NSFD_SECOND_LENGTH] = op == NSFD_FACTOR ? 0 : p->size;
    p->layout[NSFD_SCRATCH_LENGTH] = 2 * p->size + (op == NSFD_SUBSTITUTE ? 0 : p->count);
    return nsfd_apply(g, op, matrix, b, nsfd_layout(g, p->layout, layout_length(p)));
}

static void solve(plan *p, nsfd_node *b) {
    nsfd_graph *g = p->filled->graph;
    const int32_t *pivots = p->filled->pivots;
    for (int32_t i = 0; i < p->size; i++)
        p->b[i] = b[pivots[i]];
    nsfd_node matrix = nsfd_list(g, p->matrix, p->count);
    bool is_hoisted = nsfd_is_slow(g, matrix);
    if (is_hoisted) {
        nsfd_node factors = operate(p, NSFD_FACTOR, matrix, NSFD_ZERO);
        for (int32_t e = 0; e < p->count; e++)
            p->matrix[e] = nsfd_element(factors, e);
        matrix = nsfd_list(g, p->matrix, p->count);
    }
    nsfd_node y =
        operate(p, is_hoisted ? NSFD_SUBSTITUTE : NSFD_SOLVE, matrix, nsfd_list(g, p->b, p->size));
    for (int32_t i = 0; i < p->size; i++)
        b[pivots[i]] = nsfd_element(y, i);
}

void nsfd_solve_in_loops(const nsfd_sparse *matrix, const nsfd_node *surplus, nsfd_node *b) {
    nsfd_graph *g = matrix->graph;
    nsfd_sparse filled;
    if (!nsfd_sparse_rehearse(matrix, INFINITY, &filled))
        nsfd_graph_fail(g, NSFD_TOO_COUPLED);
    plan p = {.filled = &filled,
              .size = matrix->size,
              .count = matrix->size + (int32_t)filled.entry_count - 1};
    if (!g->status) {
        p.layout = NSFD_NEW(double, layout_length(&p));
        p.matrix = NSFD_NEW(nsfd_node, p.count);
        p.b = NSFD_NEW(nsfd_node, p.size);
        p.next = NSFD_NEW(int32_t, p.size);
    }
    if (p.layout && p.matrix && p.b && p.next) {
        lay_out(&p, surplus);
        solve(&p, b);
    } else {
        nsfd_graph_fail(g, NSFD_NO_MEMORY);
    }
    free(p.layout);
    free(p.matrix);
    free(p.b);
    free(p.next);
    nsfd_sparse_free(&filled);
}
