/* Stage 3 of ssa.h: registers for the interpreter, by one scan of each routine. */
#include "array.h"
#include "program/ssa.h"

enum { NO_REGISTER = -1, NEVER = -1, AT_END = INT32_MAX };

/* The arrays but `spare` are indexed by node. */
typedef struct {
    const nsfd_ssa *ssa;
    nsfd_program *program;
    int32_t *home; /* the register that keeps a slot, constant or hoisted value for good */
    int32_t first_temporary;
    /* For the routine in hand. */
    int32_t *place;       /* the register that holds the node now */
    int32_t *last_reader; /* the node whose instruction reads it last */
    nsfd_node *slot_for;  /* a slot that it is assigned to, or NSFD_ZERO */
    int32_t *spare, spare_count, next_temporary;
} allocator;

static void give_homes(allocator *a) {
    const nsfd_graph *graph = a->ssa->graph;
    const uint8_t *storage = a->ssa->storage;
    int32_t next = graph->slots;
    for (nsfd_node node = 0; node < graph->count; node++) {
        a->home[node] = NO_REGISTER;
        if (storage[node] == NSFD_IN_SLOT)
            a->home[node] = nsfd_slot_index(graph, node);
        else if (storage[node] == NSFD_IN_CONSTANT)
            a->home[node] = next++;
    }
    a->program->constant_count = next - graph->slots;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (storage[node] == NSFD_HOISTED)
            a->home[node] = next++;
    a->program->registers = a->first_temporary = next;
}

static bool keep_constants(const allocator *a) {
    const nsfd_graph *graph = a->ssa->graph;
    nsfd_program *program = a->program;
    program->constants = NSFD_NEW(double, program->constant_count);
    program->tables = NSFD_NEW(double, graph->table_size);
    if (!program->constants || !program->tables)
        return false;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (a->ssa->storage[node] == NSFD_IN_CONSTANT)
            program->constants[a->home[node] - graph->slots] = graph->nodes[node].value;
    if (graph->table_size)
        memcpy(program->tables, graph->tables, graph->table_size * sizeof(double));
    return true;
}

static void begin_routine(allocator *a, const nsfd_ssa_routine *source) {
    for (nsfd_node node = 0; node < a->ssa->graph->count; node++) {
        a->place[node] = a->home[node];
        a->last_reader[node] = NEVER;
        a->slot_for[node] = NSFD_ZERO;
    }
    for (size_t i = 0; i < source->code.count; i++) {
        const nsfd_instruction *instruction = &source->code.instructions[i];
        for (int k = 0; k < nsfd_arity((nsfd_op)instruction->op); k++)
            a->last_reader[instruction->operand[k]] = instruction->target;
    }
    for (int32_t i = 0; i < source->assignment.count; i++) {
        nsfd_setting setting = source->assignment.settings[i];
        a->last_reader[setting.value] = AT_END;
        a->slot_for[setting.value] = setting.slot;
    }
    a->spare_count = 0;
    a->next_temporary = a->first_temporary;
}

static int32_t take_temporary(allocator *a) {
    if (a->spare_count)
        return a->spare[--a->spare_count];
    if (a->next_temporary == a->program->registers)
        a->program->registers++;
    return a->next_temporary++;
}

/* A lane reads its operands before it writes, so a target may be an operand's register. */
static nsfd_instruction in_registers(allocator *a, nsfd_instruction instruction) {
    nsfd_node node = instruction.target, slot = a->slot_for[node];
    for (int k = 0; k < nsfd_arity((nsfd_op)instruction.op); k++) {
        nsfd_node operand = instruction.operand[k];
        instruction.operand[k] = a->place[operand];
        if (a->last_reader[operand] == node && a->place[operand] >= a->first_temporary) {
            a->spare[a->spare_count++] = a->place[operand];
            a->last_reader[operand] = NEVER;
        }
    }
    if (a->place[node] == NO_REGISTER) {
        bool slot_is_free = slot != NSFD_ZERO && a->last_reader[slot] <= node;
        a->place[node] = slot_is_free ? a->home[slot] : take_temporary(a);
    }
    instruction.target = a->place[node];
    return instruction;
}

static bool emit_copy(nsfd_routine *routine, int32_t target, int32_t source) {
    return target == source || nsfd_emit(routine, (nsfd_instruction){NSFD_COPY, target, {source}});
}

/* Moves the values that could not be computed in their slots. */
static bool deliver(allocator *a, const nsfd_assignment *assignment, nsfd_routine *routine) {
    for (int32_t i = 0; i < assignment->count; i++) {
        nsfd_node slot = assignment->settings[i].slot;
        if (a->last_reader[slot] != AT_END || assignment->settings[i].value == slot)
            continue;
        a->place[slot] = take_temporary(a); /* its old value is assigned to another slot */
        if (!emit_copy(routine, a->place[slot], a->home[slot]))
            return false;
    }
    for (int32_t i = 0; i < assignment->count; i++)
        if (!emit_copy(routine, a->home[assignment->settings[i].slot],
                       a->place[assignment->settings[i].value]))
            return false;
    return true;
}

static bool allocate_routine(allocator *a, int32_t index, nsfd_routine *routine) {
    const nsfd_ssa_routine *source = &a->ssa->routines[index];
    if (!source->code.count && !source->assignment.count)
        return true;
    begin_routine(a, source);
    for (size_t i = 0; i < source->code.count; i++)
        if (!nsfd_emit(routine, in_registers(a, source->code.instructions[i])))
            return false;
    return deliver(a, &source->assignment, routine);
}

bool nsfd_allocate(const nsfd_ssa *ssa, nsfd_program *program) {
    size_t size = (size_t)ssa->graph->count;
    int32_t count = ssa->routine_count - NSFD_SSA_FIRST_ASSIGNMENT;
    int32_t *scratch = NSFD_NEW(int32_t, 5 * size);
    *program =
        (nsfd_program){.slots = ssa->graph->slots, .routines = NSFD_NEW(nsfd_routine, count)};
    bool done = scratch && program->routines;
    if (done) {
        allocator a = {.ssa = ssa,
                       .program = program,
                       .home = scratch,
                       .place = scratch + size,
                       .last_reader = scratch + 2 * size,
                       .slot_for = scratch + 3 * size,
                       .spare = scratch + 4 * size};
        program->routine_count = count;
        give_homes(&a);
        done = keep_constants(&a) &&
               allocate_routine(&a, NSFD_SSA_PER_MEMBER, &program->per_member) &&
               allocate_routine(&a, NSFD_SSA_PER_SIZE, &program->per_size);
        for (int32_t r = 0; done && r < count; r++)
            done = allocate_routine(&a, NSFD_SSA_FIRST_ASSIGNMENT + r, &program->routines[r]);
    }
    free(scratch);
    return done;
}
