/* The kernels of CONTRACT. Each starts a row from 0 and adds its terms from left to right, so a
 * member has the same bits whichever runs.
 *
 * A shared matrix is packed in panels of a few rows, column by column and padded with zeros. A
 * panel's sums stay in the processor's registers: across rows for one lane, and across lanes and
 * rows for more. */
#include "program/contraction.h"

#include "array.h"
#include "program/series.h"

enum { GROUP = NSFD_MEDIUM, TALL_PANEL = 4 * GROUP, SHORT_PANEL = 6, UNSHARED_ROWS = 4 };

#ifdef __clang__
#define EACH_OF_GROUP(k) for (int k = 0; k < GROUP; k++)
#else /* GCC would unroll it whole before it tried to vectorise it */
#define EACH_OF_GROUP(k) _Pragma("GCC unroll 4") for (int k = 0; k < GROUP; k++)
#endif
#define UNROLLED(k, count) _Pragma("GCC unroll 8") for (int k = 0; k < (count); k++)

static int32_t panel_height(int width, int32_t rows_left) {
    if (width > NSFD_NARROW)
        return SHORT_PANEL;
    return rows_left < TALL_PANEL ? (rows_left + GROUP - 1) / GROUP * GROUP : TALL_PANEL;
}

bool nsfd_share_matrix(nsfd_block *block, int32_t index) {
    const nsfd_matrix *matrix = &block->program->matrices[index];
    const int32_t *entries = block->program->lists + matrix->entries;
    int32_t rows = matrix->rows, columns = matrix->columns;
    block->packed[index] = NSFD_NEW(double, (size_t)(rows + GROUP) * (size_t)columns + GROUP);
    if (!block->packed[index])
        return false;
    double *panel = nsfd_aligned(block->packed[index]);
    for (int32_t top = 0, height; top < rows; top += height, panel += height * columns) {
        height = panel_height(block->width, rows - top);
        for (int32_t i = 0; i < height && top + i < rows; i++)
            for (int32_t j = 0; j < columns; j++)
                panel[j * height + i] = *nsfd_lanes(block, entries[(top + i) * columns + j]);
    }
    return true;
}

typedef struct {
    const nsfd_block *block;
    const int32_t *entries, *vector, *results;
    int32_t rows, columns;
} product;

/* An initialiser would be a slow fill of memory. */
NSFD_INLINE void clear(double (*sums)[GROUP], int count) {
    UNROLLED (i, count)
        UNROLLED (k, GROUP)
            sums[i][k] = 0;
}

NSFD_INLINE void tall_panel(const double *panel, const double *x, int32_t columns, int groups,
                            double *out, bool has_fma) {
    double sums[TALL_PANEL / GROUP][GROUP];
    clear(sums, groups);
    for (int32_t j = 0; j < columns; j++, panel += groups * GROUP)
        UNROLLED (g, groups)
            EACH_OF_GROUP (i)
                sums[g][i] = MAD(panel[g * GROUP + i], x[j], sums[g][i]);
    UNROLLED (g, groups)
        EACH_OF_GROUP (i)
            out[g * GROUP + i] = sums[g][i];
}

NSFD_INLINE void shared_in_one_lane(product p, const double *panel, bool has_fma) {
    double *registers = p.block->registers, *x = p.block->scratch, sums[TALL_PANEL];
    for (int32_t j = 0; j < p.columns; j++)
        x[j] = registers[p.vector[j]];
    for (int32_t top = 0; top < p.rows; top += TALL_PANEL, panel += TALL_PANEL * p.columns) {
        int32_t groups = panel_height(NSFD_NARROW, p.rows - top) / GROUP;
        UNROLLED (g, TALL_PANEL / GROUP) /* so that each height is compiled on its own */
            if (groups == g + 1)
                tall_panel(panel, x, p.columns, g + 1, sums, has_fma);
        for (int32_t i = 0; i < TALL_PANEL && top + i < p.rows; i++)
            registers[p.results[top + i]] = sums[i];
    }
}

NSFD_INLINE void shared_in_group(product p, const double *panel, int first, bool has_fma) {
    double *x = p.block->scratch;
    for (int32_t j = 0; j < p.columns; j++)
        memcpy(x + j * GROUP, nsfd_lanes(p.block, p.vector[j]) + first, GROUP * sizeof *x);
    for (int32_t top = 0; top < p.rows; top += SHORT_PANEL) {
        double sums[SHORT_PANEL][GROUP];
        clear(sums, SHORT_PANEL);
        const double *lanes = x; /* an index that may wrap round would make each load a gather */
        for (int32_t j = 0; j < p.columns; j++, panel += SHORT_PANEL, lanes += GROUP)
            UNROLLED (i, SHORT_PANEL)
                EACH_OF_GROUP (lane)
                    sums[i][lane] = MAD(panel[i], lanes[lane], sums[i][lane]);
        UNROLLED (i, SHORT_PANEL)
            if (top + i < p.rows) {
                double *out = nsfd_lanes(p.block, p.results[top + i]) + first;
                EACH_OF_GROUP (lane)
                    out[lane] = sums[i][lane];
            }
    }
}

/* Each lane has its own matrix. Past the last row, that row is done again. */
NSFD_INLINE void unshared(product p, int first, int lanes, bool has_fma) {
    for (int32_t top = 0; top < p.rows; top += UNSHARED_ROWS) {
        double sums[UNSHARED_ROWS][GROUP];
        clear(sums, UNSHARED_ROWS);
        int32_t row[UNSHARED_ROWS];
        UNROLLED (i, UNSHARED_ROWS)
            row[i] = top + i < p.rows ? top + i : p.rows - 1;
        for (int32_t j = 0; j < p.columns; j++) {
            const double *x = nsfd_lanes(p.block, p.vector[j]) + first;
            UNROLLED (i, UNSHARED_ROWS) {
                const double *entry =
                    nsfd_lanes(p.block, p.entries[row[i] * p.columns + j]) + first;
                EACH_OF_GROUP (lane)
                    if (lane < lanes)
                        sums[i][lane] = MAD(entry[lane], x[lane], sums[i][lane]);
            }
        }
        UNROLLED (i, UNSHARED_ROWS)
            memcpy(nsfd_lanes(p.block, p.results[row[i]]) + first, sums[i],
                   (size_t)lanes * sizeof(double));
    }
}

NSFD_INLINE void contract(const nsfd_block *block, const nsfd_call *call, bool has_fma) {
    const int32_t *lists = block->program->lists;
    product p = {.block = block,
                 .entries = lists + call->operands[0],
                 .vector = lists + call->operands[1],
                 .results = lists + call->results,
                 .rows = call->result_count,
                 .columns = call->lengths[1]};
    double *packed = call->matrix == NSFD_NO_MATRIX ? NULL : block->packed[call->matrix];
    if (block->width == NSFD_NARROW && packed)
        shared_in_one_lane(p, nsfd_aligned(packed), has_fma);
    else if (block->width == NSFD_NARROW)
        unshared(p, 0, 1, has_fma);
    for (int first = 0; first + GROUP <= block->width; first += GROUP)
        if (packed)
            shared_in_group(p, nsfd_aligned(packed), first, has_fma);
        else
            unshared(p, first, GROUP, has_fma);
}

#define KERNEL(set, attributes, doubles, has_fma, test)                                            \
    attributes void nsfd_##set##_CONTRACT(const nsfd_block *block, const nsfd_call *call) {        \
        contract(block, call, has_fma);                                                            \
    }
NSFD_EACH_INSTRUCTION_SET(KERNEL)
