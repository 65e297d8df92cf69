/* The kernels of graph/factors.h. Each column is finished from those on its left, which needs only
 * the pattern, and no list of the updates. Nothing is subtracted in a compartmental system. The
 * order of the operations on a lane is the same however many lanes go together, and so are the
 * bits.
 *
 * The scratch holds, with the lanes of an entry side by side: a full column, the column sums, and
 * the factors. */
#include "graph/factors.h"

#include "program/block.h"
#include "program/series.h"

enum { GROUP = NSFD_MEDIUM };
/* Past this, a group's dense factors leave the cache, and lanes are quicker one by one. */
enum { MOST_DENSE_ENTRIES_IN_GROUP = 16384 };

/* GCC would unroll the loop whole before it tried to vectorise it. */
#ifdef __clang__
#define EACH_LANE(lane) for (ptrdiff_t lane = 0; lane < lanes; lane++)
#else
#define EACH_LANE(lane)                                                                            \
    _Pragma("GCC ivdep") _Pragma("GCC unroll 4") for (ptrdiff_t lane = 0; lane < lanes; lane++)
#endif

/* The entries of some lanes: in registers if they are listed, and else side by side. */
typedef struct {
    double *base;
    const int32_t *list;
    ptrdiff_t stride;
} entries;

NSFD_INLINE double *at(entries x, ptrdiff_t e) {
    return x.base + (x.list ? x.list[e] : e) * x.stride;
}

NSFD_INLINE void copy(double *to, const double *from, ptrdiff_t lanes) {
    memcpy(to, from, (size_t)lanes * sizeof *to);
}

/* vector += multiple * (the entries from `first` to before `end`, which are of one column). */
NSFD_INLINE void add_multiple(nsfd_pattern p, entries factors, ptrdiff_t first, ptrdiff_t end,
                              const double *multiple, double *restrict vector, ptrdiff_t lanes,
                              bool has_fma) {
    double u[GROUP];
    EACH_LANE(lane) u[lane] = multiple[lane];
    if (lanes == 1 && first < end &&
        (ptrdiff_t)(p.row[end - 1] - p.row[first]) == end - 1 - first) { /* no row is skipped */
        double *restrict run = vector + (ptrdiff_t)p.row[first];
        for (ptrdiff_t k = 0; k < end - first; k++)
            run[k] = MAD(*at(factors, first + k), u[0], run[k]);
        return;
    }
    for (ptrdiff_t e = first; e < end; e++) {
        double *sum = vector + (ptrdiff_t)p.row[e] * lanes;
        const double *entry = at(factors, e);
        EACH_LANE(lane) sum[lane] = MAD(entry[lane], u[lane], sum[lane]);
    }
}

/* The full column's diagonal gathers what d_j loses. A compartmental pivot is rebuilt instead. */
NSFD_INLINE void factor(nsfd_pattern p, entries matrix, entries factors, double *column,
                        double *sums, ptrdiff_t lanes, bool has_fma) {
    for (ptrdiff_t j = 0; j < p.size; j++) {
        ptrdiff_t first = (ptrdiff_t)p.start[j], diagonal = (ptrdiff_t)p.diagonal[j],
                  end = (ptrdiff_t)p.start[j + 1];
        double *sum = sums + j * lanes, pivot[GROUP];
        for (ptrdiff_t e = first; e < end; e++)
            copy(column + (ptrdiff_t)p.row[e] * lanes, at(matrix, e), lanes);
        copy(sum, at(matrix, diagonal), lanes);
        EACH_LANE(lane) column[j * lanes + lane] = 0;
        for (ptrdiff_t e = first; e < diagonal; e++) {
            ptrdiff_t k = (ptrdiff_t)p.row[e], kk = (ptrdiff_t)p.diagonal[k];
            double *share = at(factors, e);
            EACH_LANE(lane) {
                share[lane] = column[k * lanes + lane] * at(factors, kk)[lane];
                sum[lane] = MAD(sums[k * lanes + lane], share[lane], sum[lane]);
            }
            add_multiple(p, factors, kk + 1, (ptrdiff_t)p.start[k + 1], share, column, lanes,
                         has_fma);
        }
        copy(pivot, sum, lanes);
        for (ptrdiff_t e = diagonal + 1; e < end; e++) {
            const double *entry = column + (ptrdiff_t)p.row[e] * lanes;
            EACH_LANE(lane) pivot[lane] += at(factors, e)[lane] = entry[lane];
        }
        if (!p.is_compartmental) {
            EACH_LANE(lane) pivot[lane] = at(matrix, diagonal)[lane] - column[j * lanes + lane];
        }
        EACH_LANE(lane) at(factors, diagonal)[lane] = 1 / pivot[lane];
    }
}

NSFD_INLINE void substitute(nsfd_pattern p, entries factors, double *b, ptrdiff_t lanes,
                            bool has_fma) {
    for (ptrdiff_t k = 0; k < p.size; k++) {
        ptrdiff_t diagonal = (ptrdiff_t)p.diagonal[k];
        EACH_LANE(lane) b[k * lanes + lane] *= at(factors, diagonal)[lane];
        add_multiple(p, factors, diagonal + 1, (ptrdiff_t)p.start[k + 1], b + k * lanes, b, lanes,
                     has_fma);
    }
    for (ptrdiff_t j = p.size - 1; j > 0; j--)
        add_multiple(p, factors, (ptrdiff_t)p.start[j], (ptrdiff_t)p.diagonal[j], b + j * lanes, b,
                     lanes, has_fma);
}

NSFD_INLINE void run_lanes(nsfd_op op, const nsfd_block *block, const nsfd_call *call,
                           nsfd_pattern p, int first, ptrdiff_t lanes, bool has_fma) {
    const int32_t *lists = block->program->lists;
    double *registers = block->registers + first, *column = block->scratch,
           *sums = column + p.size * lanes;
    entries given = {registers, lists + call->operands[0], block->width},
            b = {registers, lists + call->operands[1], block->width},
            results = {registers, lists + call->results, block->width},
            factors = {sums + p.size * lanes, NULL, lanes};
    if (op != NSFD_SUBSTITUTE)
        factor(p, given, factors, column, sums, lanes, has_fma);
    if (op != NSFD_FACTOR) {
        for (ptrdiff_t i = 0; i < p.size; i++)
            copy(column + i * lanes, at(b, i), lanes);
        substitute(p, op == NSFD_SOLVE ? factors : given, column, lanes, has_fma);
    }
    for (ptrdiff_t k = 0; k < call->result_count; k++)
        copy(at(results, k), op == NSFD_FACTOR ? at(factors, k) : column + k * lanes, lanes);
}

NSFD_INLINE void run(nsfd_op op, const nsfd_block *block, const nsfd_call *call, bool has_fma) {
    nsfd_pattern p = nsfd_pattern_of(block->program->tables + call->layout);
    ptrdiff_t count = call->lengths[0];
    bool is_large_and_dense = count > MOST_DENSE_ENTRIES_IN_GROUP && 2 * count > p.size * p.size;
    if (block->width == NSFD_NARROW || (op != NSFD_SUBSTITUTE && is_large_and_dense))
        for (int lane = 0; lane < block->width; lane++)
            run_lanes(op, block, call, p, lane, 1, has_fma);
    else
        for (int first = 0; first < block->width; first += GROUP)
            run_lanes(op, block, call, p, first, GROUP, has_fma);
}

#define KERNEL(set, attributes, has_fma, id)                                                       \
    attributes void nsfd_##set##_##id(const nsfd_block *block, const nsfd_call *call) {            \
        run(NSFD_##id, block, call, has_fma);                                                      \
    }
#define KERNELS(set, attributes, doubles, has_fma, test)                                           \
    KERNEL(set, attributes, has_fma, FACTOR)                                                       \
    KERNEL(set, attributes, has_fma, SUBSTITUTE)                                                   \
    KERNEL(set, attributes, has_fma, SOLVE)
NSFD_EACH_INSTRUCTION_SET(KERNELS)
