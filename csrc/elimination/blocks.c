/* A compartmental system that is dear to unroll is solved block by block, downstream. A block is a
 * strongly connected set of compartments. What leaves it counts as surplus, and once it is solved
 * is added to the b of later blocks. So there is no fill between blocks, and one whose rates are
 * slow is factored once, whatever the others do. */
#include "array.h"
#include "elimination/elimination.h"

/* In multiply-adds. */
enum { ALWAYS_UNROLLED = 20000, UNROLLED_PER_ROW = 4 };
enum { LARGEST_UNROLLED_BLOCK = 8 };

/* The arrays have an item for each compartment. */
typedef struct {
    const nsfd_sparse *matrix;
    int32_t *finished;      /* in the order in which a search along the flows leaves them */
    int32_t *block;         /* counted from 1, and 0 until it is found */
    int32_t *members;       /* of the block in hand */
    int32_t *position;      /* among those */
    nsfd_node *surplus, *b; /* of those */
} blocks;

enum { ARRAYS = 6 };

/* The first pass of the algorithm of Kosaraju and Sharir (1981). It borrows the later arrays. */
static void search_downstream(const blocks *s) {
    const nsfd_sparse *m = s->matrix;
    int32_t *path = s->members, *next_entry = s->position, *is_seen = s->b, count = 0;
    for (int32_t j = 0; j < m->size; j++)
        next_entry[j] = m->lines[j].first_in_column;
    for (int32_t root = 0; root < m->size; root++) {
        int32_t depth = !is_seen[root];
        path[0] = root;
        is_seen[root] = true;
        while (depth) {
            int32_t j = path[depth - 1], e = next_entry[j];
            if (!e) {
                s->finished[count++] = path[--depth];
                continue;
            }
            next_entry[j] = m->entries[e].next_in_column;
            if (!is_seen[m->entries[e].row])
                is_seen[path[depth++] = m->entries[e].row] = true;
        }
    }
}

/* The second pass: all that is upstream of the root and in no earlier block. Gives their number. */
static int32_t gather_block(const blocks *s, int32_t root) {
    const nsfd_sparse *m = s->matrix;
    int32_t count = 1;
    s->members[0] = root;
    s->block[root] = root + 1;
    for (int32_t k = 0; k < count; k++)
        for (int32_t e = m->lines[s->members[k]].first_in_row; e; e = m->entries[e].next_in_row)
            if (!s->block[m->entries[e].column])
                s->block[s->members[count++] = m->entries[e].column] = root + 1;
    qsort(s->members, (size_t)count, sizeof *s->members, nsfd_rising);
    for (int32_t k = 0; k < count; k++)
        s->position[s->members[k]] = k;
    return count;
}

static void solve_in_loops(const nsfd_sparse *matrix, const nsfd_node *surplus, nsfd_node *b) {
    nsfd_loops loops;
    if (!nsfd_loops_init(&loops, matrix, surplus, true, INFINITY))
        nsfd_graph_fail(matrix->graph, NSFD_TOO_COUPLED);
    else if (nsfd_is_slow(matrix->graph, loops.matrix))
        nsfd_loops_factor(&loops);
    nsfd_loops_solve(&loops, b);
    nsfd_loops_free(&loops);
}

static void solve_block(const blocks *s, nsfd_sparse *part, const nsfd_node *surplus,
                        nsfd_node *b) {
    const nsfd_sparse *m = s->matrix;
    nsfd_graph *g = m->graph;
    for (int32_t k = 0; k < part->size; k++) {
        int32_t j = s->members[k];
        s->surplus[k] = surplus[j];
        s->b[k] = b[j];
        NSFD_FOR_COLUMN (e, m, j) {
            nsfd_entry n = m->entries[e];
            if (s->block[n.row] == s->block[j])
                nsfd_sparse_add(part, s->position[n.row], k, n.value);
            else
                s->surplus[k] = nsfd_add(g, s->surplus[k], n.value);
        }
    }
    if (part->size <= LARGEST_UNROLLED_BLOCK)
        nsfd_solve_unrolled(part, s->surplus, s->b);
    else
        solve_in_loops(part, s->surplus, s->b);
    for (int32_t k = 0; k < part->size; k++) {
        int32_t j = s->members[k];
        b[j] = s->b[k];
        NSFD_FOR_COLUMN (e, m, j) {
            nsfd_entry n = m->entries[e];
            if (s->block[n.row] != s->block[j])
                b[n.row] = nsfd_add(g, b[n.row], nsfd_mul(g, n.value, b[j]));
        }
    }
}

static void solve_by_blocks(const nsfd_sparse *matrix, const nsfd_node *surplus, nsfd_node *b) {
    nsfd_graph *g = matrix->graph;
    int32_t size = matrix->size, *arrays = NSFD_NEW(int32_t, ARRAYS *size);
    if (!arrays) {
        nsfd_graph_fail(g, NSFD_NO_MEMORY);
        return;
    }
    blocks s = {.matrix = matrix,
                .finished = arrays,
                .block = arrays + size,
                .members = arrays + 2 * size,
                .position = arrays + 3 * size,
                .surplus = arrays + 4 * size,
                .b = arrays + 5 * size};
    search_downstream(&s);
    for (int32_t k = size - 1; k >= 0 && !g->status; k--) {
        if (s.block[s.finished[k]])
            continue;
        nsfd_sparse part;
        if (nsfd_sparse_init(&part, g, gather_block(&s, s.finished[k])))
            solve_block(&s, &part, surplus, b);
        nsfd_sparse_free(&part);
    }
    free(arrays);
}

void nsfd_solve_compartmental(nsfd_sparse *matrix, nsfd_node *surplus, nsfd_node *b,
                              bool needs_derivative) {
    double budget = needs_derivative ? NSFD_MOST_DIFFERENTIATED_WORK
                                     : ALWAYS_UNROLLED + UNROLLED_PER_ROW * matrix->size;
    if (nsfd_sparse_is_within(matrix, budget))
        nsfd_solve_unrolled(matrix, surplus, b);
    else if (needs_derivative)
        nsfd_graph_fail(matrix->graph, NSFD_TOO_COUPLED_TO_DIFFERENTIATE);
    else
        solve_by_blocks(matrix, surplus, b);
}
