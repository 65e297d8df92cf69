/* Elimination on a pattern alone: the pivots, the fill and the work, with no node written. */
#include "array.h"
#include "elimination/sparse.h"

enum { WORD = 64 };

/* A bit for each place of the matrix, so that a row is searched for fill a word at a time. */
typedef struct {
    size_t words; /* in a row */
    uint64_t *rows, *pivot_row;
    int32_t *occupied; /* the words of the pivot's row that are not zero */
} bitmap;

static uint64_t bit(int32_t column) {
    return (uint64_t)1 << column % WORD;
}

static void fill(nsfd_sparse *m, int32_t k, const bitmap *map) {
    int32_t count = 0;
    NSFD_FOR_ROW (kj, m, k) {
        int32_t j = m->entries[kj].column;
        if (!map->pivot_row[j / WORD])
            map->occupied[count++] = j / WORD;
        map->pivot_row[j / WORD] |= bit(j);
    }
    NSFD_FOR_COLUMN (ik, m, k) {
        int32_t i = m->entries[ik].row;
        uint64_t *row = map->rows + (size_t)i * map->words;
        row[i / WORD] |= bit(i); /* the diagonal is no entry */
        for (int32_t c = 0; c < count; c++) {
            int32_t word = map->occupied[c];
            for (uint64_t new = map->pivot_row[word] & ~row[word]; new; new &= new - 1)
                nsfd_sparse_entry(m, i, word * WORD + __builtin_ctzll(new));
            row[word] |= map->pivot_row[word];
        }
    }
    while (count)
        map->pivot_row[map->occupied[--count]] = 0;
}

bool nsfd_sparse_rehearse(const nsfd_sparse *matrix, double budget, nsfd_sparse *m) {
    nsfd_graph *g = matrix->graph;
    size_t words = (size_t)matrix->size / WORD + 1;
    bitmap map = {.words = words,
                  .rows = NSFD_NEW(uint64_t, (size_t)matrix->size *words),
                  .pivot_row = NSFD_NEW(uint64_t, words),
                  .occupied = NSFD_NEW(int32_t, words)};
    if (!nsfd_sparse_init(m, g, matrix->size) || !map.rows || !map.pivot_row || !map.occupied)
        nsfd_graph_fail(g, NSFD_NO_MEMORY);
    for (size_t e = 1; !g->status && e < matrix->entry_count; e++) {
        nsfd_entry n = matrix->entries[e];
        nsfd_sparse_add(m, n.row, n.column, n.value);
        map.rows[(size_t)n.row * words + (size_t)n.column / WORD] |= bit(n.column);
    }
    while (!g->status && m->pivot_count < m->size && m->entry_count <= NSFD_MOST_FILLED_ENTRIES) {
        int32_t k = nsfd_sparse_best_pivot(m);
        if ((budget -= (double)nsfd_markowitz_count(&m->lines[k])) < 0)
            break;
        nsfd_sparse_take_pivot(m, k);
        fill(m, k, &map);
    }
    free(map.rows);
    free(map.pivot_row);
    free(map.occupied);
    return !g->status && m->pivot_count == m->size;
}

bool nsfd_sparse_is_within(const nsfd_sparse *matrix, double budget) {
    if (pow(matrix->size, 3) / 3 <= budget)
        return true;
    nsfd_sparse filled;
    bool is_within = nsfd_sparse_rehearse(matrix, budget, &filled);
    nsfd_sparse_free(&filled);
    return is_within;
}
