/* Machine code for a program, which nsfd/_compile/machine/ writes once it will repay the time.
 *
 * What is compiled is a *passage*: one routine, or several that a driver runs one after another.
 * Its code works on a block's registers as the interpreter does, with the same bits, so a driver
 * may change from one to the other between any two calls. There is code for each width of block. */
#ifndef NSFD_MACHINE_H
#define NSFD_MACHINE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { NSFD_MOST_JOINED = 4, NSFD_MOST_PASSAGES = 22, NSFD_WIDTHS = 5 };

typedef struct nsfd_block nsfd_block;
typedef struct nsfd_routine nsfd_routine;

typedef struct {
    const nsfd_routine *routines[NSFD_MOST_JOINED];
    int routine_count;
    bool is_repeated; /* many times in one call, so that its code keeps the state to itself */
} nsfd_passage;

/* Runs `count` instructions of the passage's routine at `position`. Machine code leaves library
 * functions and operations on arrays to it. */
typedef void nsfd_interpreter(const nsfd_block *block, int32_t passage, int32_t position,
                              int32_t first, int32_t count);

/* `times` is at least 1, and no more unless the passage is repeated. */
typedef void nsfd_machine_code(double *registers, int64_t times, const nsfd_block *block,
                               nsfd_interpreter *interpreter);

/* The one part of a program that changes. Threads and calls share it. */
typedef struct {
    _Atomic(nsfd_machine_code *) code[NSFD_MOST_PASSAGES]; /* NULL until it is compiled */
    _Atomic int64_t interpreted[NSFD_MOST_PASSAGES];       /* how often */
    _Atomic int64_t unreported_work;                       /* that short calls have left */
} nsfd_machine;

#endif
