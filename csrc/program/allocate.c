/* Stage 3 of ssa.h: registers for the interpreter, by one scan of each routine. */
#include "array.h"
#include "graph/arrays.h"
#include "program/strips.h"

enum { NO_REGISTER = -1, NEVER = -1, AT_END = INT32_MAX };
enum { ITEMS_PER_INSTRUCTION = 8 }; /* of a call, in about the same time */
/* Below these, a model has too few strata for strips to pay. */
enum { LEAST_STATES_FOR_STRIPS = 24, LEAST_CODE_FOR_STRIPS = 48 };

/* The arrays but `spare` are indexed by node. */
typedef struct {
    const nsfd_ssa *ssa;
    nsfd_program *program;
    int32_t *home; /* the register that keeps a slot, constant or hoisted value for good */
    int32_t first_temporary;
    /* For the routine in hand. */
    bool
        is_layered; /* for strips: the code is not in the nodes' order, and no register is reused */
    int32_t *place; /* the register that holds the node now */
    int32_t *last_reader; /* the node whose instruction reads it last */
    nsfd_node *slot_for;  /* a slot that it is assigned to, or NSFD_ZERO */
    int32_t *spare, spare_count, next_temporary;
    size_t listed, list_capacity, call_capacity, matrix_capacity;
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
    a->program->registers = a->program->first_temporary = a->first_temporary = next;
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

/* A list is read item by item, unless its items outlast the routine unchanged, as a matrix does. */
static void note_read(allocator *a, nsfd_node node, nsfd_node reader, nsfd_level level) {
    const nsfd_vertex *vertex = &a->ssa->graph->nodes[node];
    if (vertex->op != NSFD_LIST)
        a->last_reader[node] = reader;
    else if (vertex->level > NSFD_PER_MEMBER || level == NSFD_PER_MEMBER)
        for (int k = 0; k < 3; k++)
            note_read(a, vertex->operand[k], reader, level);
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
            note_read(a, instruction->operand[k], instruction->target, source->level);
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
    if (a->is_layered)
        return a->next_temporary++;
    if (a->spare_count)
        return a->spare[--a->spare_count];
    if (a->next_temporary == a->program->registers)
        a->program->registers++;
    return a->next_temporary++;
}

static void release_if_last(allocator *a, nsfd_node operand, nsfd_node reader) {
    if (a->last_reader[operand] == reader && a->place[operand] >= a->first_temporary) {
        a->spare[a->spare_count++] = a->place[operand];
        a->last_reader[operand] = NEVER;
    }
}

/* A lane reads its operands before it writes, so a target may be an operand's register. */
static nsfd_instruction in_registers(allocator *a, nsfd_instruction instruction) {
    nsfd_node node = instruction.target, slot = a->slot_for[node];
    for (int k = 0; k < nsfd_arity((nsfd_op)instruction.op); k++) {
        nsfd_node operand = instruction.operand[k];
        instruction.operand[k] = a->place[operand];
        release_if_last(a, operand, node);
    }
    if (a->place[node] == NO_REGISTER) {
        int32_t reader = a->last_reader[slot];
        bool is_read_later = a->is_layered ? reader != NEVER && reader != node : reader > node;
        bool slot_is_free = slot != NSFD_ZERO && !is_read_later;
        a->place[node] = slot_is_free ? a->home[slot] : take_temporary(a);
    }
    instruction.target = a->place[node];
    return instruction;
}

/* Room for `count` more registers in the program's lists, from `start` on; NULL if memory is out.
 */
static int32_t *extend_lists(allocator *a, int32_t count, size_t *start) {
    *start = a->listed;
    a->listed += (size_t)count;
    return NSFD_RESERVE(a->program->lists, a->list_capacity, a->listed + 1)
               ? a->program->lists + *start
               : NULL;
}

static bool list_operands(allocator *a, nsfd_node operation, int side, nsfd_call *call) {
    const nsfd_graph *graph = a->ssa->graph;
    int32_t *items = extend_lists(a, call->lengths[side], &call->operands[side]);
    if (!items)
        return false;
    nsfd_read_list(graph, graph->nodes[operation].operand[side], call->lengths[side], items);
    for (int32_t k = 0; k < call->lengths[side]; k++) {
        release_if_last(a, items[k], operation);
        items[k] = a->place[items[k]];
    }
    return true;
}

/* A matrix of parameters is listed once, for all the contractions with it. */
static bool list_matrix(allocator *a, nsfd_node operation, nsfd_call *call) {
    nsfd_program *program = a->program;
    nsfd_node list = a->ssa->graph->nodes[operation].operand[0];
    for (int32_t m = 0; m < program->matrix_count; m++) {
        const nsfd_matrix *known = &program->matrices[m];
        if (known->list == list && known->rows == call->result_count &&
            known->columns == call->lengths[1]) {
            call->matrix = m;
            call->operands[0] = known->entries;
            return true;
        }
    }
    if (!list_operands(a, operation, 0, call))
        return false;
    for (size_t k = call->operands[0]; k < a->listed; k++)
        if (program->lists[k] >= program->parameters)
            return true;
    if (!NSFD_RESERVE(program->matrices, a->matrix_capacity, program->matrix_count + 1))
        return false;
    call->matrix = program->matrix_count++;
    program->matrices[call->matrix] =
        (nsfd_matrix){call->operands[0], call->result_count, call->lengths[1], list};
    return true;
}

/* The results get their registers before any operand gives up its own. */
static bool emit_call(allocator *a, nsfd_instruction source, nsfd_routine *routine) {
    const nsfd_graph *graph = a->ssa->graph;
    nsfd_program *program = a->program;
    nsfd_node operation = source.target, layout = source.operand[2];
    nsfd_call call = {.lengths = {nsfd_layout_entry(graph, layout, NSFD_FIRST_LENGTH),
                                  nsfd_layout_entry(graph, layout, NSFD_SECOND_LENGTH)},
                      .result_count = nsfd_layout_entry(graph, layout, NSFD_RESULT_COUNT),
                      .layout = (size_t)graph->nodes[layout].value + 1,
                      .matrix = NSFD_NO_MATRIX};
    int32_t *results = extend_lists(a, call.result_count, &call.results);
    if (!results)
        return false;
    for (int32_t k = 0; k < call.result_count; k++) {
        int32_t *place = &a->place[nsfd_element(operation, k)];
        results[k] = *place = *place == NO_REGISTER ? take_temporary(a) : *place;
    }
    for (int32_t k = 0; k < call.result_count; k++)
        release_if_last(a, nsfd_element(operation, k), NEVER);
    bool listed = source.op == NSFD_CONTRACT ? list_matrix(a, operation, &call)
                                             : list_operands(a, operation, 0, &call);
    if (!listed || !list_operands(a, operation, 1, &call) ||
        !NSFD_RESERVE(program->calls, a->call_capacity, program->call_count + 1))
        return false;
    size_t scratch = (size_t)nsfd_layout_entry(graph, layout, NSFD_SCRATCH_LENGTH);
    if (scratch > program->scratch)
        program->scratch = scratch;
    routine->work_in_calls += (size_t)call.lengths[0] / ITEMS_PER_INSTRUCTION;
    program->calls[program->call_count] = call;
    return nsfd_emit(routine, (nsfd_instruction){source.op, 0, {program->call_count++}});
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

static bool allocate_code(allocator *a, const nsfd_ssa_routine *source, nsfd_routine *routine) {
    begin_routine(a, source);
    for (size_t i = 0; i < source->code.count; i++) {
        nsfd_instruction instruction = source->code.instructions[i];
        if (nsfd_is_array_operation((nsfd_op)instruction.op)
                ? !emit_call(a, instruction, routine)
                : !nsfd_emit(routine, in_registers(a, instruction)))
            return false;
    }
    return deliver(a, &source->assignment, routine);
}

static bool allocate_strips(allocator *a, nsfd_ssa_routine source, nsfd_routine *routine) {
    nsfd_routine layered = {0};
    source.code.instructions = nsfd_in_layers(a->ssa->graph, &source);
    a->is_layered = true;
    bool done = source.code.instructions && allocate_code(a, &source, &layered);
    a->is_layered = false;
    free(source.code.instructions);
    if (!done)
        free(layered.instructions);
    if (!done || !nsfd_find_strips(a->program, layered, routine))
        return false;
    if (routine->strips && a->next_temporary > a->program->strip_registers)
        a->program->strip_registers = a->next_temporary;
    return true;
}

static bool allocate_routine(allocator *a, int32_t index, nsfd_routine *routine) {
    const nsfd_ssa_routine *source = &a->ssa->routines[index];
    if (!source->code.count && !source->assignment.count)
        return true;
    if (!allocate_code(a, source, routine))
        return false;
    bool may_have_strips = a->ssa->graph->states >= LEAST_STATES_FOR_STRIPS &&
                           source->level == NSFD_PER_STEP &&
                           routine->count >= LEAST_CODE_FOR_STRIPS;
    bool is_long = source->level != NSFD_PER_MEMBER && routine->count >= NSFD_LONG_ROUTINE;
    return !(may_have_strips || is_long) || allocate_strips(a, *source, routine);
}

bool nsfd_allocate(const nsfd_ssa *ssa, nsfd_program *program) {
    size_t size = (size_t)ssa->graph->count;
    int32_t count = ssa->routine_count - NSFD_SSA_FIRST_ASSIGNMENT;
    int32_t *scratch = NSFD_NEW(int32_t, 5 * size);
    *program = (nsfd_program){.parameters = ssa->graph->parameters,
                              .slots = ssa->graph->slots,
                              .routines = NSFD_NEW(nsfd_routine, count)};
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
