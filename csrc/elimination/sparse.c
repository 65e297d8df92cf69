#include "elimination/sparse.h"

#include "array.h"

/* An empty row wins a tie: such a pivot needs no back substitution. */
static int64_t cost(const nsfd_line *line) {
    if (line->turn != INT32_MAX)
        return INT64_MAX;
    if (!line->row_count)
        return 0;
    return 2 * nsfd_markowitz_count(line) + 1;
}

static void play(nsfd_sparse *m, int32_t match) {
    int32_t a = m->tournament[2 * match], b = m->tournament[2 * match + 1];
    int64_t first = cost(&m->lines[a]), second = cost(&m->lines[b]);
    m->tournament[match] = first < second || (first == second && a < b) ? a : b;
}

/* Once a match is won by another line, as it was before, those above it stand too. */
static void replay(nsfd_sparse *m, int32_t line) {
    for (int32_t match = (m->size + line) / 2; match; match /= 2) {
        int32_t before = m->tournament[match];
        play(m, match);
        if (before != line && before == m->tournament[match])
            return;
    }
}

bool nsfd_sparse_init(nsfd_sparse *m, nsfd_graph *graph, int32_t size) {
    *m = (nsfd_sparse){.graph = graph,
                       .size = size,
                       .lines = NSFD_NEW(nsfd_line, size),
                       .pivots = NSFD_NEW(int32_t, size),
                       .tournament = NSFD_NEW(int32_t, 2 * size),
                       .entry_count = 1};
    if (!m->lines || !m->pivots || !m->tournament) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
        return false;
    }
    for (int32_t i = 0; i < size; i++) {
        m->lines[i].turn = INT32_MAX;
        m->tournament[size + i] = i;
    }
    for (int32_t match = size - 1; match > 0; match--)
        play(m, match);
    return true;
}

void nsfd_sparse_free(nsfd_sparse *m) {
    free(m->lines);
    free(m->pivots);
    free(m->tournament);
    free(m->entries);
    free(m->buckets);
}

static int32_t *bucket_of(const nsfd_sparse *m, int32_t row, int32_t column) {
    size_t mask = m->bucket_count - 1;
    size_t at =
        (size_t)((((uint64_t)row << 24) + (uint64_t)column) * 0x9E3779B97F4A7C15u >> 32) & mask;
    while (m->buckets[at] &&
           (m->entries[m->buckets[at]].row != row || m->entries[m->buckets[at]].column != column))
        at = (at + 1) & mask;
    return &m->buckets[at];
}

static bool make_room(nsfd_sparse *m) {
    if (!NSFD_RESERVE(m->entries, m->entry_capacity, m->entry_count + 1))
        return false;
    if (2 * m->entry_count < m->bucket_count)
        return true;
    free(m->buckets);
    m->bucket_count = m->bucket_count ? 2 * m->bucket_count : 64;
    m->buckets = NSFD_NEW(int32_t, m->bucket_count);
    for (size_t e = 1; m->buckets && e < m->entry_count; e++)
        *bucket_of(m, m->entries[e].row, m->entries[e].column) = (int32_t)e;
    return m->buckets;
}

nsfd_entry *nsfd_sparse_entry(nsfd_sparse *m, int32_t row, int32_t column) {
    if (m->graph->status)
        return NULL;
    if (m->entry_count == NSFD_MAX_NODES || !make_room(m)) {
        nsfd_graph_fail(m->graph,
                        m->entry_count == NSFD_MAX_NODES ? NSFD_TOO_LARGE : NSFD_NO_MEMORY);
        return NULL;
    }
    int32_t *bucket = bucket_of(m, row, column);
    if (*bucket)
        return &m->entries[*bucket];
    *bucket = (int32_t)m->entry_count++;
    m->entries[*bucket] = (nsfd_entry){row, column, m->lines[row].first_in_row,
                                       m->lines[column].first_in_column, NSFD_ZERO};
    m->lines[row].first_in_row = m->lines[column].first_in_column = *bucket;
    m->lines[row].row_count++;
    replay(m, row);
    m->lines[column].column_count++;
    replay(m, column);
    return &m->entries[*bucket];
}

void nsfd_sparse_add(nsfd_sparse *m, int32_t row, int32_t column, nsfd_node value) {
    nsfd_entry *entry = value == NSFD_ZERO ? NULL : nsfd_sparse_entry(m, row, column);
    if (entry)
        entry->value = entry->value == NSFD_ZERO ? value : nsfd_add(m->graph, entry->value, value);
}

int32_t nsfd_sparse_best_pivot(const nsfd_sparse *m) {
    return m->tournament[1];
}

void nsfd_sparse_take_pivot(nsfd_sparse *m, int32_t k) {
    m->lines[k].turn = m->pivot_count;
    m->pivots[m->pivot_count++] = k;
    replay(m, k);
    NSFD_FOR_ROW (e, m, k) {
        m->lines[m->entries[e].column].column_count--;
        replay(m, m->entries[e].column);
    }
    NSFD_FOR_COLUMN (e, m, k) {
        m->lines[m->entries[e].row].row_count--;
        replay(m, m->entries[e].row);
    }
}
