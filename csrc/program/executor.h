/* Runs routines over a block of lanes, on an instruction set chosen at run time. */
#ifndef NSFD_EXECUTOR_H
#define NSFD_EXECUTOR_H

#include "program/program.h"

/* A block has 1 lane, 8 lanes, or a multiple of 32 up to the widest. */
enum { NSFD_NARROW = 1, NSFD_MEDIUM = 8, NSFD_WIDE = 32, NSFD_WIDEST = 128 };

typedef void nsfd_kernel(const nsfd_routine *routine, double *registers, const double *tables,
                         size_t width);

typedef bool nsfd_scan(const double *lanes, int count, double level);

/* The three kernels of one instruction set give the same bits in a lane. */
typedef struct {
    const char *name;
    bool (*available)(void);
    nsfd_kernel *narrow, *medium, *wide;
    nsfd_scan *any_below;
} nsfd_instruction_set;

/* From the slowest to the fastest; the last has no name. */
extern const nsfd_instruction_set nsfd_instruction_sets[];

#endif
