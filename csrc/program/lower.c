/* From a graph to a register program, by the stages of ssa.h. */
#include "array.h"
#include "program/ssa.h"

void nsfd_assign(nsfd_graph *graph, nsfd_assignment *assignment, nsfd_node slot, nsfd_node value) {
    if (NSFD_RESERVE(assignment->settings, assignment->capacity, assignment->count + 1))
        assignment->settings[assignment->count++] = (nsfd_setting){slot, value};
    else
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
}

bool nsfd_emit(nsfd_routine *routine, nsfd_instruction instruction) {
    if (!NSFD_RESERVE(routine->instructions, routine->capacity, routine->count + 1))
        return false;
    routine->instructions[routine->count++] = instruction;
    return true;
}

nsfd_status nsfd_ssa_init(nsfd_ssa *ssa, const nsfd_graph *graph,
                          const nsfd_assignment *assignments, int32_t count) {
    *ssa = (nsfd_ssa){.graph = graph};
    if (graph->status)
        return graph->status;
    if (!(ssa->routines = NSFD_NEW(nsfd_ssa_routine, NSFD_SSA_FIRST_ASSIGNMENT + count)))
        return NSFD_NO_MEMORY;
    ssa->routine_count = NSFD_SSA_FIRST_ASSIGNMENT + count;
    ssa->routines[NSFD_SSA_PER_MEMBER].level = NSFD_PER_MEMBER;
    ssa->routines[NSFD_SSA_PER_SIZE].level = NSFD_PER_SIZE;
    for (int32_t r = 0; r < count; r++)
        ssa->routines[NSFD_SSA_FIRST_ASSIGNMENT + r] =
            (nsfd_ssa_routine){.level = NSFD_PER_STEP, .assignment = assignments[r]};
    return nsfd_schedule(ssa) && nsfd_fuse(ssa) ? NSFD_OK : NSFD_NO_MEMORY;
}

void nsfd_ssa_free(nsfd_ssa *ssa) {
    for (int32_t r = 0; r < ssa->routine_count; r++) {
        free(ssa->routines[r].schedule);
        free(ssa->routines[r].code.instructions);
    }
    free(ssa->routines);
    free(ssa->storage);
}

static void add_passage(nsfd_program *program, nsfd_routine *routine) {
    routine->passage = program->passage_count++;
    program->passages[routine->passage] = (nsfd_passage){{routine}, .routine_count = 1};
}

static bool list_passages(nsfd_program *program) {
    add_passage(program, &program->per_member);
    add_passage(program, &program->per_size);
    for (int32_t r = 0; r < program->routine_count; r++)
        add_passage(program, &program->routines[r]);
    return (program->machines = NSFD_NEW(nsfd_machine, NSFD_WIDTHS));
}

int32_t nsfd_join(nsfd_program *program, const int *routines, int count, bool is_repeated) {
    nsfd_passage *passage = &program->passages[program->passage_count];
    *passage = (nsfd_passage){.routine_count = count, .is_repeated = is_repeated};
    for (int k = 0; k < count; k++)
        passage->routines[k] = &program->routines[routines[k]];
    return program->passage_count++;
}

nsfd_status nsfd_lower(const nsfd_graph *graph, const nsfd_assignment *assignments, int32_t count,
                       nsfd_program *program) {
    *program = (nsfd_program){0};
    nsfd_ssa ssa;
    nsfd_status status = nsfd_ssa_init(&ssa, graph, assignments, count);
    if (!status && !(nsfd_allocate(&ssa, program) && list_passages(program)))
        status = NSFD_NO_MEMORY;
    nsfd_ssa_free(&ssa);
    return status;
}

static bool is_among(const int32_t *registers, int32_t count, int32_t index) {
    for (int32_t k = 0; k < count; k++)
        if (registers[k] == index)
            return true;
    return false;
}

static bool call_reads(const nsfd_program *program, const nsfd_call *call, int32_t index) {
    bool may_be_first = call->matrix == NSFD_NO_MATRIX || index < program->parameters;
    return (may_be_first &&
            is_among(program->lists + call->operands[0], call->lengths[0], index)) ||
           is_among(program->lists + call->operands[1], call->lengths[1], index);
}

bool nsfd_reads(const nsfd_program *program, const nsfd_routine *routine, int32_t index) {
    for (size_t i = 0; i < routine->count; i++) {
        const int32_t *operand = routine->instructions[i].operand;
        nsfd_op op = (nsfd_op)routine->instructions[i].op;
        if (nsfd_is_array_operation(op) ? call_reads(program, &program->calls[operand[0]], index)
                                        : is_among(operand, nsfd_arity(op), index))
            return true;
    }
    return false;
}

static void free_routine(nsfd_routine *routine) {
    free(routine->instructions);
    free(routine->strips);
    free(routine->singles);
}

void nsfd_program_free(nsfd_program *program) {
    free_routine(&program->per_member);
    free_routine(&program->per_size);
    for (int32_t r = 0; r < program->routine_count; r++)
        free_routine(&program->routines[r]);
    free(program->routines);
    free(program->constants);
    free(program->tables);
    free(program->calls);
    free(program->matrices);
    free(program->lists);
    free(program->machines);
    *program = (nsfd_program){0};
}
