/* A single run has one lane, so it vectorises across strata instead.
 *
 * A long routine is allocated a second time, with like instructions side by side and each result in
 * the next register. What a model does to every stratum then comes out as a strip: one opcode over
 * consecutive registers. The instructions are the same, and so are the bits. */
#ifndef NSFD_STRIPS_H
#define NSFD_STRIPS_H

#include "program/ssa.h"

/* From this length on, the processor cannot foresee which opcode comes next unless like ones are
 * side by side. So that order pays even where it makes no strips. */
enum { NSFD_LONG_ROUTINE = 100 };

/* A new array of the routine's code, by depth and then by opcode; NULL if memory is out. */
nsfd_instruction *nsfd_in_layers(const nsfd_graph *graph, const nsfd_ssa_routine *routine);

/* Gives the routine the strips of `layered`, which does the same, unless it is short and too few
 * are found. It takes over the instructions of `layered`. False if memory is out. */
bool nsfd_find_strips(const nsfd_program *program, nsfd_routine layered, nsfd_routine *routine);

#endif
