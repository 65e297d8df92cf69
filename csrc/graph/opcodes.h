/* Every operation, listed once: X(id, name, operands, kind, formula in a to f).
 *
 * The enum, the names that Python uses, constant folding, each build of the executor and machine
 * code (which parses the formulas) come from these lists. INLINE formulas are vectorised by the
 * compiler; CALL formulas run lane by lane, as do PAST ones, which read the lane's own past; SERIES
 * formulas do so only where program/series.h has no answer. Truth is 1 or 0. MAD(a, b, c) is a*b +
 * c, with one rounding where the processor has that. */
#ifndef NSFD_OPCODES_H
#define NSFD_OPCODES_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "past/past.h"

// clang-format off
#define NSFD_GRAPH_OPCODES(X)                                                                      \
    X(ADD,    "add",    2, INLINE, a + b)                                                          \
    X(SUB,    "sub",    2, INLINE, a - b)                                                          \
    X(MUL,    "mul",    2, INLINE, a * b)                                                          \
    X(DIV,    "div",    2, INLINE, a / b)                                                          \
    X(SAFE_DIV, "safe_div", 2, INLINE, a / (a == 0 && b == 0 ? 1 : b)) /* 0/0 is 0 */              \
    X(NONZERO, "nonzero", 2, INLINE, fabs(a) < b ? b : a)                                          \
    X(SNAP,   "snap",   2, INLINE, fabs(a) < b ? 0.0 : a)              /* rounding to 0 */         \
    X(MIN,    "min",    2, INLINE, a < b || a != a ? a : b)            /* NaN spreads */           \
    X(MAX,    "max",    2, INLINE, a > b || a != a ? a : b)                                        \
    X(LOWEST, "lowest", 2, INLINE, NSFD_LOWER(a, b))                   /* a NaN in b is skipped */ \
    X(SCALED_MAX_NORM, "scaled_max_norm", 3, INLINE, a > fabs(b / c) || a != a ? a : fabs(b / c))  \
    X(EXTENT, "extent", 3, INLINE, (fabs(a) > fabs(b) ? fabs(a) : fabs(b)) + (a == 0 ? c : 0))     \
    X(APPROX_POW, "approx_pow", 2, INLINE, nsfd_approx_pow(a, b))                                  \
    X(ABS,    "abs",    1, INLINE, fabs(a))                                                        \
    X(SQRT,   "sqrt",   1, INLINE, sqrt(a))                                                        \
    X(LT,     "<",      2, INLINE, a < b ? 1.0 : 0.0)                                              \
    X(LE,     "<=",     2, INLINE, a <= b ? 1.0 : 0.0)                                             \
    X(EQ,     "==",     2, INLINE, a == b ? 1.0 : 0.0)                                             \
    X(NE,     "!=",     2, INLINE, a != b ? 1.0 : 0.0)                                             \
    X(SELECT, "select", 3, INLINE, a != 0 ? b : c)                                                 \
    X(POW,    "pow",    2, SERIES, b == 2 ? a * a : b == 1 ? a : pow(a, b))                        \
    X(EXP,    "exp",    1, SERIES, exp(a))                                                         \
    X(EXPM1,  "expm1",  1, SERIES, expm1(a))                                                       \
    X(LOG,    "log",    1, SERIES, log(a))                                                         \
    X(LOG1P,  "log1p",  1, CALL,   log1p(a))                                                       \
    X(SIN,    "sin",    1, CALL,   sin(a))                                                         \
    X(COS,    "cos",    1, CALL,   cos(a))                                                         \
    X(TANH,   "tanh",   1, CALL,   tanh(a))                                                        \
    X(ATAN,   "atan",   1, CALL,   atan(a))                                                        \
    X(FLOOR,  "floor",  1, INLINE, floor(a))                                                       \
    X(FACTORIAL, "factorial", 1, CALL, tgamma(floor(a) + 1))                                       \
    X(SEARCHSORTED, "searchsorted", 2, CALL, nsfd_searchsorted(tables + (size_t)b, a))             \
    X(GATHER, "gather", 2, CALL,   nsfd_gather(tables + (size_t)b, a))                           \
    X(PAST,   "past",   2, PAST,   nsfd_past_value(past, a, b))                                    \
    X(PAST_SLOPE, "past_slope", 2, PAST, nsfd_past_slope(past, a, b))                              \
    X(LEAVING, "leaving", 2, PAST, nsfd_leaving(past, a, b))

/* Made by lowering alone: see program/fuse.c. */
#define NSFD_FUSED_OPCODES(X)                                                                      \
    X(COPY,        "", 1, INLINE, a)                                                               \
    X(ADD3,        "", 3, INLINE, a + b + c)                                                       \
    X(ADD4,        "", 4, INLINE, a + b + c + d)                                                   \
    X(MUL3,        "", 3, INLINE, a * b * c)                                                       \
    X(MUL_ADD,     "", 3, INLINE, MAD(a, b, c))                                                    \
    X(MUL3_ADD,    "", 4, INLINE, MAD(a * b, c, d))                                                \
    X(DOT,         "", 4, INLINE, MAD(a, b, c * d))                                                \
    X(ADD_MUL,     "", 3, INLINE, (a + b) * c)                                                     \
    X(MUL_ADD_MUL, "", 4, INLINE, MAD(a, b, c) * d)                                                \
    X(MUL_DIV,     "", 3, INLINE, a * b / c)                                                       \
    X(ADD_DIV,     "", 3, INLINE, (a + b) / c)                                                     \
    X(MUL_ADD_DIV, "", 4, INLINE, MAD(a, b, c) / d)                                                \
    X(DIV_ADD,     "", 3, INLINE, a / (b + c))                                                     \
    X(ADD_DIV_ADD, "", 4, INLINE, (a + b) / (c + d))                                               \
    X(MUL_ADD3,    "", 4, INLINE, MAD(a, b, c + d))                                                \
    X(DOT_ADD,     "", 5, INLINE, MAD(a, b, MAD(c, d, e)))                                         \
    X(DOT3,        "", 6, INLINE, MAD(a, b, MAD(c, d, e * f)))                                     \
    X(ADD_MUL_ADD, "", 4, INLINE, MAD(a + b, c, d))                                                \
    X(MUL_SUB,     "", 3, INLINE, a * b - c)                                                       \
    X(SUB_MUL,     "", 3, INLINE, a - b * c)                                                       \
    X(CROSS,       "", 4, INLINE, a * b - c * d)                                                   \
    X(ADD_SUB,     "", 3, INLINE, a + b - c)                                                       \
    X(SUB_ADD,     "", 3, INLINE, a - (b + c))                                                     \
    X(SUB_TIMES,   "", 3, INLINE, (a - b) * c)                                                     \
    X(LOWEST3,     "", 3, INLINE, NSFD_LOWER(NSFD_LOWER(a, b), c))                                 \
    X(LOWEST4,     "", 4, INLINE, NSFD_LOWER(NSFD_LOWER(NSFD_LOWER(a, b), c), d))

/* A Runge-Kutta stage, a*sum + b, or a sum alone. From operand k on, SUMn(k) has n pairs of a
 * constant and a value. */
#define NSFD_COMBINATION_OPCODES(X)                                                                \
    X(STAGE2, "",  6, WEIGHTED, MAD(a, SUM2(2), b))                                                \
    X(STAGE3, "",  8, WEIGHTED, MAD(a, SUM3(2), b))                                                \
    X(STAGE4, "", 10, WEIGHTED, MAD(a, SUM4(2), b))                                                \
    X(STAGE5, "", 12, WEIGHTED, MAD(a, SUM5(2), b))                                                \
    X(STAGE6, "", 14, WEIGHTED, MAD(a, SUM6(2), b))                                                \
    X(SUM6,   "", 12, WEIGHTED, SUM6(0))

/* Operations on two lists, with many results: see arrays.h. X(id, argument). */
#define NSFD_ARRAY_OPCODES(X, argument)                                                            \
    X(CONTRACT, argument) X(FACTOR, argument) X(SUBSTITUTE, argument) X(SOLVE, argument)
// clang-format on

#define NSFD_OPCODES(X) NSFD_GRAPH_OPCODES(X) NSFD_FUSED_OPCODES(X) NSFD_COMBINATION_OPCODES(X)
#define NSFD_LOWER(a, b) ((b) < (a) ? (b) : (a))

typedef enum {
#define X(id, name, arity, kind, formula) NSFD_##id,
    NSFD_OPCODES(X)
#undef X
#define X(id, argument) NSFD_##id,
        NSFD_ARRAY_OPCODES(X, )
#undef X
            NSFD_LIST,
    NSFD_ELEMENT,
    /* Leaves of a graph. */
    NSFD_CONSTANT,
    NSFD_TABLE,
    NSFD_SLOT,
} nsfd_op;

/* Labels for a switch that lists every opcode. No rate has an opcode of step control, and no node
 * has a fused one. */
// clang-format off
#define NSFD_CASES_OF_STEP_FUNCTIONS                                                               \
    case NSFD_LT: case NSFD_LE: case NSFD_EQ: case NSFD_NE: case NSFD_FLOOR: case NSFD_FACTORIAL:  \
    case NSFD_SEARCHSORTED: case NSFD_GATHER
/* Their derivatives in time are not kept, and count as 0: they could only speed up a search. */
#define NSFD_CASES_OF_PAST_RATES case NSFD_PAST_SLOPE: case NSFD_LEAVING
#define NSFD_CASES_OF_STEP_CONTROL case NSFD_SCALED_MAX_NORM: case NSFD_EXTENT: case NSFD_APPROX_POW
#define NSFD_CASES_OF_LINEAR_SOLVES case NSFD_FACTOR: case NSFD_SUBSTITUTE: case NSFD_SOLVE
#define NSFD_CASE(id, name, arity, kind, formula) case NSFD_##id:
#define NSFD_CASES_OF_NO_OPERATION                                                                 \
    NSFD_FUSED_OPCODES(NSFD_CASE) NSFD_COMBINATION_OPCODES(NSFD_CASE)                              \
    case NSFD_CONSTANT: case NSFD_TABLE: case NSFD_SLOT
// clang-format on

static inline bool nsfd_is_root(nsfd_op op) {
    return op == NSFD_SQRT || op == NSFD_POW;
}

/* What these read changes from step to step, even at one time. */
static inline bool nsfd_reads_past(nsfd_op op) {
    return op == NSFD_PAST || op == NSFD_PAST_SLOPE || op == NSFD_LEAVING;
}

static inline bool nsfd_is_comparison(nsfd_op op) {
    return op == NSFD_LT || op == NSFD_LE || op == NSFD_EQ || op == NSFD_NE;
}

static inline bool nsfd_is_array_operation(nsfd_op op) {
    return op >= NSFD_CONTRACT && op < NSFD_LIST;
}

/* Whether it is one of the three kinds of node in arrays.h. */
static inline bool nsfd_is_of_arrays(nsfd_op op) {
    return op >= NSFD_CONTRACT && op <= NSFD_ELEMENT;
}

static inline int nsfd_arity(nsfd_op op) {
    if (nsfd_is_of_arrays(op))
        return op == NSFD_ELEMENT ? 1 : 3;
#define X(id, name, arity, kind, formula) arity,
    static const unsigned char arities[NSFD_SLOT + 1] = {NSFD_OPCODES(X)};
#undef X
    return arities[op];
}

static inline uint64_t nsfd_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static inline double nsfd_from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* |a|^b to 7%, for |b| < 1, with NaN as infinity. A double's bits are nearly linear in its
 * logarithm. */
static inline double nsfd_approx_pow(double a, double b) {
    const double one = 0x1p52 + 1023 * 0x1p40;
    double logarithm = nsfd_from_bits(nsfd_bits(0x1p52) | nsfd_bits(fabs(a)) >> 12) - one;
    return nsfd_from_bits(nsfd_bits(b * logarithm + one) << 12);
}

/* A table is its length, then its entries. This counts the (rising) entries <= x. */
static inline double nsfd_searchsorted(const double *table, double x) {
    size_t low = 0, high = (size_t)table[0];
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (table[1 + middle] <= x)
            low = middle + 1;
        else
            high = middle;
    }
    return x == x ? (double)low : x;
}

static inline double nsfd_gather(const double *table, double index) {
    return index >= 0 && index < table[0] ? table[1 + (size_t)index] : NAN;
}

#endif
