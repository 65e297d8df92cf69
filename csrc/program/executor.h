/* Runs routines over a block of lanes, on an instruction set chosen at run time. */
#ifndef NSFD_EXECUTOR_H
#define NSFD_EXECUTOR_H

#include "program/program.h"

/* A block has 1 lane, 8 lanes, or 32 doubled up to the widest. */
enum { NSFD_NARROW = 1, NSFD_MEDIUM = 8, NSFD_WIDE = 32, NSFD_WIDEST = 128 };

// clang-format off
/* X(name, attributes of its functions, doubles in a vector, whether it has FMA, whether this
 * processor has it). */
#if defined(__x86_64__)
#define NSFD_EACH_INSTRUCTION_SET(X)                                                               \
    X(baseline, , 2, false, true)                                                                  \
    X(avx2, __attribute__((target("avx2,fma"))), 4, true,                                          \
      __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))                             \
    X(avx512, __attribute__((target("avx512f,avx512dq,avx512vl,fma"))), 8, true,                   \
      __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&                   \
      __builtin_cpu_supports("avx512vl"))
#elif defined(__aarch64__)
#define NSFD_EACH_INSTRUCTION_SET(X) X(baseline, , 2, true, true)
#else
#define NSFD_EACH_INSTRUCTION_SET(X) X(baseline, , 2, false, true)
#endif
// clang-format on

typedef void nsfd_kernel(const nsfd_routine *routine, double *registers, const double *tables,
                         size_t width, const nsfd_block *block);

/* An operation on arrays is a plain call, such as nsfd_avx2_CONTRACT, for a block of any width. */
typedef void nsfd_array_kernel(const nsfd_block *block, const nsfd_call *call);
#define NSFD_DECLARE_KERNEL(id, set) nsfd_array_kernel nsfd_##set##_##id;
#define NSFD_DECLARE_KERNELS(set, attributes, doubles, has_fma, test)                              \
    NSFD_ARRAY_OPCODES(NSFD_DECLARE_KERNEL, set)
NSFD_EACH_INSTRUCTION_SET(NSFD_DECLARE_KERNELS)

typedef void nsfd_strip_kernel(const nsfd_strip *strip, double *registers);

typedef bool nsfd_scan(const double *lanes, int count, double level);

/* The kernels of one instruction set give the same bits in a lane. */
typedef struct {
    const char *name;
    int vector_lanes;
    bool has_fma;
    bool (*available)(void);
    nsfd_kernel *narrow, *medium, *wide;
    nsfd_strip_kernel *strip;
    nsfd_scan *any_below;
} nsfd_instruction_set;

/* From the slowest to the fastest; the last has no name. */
extern const nsfd_instruction_set nsfd_instruction_sets[];

#endif
