#include "elimination/latency.h"

#include "array.h"

/* A larger model has enough independent work to fill the waits. */
enum { LARGEST_SIZE = 16, EXTRA_FILL = 2 };
enum { QUICK = 4, SLOW = 14 }; /* cycles */

static bool extend(nsfd_latencies *l, const nsfd_graph *graph) {
    if (!NSFD_RESERVE(l->ready, l->capacity, graph->count))
        return false;
    for (; l->count < (size_t)graph->count; l->count++) {
        const nsfd_vertex *vertex = &graph->nodes[l->count];
        int32_t ready = 0;
        if (vertex->level == NSFD_PER_STEP && vertex->op != NSFD_SLOT) {
            for (int k = 0; k < 3; k++)
                ready = l->ready[vertex->operand[k]] > ready ? l->ready[vertex->operand[k]] : ready;
            ready += vertex->op <= NSFD_MUL ? QUICK : SLOW;
        }
        l->ready[l->count] = ready;
    }
    return true;
}

static int32_t column_ready(const nsfd_sparse *m, int32_t k, nsfd_node diagonal,
                            const int32_t *ready) {
    int32_t latest = ready[diagonal];
    for (int32_t e = m->lines[k].first_in_column; e; e = m->entries[e].next_in_column)
        if (m->lines[m->entries[e].row].turn == INT32_MAX && ready[m->entries[e].value] > latest)
            latest = ready[m->entries[e].value];
    return latest;
}

int32_t nsfd_earliest_pivot(const nsfd_sparse *m, const nsfd_node *diagonal,
                            nsfd_latencies *latencies) {
    int32_t best = nsfd_sparse_best_pivot(m);
    if (m->size > LARGEST_SIZE || !nsfd_markowitz_count(&m->lines[best]))
        return best;
    if (!extend(latencies, m->graph)) {
        nsfd_graph_fail(m->graph, NSFD_NO_MEMORY);
        return best;
    }
    int64_t most_fill = nsfd_markowitz_count(&m->lines[best]) + EXTRA_FILL;
    int32_t earliest = column_ready(m, best, diagonal[best], latencies->ready);
    for (int32_t k = 0; k < m->size; k++) {
        if (m->lines[k].turn != INT32_MAX || nsfd_markowitz_count(&m->lines[k]) > most_fill)
            continue;
        int32_t ready = column_ready(m, k, diagonal[k], latencies->ready);
        if (ready < earliest) {
            earliest = ready;
            best = k;
        }
    }
    return best;
}
