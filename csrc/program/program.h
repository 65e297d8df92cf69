/* A register program: straight-line routines over one set of registers.
 *
 * Registers are, in order: the graph's slots, constants, hoisted values and temporaries. A register
 * holds one double for each lane of a block, and a lane is a member of the batch. */
#ifndef NSFD_PROGRAM_H
#define NSFD_PROGRAM_H

#include "graph/graph.h"

enum { NSFD_MOST_OPERANDS = 14 };

typedef struct {
    int32_t op, target, operand[NSFD_MOST_OPERANDS];
} nsfd_instruction;

typedef struct {
    nsfd_instruction *instructions;
    size_t count, capacity;
} nsfd_routine;

typedef struct {
    nsfd_node slot, value;
} nsfd_setting;

/* Sets each slot to its value, all at once: values see the slots as they were. */
typedef struct {
    nsfd_setting *settings;
    int32_t count;
    size_t capacity;
} nsfd_assignment;

/* Adds a setting; a failure goes to the graph's status. Free `settings` when done. */
void nsfd_assign(nsfd_graph *graph, nsfd_assignment *assignment, nsfd_node slot, nsfd_node value);

typedef struct {
    nsfd_routine per_member; /* run after the parameters are loaded */
    nsfd_routine per_size;   /* run after that, and when the step size changes */
    nsfd_routine *routines;  /* one for each assignment */
    int32_t routine_count;
    int32_t slots, constant_count, registers;
    double *constants, *tables;
} nsfd_program;

/* Call nsfd_program_free afterwards, whatever the status. */
nsfd_status nsfd_lower(const nsfd_graph *graph, const nsfd_assignment *assignments, int32_t count,
                       nsfd_program *program);
void nsfd_program_free(nsfd_program *program);

#endif
