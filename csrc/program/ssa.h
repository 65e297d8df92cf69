/* The stages from a graph to a register program, and the forms between them.
 *
 * Take the assignment x <- (x + phi*f) / (1 + phi*k), with parameters f and k. Its nodes are
 *
 *     n1 = phi*f    n2 = x + n1    n3 = phi*k    n4 = 1 + n3    n5 = n2 / n4.
 *
 * 1. schedule.c puts each node in the routine of its level. n1 and n4 are read at a higher level,
 * so they are hoisted: they outlast their routine.
 *
 *        per size:  n1, n3, n4                     per step:  n2, n5
 *
 * 2. fuse.c merges a node that is read once into its reader. The result is in static single
 *    assignment (SSA) form: targets and operands are still nodes, and each is written once. All
 *    roundings are settled here, so any back end that starts from this form gives the same bits.
 *
 *        per size:  n1 = MUL phi f                 per step:  n5 = ADD_DIV x n1 n4
 *                   n4 = MUL_ADD phi k 1
 *
 * 3. allocate.c puts the interpreter's registers for the nodes. Nothing reads x after n5, so n5 is
 *    computed in x and needs no copy.
 *
 *        per size:  r1 = MUL phi f                 per step:  x = ADD_DIV x r1 r2
 *                   r2 = MUL_ADD phi k 1
 *
 * An operation on arrays (graph/arrays.h) is one instruction in SSA form. Its operands are its two
 * lists and its layout, it reads the items of those lists, and it writes the elements that follow
 * its target. Lists and elements have no instructions. Stage 3 makes an nsfd_call of it.
 */
#ifndef NSFD_SSA_H
#define NSFD_SSA_H

#include "program/program.h"

/* Where a node's value is kept. A temporary lasts only within one routine. */
typedef enum { NSFD_TEMPORARY, NSFD_IN_SLOT, NSFD_IN_CONSTANT, NSFD_HOISTED } nsfd_storage;

typedef struct {
    nsfd_level level;
    nsfd_assignment assignment; /* borrowed; the routines of hoisted values have an empty one */
    nsfd_node *schedule;        /* the nodes that it computes, in rising order */
    size_t scheduled;
    nsfd_routine code; /* the same, fused. Unused operands mean nothing */
} nsfd_ssa_routine;

enum { NSFD_SSA_PER_MEMBER, NSFD_SSA_PER_SIZE, NSFD_SSA_FIRST_ASSIGNMENT };

/* It borrows the graph, which has the constants and tables. */
typedef struct {
    const nsfd_graph *graph;
    uint8_t *storage; /* an nsfd_storage for each node */
    nsfd_ssa_routine *routines;
    int32_t routine_count;
} nsfd_ssa;

/* Stages 1 and 2. Call nsfd_ssa_free afterwards, whatever the status. */
nsfd_status nsfd_ssa_init(nsfd_ssa *ssa, const nsfd_graph *graph,
                          const nsfd_assignment *assignments, int32_t count);
void nsfd_ssa_free(nsfd_ssa *ssa);

/* The stages. Each gives false if memory is out. */
bool nsfd_schedule(nsfd_ssa *ssa);
bool nsfd_fuse(nsfd_ssa *ssa);
bool nsfd_allocate(const nsfd_ssa *ssa, nsfd_program *program);

/* False if memory is out. */
bool nsfd_emit(nsfd_routine *routine, nsfd_instruction instruction);

#endif
