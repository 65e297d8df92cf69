/* One interpreter, built for each instruction set and size of group. It dispatches once per
 * instruction and loops over the lanes inside, in groups that compile to a few vector instructions.
 */
#include "program/executor.h"

#include "program/block.h"
#include "program/series.h"

/* GCC would unroll a short loop whole before it tried to vectorise it. */
#ifdef __clang__
#define INDEPENDENT_LANES _Pragma("clang loop vectorize(assume_safety)")
#define INDEPENDENT_STRATA INDEPENDENT_LANES
#else
#define INDEPENDENT_LANES _Pragma("GCC ivdep") _Pragma("GCC unroll 4")
#define INDEPENDENT_STRATA _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#endif

/* Clang 14 crashes on a loop that a computed jump enters. */
#ifdef __clang__
#define JUMPS_TO_ITSELF false
#else
#define JUMPS_TO_ITSELF true
#endif

#define REGISTER(index) (registers + (uint32_t)(index) * width)

#define OPERAND(k) REGISTER(next->operand[k])

#define LANE(formula, lane)                                                                        \
    {                                                                                              \
        const double a = in0[lane], b = in1[lane], c = in2[lane], d = in3[lane], e = in4[lane],    \
                     f = in5[lane];                                                                \
        (void)a, (void)b, (void)c, (void)d, (void)e, (void)f;                                      \
        out[lane] = formula;                                                                       \
    }

#define RUN_INLINE(id, arity, formula)                                                             \
    for (const double *end = out + width; out < end; out += group, in0 += group, in1 += group,     \
                      in2 += group, in3 += group, in4 += group, in5 += group) {                    \
        INDEPENDENT_LANES                                                                          \
        for (size_t lane = 0; lane < group; lane++)                                                \
            LANE(formula, lane)                                                                    \
    }

#define SUM1(k) weight[k] * in[(k) + 1][lane]
#define SUM2(k) MAD(weight[k], in[(k) + 1][lane], SUM1((k) + 2))
#define SUM3(k) MAD(weight[k], in[(k) + 1][lane], SUM2((k) + 2))
#define SUM4(k) MAD(weight[k], in[(k) + 1][lane], SUM3((k) + 2))
#define SUM5(k) MAD(weight[k], in[(k) + 1][lane], SUM4((k) + 2))
#define SUM6(k) MAD(weight[k], in[(k) + 1][lane], SUM5((k) + 2))
#define EACH_OPERAND(k, arity) _Pragma("GCC unroll 14") for (int k = 0; k < (arity); k++)

/* A constant is alike in all lanes, so it is read once and stays in a processor register. */
#define RUN_WEIGHTED(id, arity, formula)                                                           \
    const double *in[arity];                                                                       \
    double weight[arity];                                                                          \
    EACH_OPERAND(k, arity) weight[k] = *(in[k] = OPERAND(k));                                      \
    for (const double *end = out + width; out < end; out += group) {                               \
        INDEPENDENT_LANES                                                                          \
        for (size_t lane = 0; lane < group; lane++) {                                              \
            __attribute__((unused)) const double a = in[0][lane], b = in[1][lane];                 \
            out[lane] = formula;                                                                   \
        }                                                                                          \
        EACH_OPERAND(k, arity) in[k] += group;                                                     \
    }

/* What depends only on time and on unswept parameters is alike in all lanes: one call does. */
#define RUN_CALL(id, arity, formula)                                                               \
    size_t distinct =                                                                              \
        is_uniform(in0, width) && (arity == 1 || is_uniform(in1, width)) ? 1 : width;              \
    for (size_t lane = 0; lane < distinct; lane++)                                                 \
        LANE(formula, lane)                                                                        \
    if (distinct == 1)                                                                             \
        spread(out, width);

#define RUN_PAST(id, arity, formula)                                                               \
    for (size_t lane = 0; lane < width; lane++) {                                                  \
        const nsfd_past *past = block->pasts ? &block->pasts[lane] : NULL;                         \
        LANE(formula, lane)                                                                        \
    }

/* The target may be an operand, so a group's results wait until the library has had its turn. */
#define RUN_SERIES(id, arity, formula)                                                             \
    for (const double *end = out + width; out < end; out += group, in0 += group, in1 += group) {   \
        double results[NSFD_WIDE];                                                                 \
        int64_t unanswered = 0;                                                                    \
        INDEPENDENT_LANES                                                                          \
        for (size_t lane = 0; lane < group; lane++) {                                              \
            results[lane] = nsfd_series_##id(in0[lane], in1[lane], has_fma);                       \
            unanswered |= results[lane] != results[lane] ? -1 : 0;                                 \
        }                                                                                          \
        for (size_t lane = 0; unanswered && lane < group; lane++) {                                \
            const double a = in0[lane], b = in1[lane];                                             \
            (void)b;                                                                               \
            results[lane] = results[lane] == results[lane] ? results[lane] : formula;              \
        }                                                                                          \
        memcpy(out, results, group * sizeof *out);                                                 \
    }

NSFD_INLINE bool is_uniform(const double *lanes, size_t width) {
    return !memcmp(lanes, lanes + 1, (width - 1) * sizeof *lanes);
}

NSFD_INLINE void spread(double *lanes, size_t width) {
    const double first = lanes[0];
    for (size_t lane = 0; lane < width; lane++)
        lanes[lane] = first;
}

#define LABEL(id, name, arity, kind, formula) &&run_##id,

/* Each opcode ends in its own jump to the next, which is predicted better than one shared jump.
 * A direct jump to itself is quicker still, where like instructions are side by side. */
#define OPCODE(id, name, arity, kind, formula)                                                     \
    run_##id : {                                                                                   \
        double *out = REGISTER(next->target);                                                      \
        __attribute__((unused)) const double *in0 = OPERAND(0), *in1 = OPERAND(1),                 \
                                             *in2 = OPERAND(2), *in3 = OPERAND(3),                 \
                                             *in4 = OPERAND(4), *in5 = OPERAND(5);                 \
        RUN_##kind(id, arity, formula) if (++next == last) return;                                 \
        if (JUMPS_TO_ITSELF && group == NSFD_NARROW && next->op == NSFD_##id)                      \
            goto run_##id;                                                                         \
        goto *labels[next->op];                                                                    \
    }

#define ARRAY_LABEL(id, set) &&run_##id,

#define ARRAY_OPCODE(id, set)                                                                      \
    run_##id : {                                                                                   \
        nsfd_##set##_##id(block, &block->program->calls[next->operand[0]]);                        \
        if (++next == last)                                                                        \
            return;                                                                                \
        goto *labels[next->op];                                                                    \
    }

#define KERNEL(set, name, attributes, lanes_in_group, fused)                                       \
    attributes static void name(const nsfd_routine *routine, double *registers,                    \
                                const double *tables, size_t lanes, const nsfd_block *block) {     \
        static const void *const labels[] = {NSFD_OPCODES(LABEL)                                   \
                                                 NSFD_ARRAY_OPCODES(ARRAY_LABEL, set)};            \
        const bool has_fma = fused;                                                                \
        const size_t group = lanes_in_group, width = group < NSFD_WIDE ? group : lanes;            \
        if (!routine->count || width < group)                                                      \
            return;                                                                                \
        const nsfd_instruction *next = routine->instructions, *last = next + routine->count;       \
        goto *labels[next->op];                                                                    \
        NSFD_OPCODES(OPCODE)                                                                       \
        NSFD_ARRAY_OPCODES(ARRAY_OPCODE, set)                                                      \
    }

/* An operand that stays is spread over a group, and read again in each. */
#define STRIP_OPERANDS(arity)                                                                      \
    const double *in[NSFD_MOST_OPERANDS];                                                          \
    double staying[arity][NSFD_STRIP_GROUP];                                                       \
    __attribute__((unused)) double weight[arity];                                                  \
    size_t step[arity];                                                                            \
    EACH_OPERAND(k, NSFD_MOST_OPERANDS) in[k] = out;                                               \
    EACH_OPERAND(k, arity) {                                                                       \
        const double *start = registers + strip->first.operand[k];                                 \
        staying[k][0] = weight[k] = *start;                                                        \
        spread(staying[k], NSFD_STRIP_GROUP);                                                      \
        step[k] = strip->moving >> k & 1 ? NSFD_STRIP_GROUP : 0;                                   \
        in[k] = step[k] ? start : staying[k];                                                      \
    }

#define STRIP_INLINE(id, arity, formula)                                                           \
    case NSFD_##id: {                                                                              \
        STRIP_OPERANDS(arity)                                                                      \
        for (; out < end; out += NSFD_STRIP_GROUP) {                                               \
            const double *in0 = in[0], *in1 = in[1], *in2 = in[2], *in3 = in[3], *in4 = in[4],     \
                         *in5 = in[5];                                                             \
            INDEPENDENT_STRATA                                                                     \
            for (size_t lane = 0; lane < NSFD_STRIP_GROUP; lane++)                                 \
                LANE(formula, lane)                                                                \
            EACH_OPERAND(k, arity) in[k] += step[k];                                               \
        }                                                                                          \
        return;                                                                                    \
    }
#define STRIP_WEIGHTED STRIP_INLINE
#define STRIP_SERIES(id, arity, formula)
#define STRIP_CALL(id, arity, formula)
#define STRIP_PAST(id, arity, formula)
#define STRIP_OPCODE(id, name, arity, kind, formula) STRIP_##kind(id, arity, formula)

#define STRIP_KERNEL(name, attributes, fused)                                                      \
    attributes static void name(const nsfd_strip *strip, double *registers) {                      \
        const bool has_fma = fused;                                                                \
        double *out = registers + strip->first.target, *end = out + strip->length;                 \
        switch (strip->first.op) { NSFD_OPCODES(STRIP_OPCODE) }                                    \
    }

#define INSTRUCTION_SET(name, attributes, doubles, has_fma, test)                                  \
    KERNEL(name, name##_narrow, attributes, NSFD_NARROW, has_fma)                                  \
    KERNEL(name, name##_medium, attributes, NSFD_MEDIUM, has_fma)                                  \
    KERNEL(name, name##_wide, attributes, NSFD_WIDE, has_fma)                                      \
    STRIP_KERNEL(name##_strip, attributes, has_fma)                                                \
    attributes static bool name##_any_below(const double *lanes, int count, double level) {        \
        int64_t found = 0;                                                                         \
        for (int lane = 0; lane < count; lane++)                                                   \
            found |= lanes[lane] < level ? -1 : 0;                                                 \
        return found;                                                                              \
    }                                                                                              \
    static bool name##_available(void) {                                                           \
        return test;                                                                               \
    }

#define ROW(name, attributes, doubles, has_fma, test)                                              \
    {#name,         doubles,     has_fma,      name##_available, name##_narrow,                    \
     name##_medium, name##_wide, name##_strip, name##_any_below},

NSFD_EACH_INSTRUCTION_SET(INSTRUCTION_SET)

const nsfd_instruction_set nsfd_instruction_sets[] = {NSFD_EACH_INSTRUCTION_SET(ROW){0}};
