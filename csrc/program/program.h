/* A register program: straight-line routines over one set of registers.
 *
 * Registers are, in order: the graph's slots, constants, hoisted values and temporaries. A register
 * holds one double for each lane of a block, and a lane is a member of the batch. */
#ifndef NSFD_PROGRAM_H
#define NSFD_PROGRAM_H

#include "graph/graph.h"
#include "program/machine.h"

enum { NSFD_MOST_OPERANDS = 14 };

typedef struct {
    int32_t op, target, operand[NSFD_MOST_OPERANDS];
} nsfd_instruction;

enum { NSFD_STRIP_GROUP = 4 };

/* `length` instructions like `first`, a multiple of the group, in a block of one lane (strips.h).
 * From each to the next, the target and the operands whose bit is in `moving` rise by 1. */
typedef struct {
    size_t singles_before; /* how many of the routine's singles run between the last strip and it */
    nsfd_instruction first;
    int32_t length;
    uint32_t moving;
} nsfd_strip;

struct nsfd_routine {
    nsfd_instruction *instructions;
    size_t count, capacity;
    size_t work_in_calls; /* as a number of instructions that would take about as long */
    /* The same work for one lane, if it has strips. The last strip is empty. */
    nsfd_strip *strips;
    size_t strip_count;
    nsfd_instruction *singles;
    int32_t passage; /* that is this routine alone */
};

static inline size_t nsfd_work(const nsfd_routine *routine) {
    return routine->count + routine->work_in_calls;
}

enum { NSFD_NO_MATRIX = -1 };

/* An operation on arrays (graph/arrays.h). Its instruction has the call's index as operand 0. The
 * results are distinct registers, and none is an operand. */
typedef struct {
    size_t operands[2], results; /* where their registers start in the program's `lists` */
    int32_t lengths[2], result_count;
    size_t layout;  /* where the layout's entries start in the program's `tables` */
    int32_t matrix; /* the first list among the program's `matrices`, or NSFD_NO_MATRIX */
} nsfd_call;

/* A matrix of parameters in a contraction, which the members of a batch may share. */
typedef struct {
    size_t entries; /* where their registers start in `lists`, row by row */
    int32_t rows, columns;
    nsfd_node list;
} nsfd_matrix;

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
    int32_t parameters, slots, constant_count, registers; /* the parameters are the first slots */
    int32_t first_temporary; /* from this register on, no value outlasts a routine */
    int32_t strip_registers; /* as many as the routines with strips use */
    double *constants, *tables;
    nsfd_call *calls;
    nsfd_matrix *matrices;
    int32_t *lists;
    int32_t call_count, matrix_count;
    size_t scratch; /* the doubles that a call may use, for each of up to NSFD_MEDIUM lanes */
    nsfd_passage passages[NSFD_MOST_PASSAGES]; /* they point into it, so it must not move */
    int32_t passage_count;
    nsfd_machine *machines; /* one for each width */
} nsfd_program;

/* A new passage of the routines of these assignments, in this order. */
int32_t nsfd_join(nsfd_program *program, const int *routines, int count, bool is_repeated);

bool nsfd_reads(const nsfd_program *program, const nsfd_routine *routine, int32_t index);

/* Call nsfd_program_free afterwards, whatever the status. */
nsfd_status nsfd_lower(const nsfd_graph *graph, const nsfd_assignment *assignments, int32_t count,
                       nsfd_program *program);
void nsfd_program_free(nsfd_program *program);

#endif
