/* From a graph to a register program.
 *
 * Take y = (x + phi*f) / (1 + phi*k). Hoisting sees that phi*f and 1 + phi*k change only with the
 * step size, and gives them registers r1 and r2 that `per_size` fills. Selection turns the rest
 * into the one instruction ADD_DIV x r1 r2. Allocation lets it write straight to x, which nothing
 * reads after it. */
#include "array.h"
#include "program/program.h"

enum { NO_REGISTER = -1, NEVER = -1, AT_END = INT32_MAX };

/* The arrays are indexed by node. */
typedef struct {
    const nsfd_graph *graph;
    nsfd_program *program;
    int32_t *home; /* the register that keeps a slot, constant or hoisted value for good */
    int32_t first_temporary;
    /* For the routine in hand. */
    int32_t *place;       /* the register that holds the node now */
    int32_t *last_reader; /* the node whose instruction reads it last */
    nsfd_node *slot_for;  /* a slot that it is assigned to, or NSFD_ZERO */
    int32_t *readers;
    bool *absorbable;
    int32_t *spare, spare_count, next_temporary;
} lowering;

static bool is_leaf(const nsfd_vertex *vertex) {
    return vertex->op >= NSFD_CONSTANT;
}

static bool computed_at(const lowering *l, nsfd_node node, nsfd_level level) {
    return !is_leaf(&l->graph->nodes[node]) && l->graph->nodes[node].level == level;
}

/* Gives a home to every slot, and to each value that something of a higher level reads. */
static void hoist(lowering *l, const nsfd_assignment *assignments, int32_t count) {
    const nsfd_graph *graph = l->graph;
    int32_t *read_at = l->readers; /* the highest level that reads the node, plus one */
    for (int32_t r = 0; r < count; r++)
        for (int32_t i = 0; i < assignments[r].count; i++)
            read_at[assignments[r].settings[i].value] = NSFD_PER_STEP + 1;
    for (nsfd_node node = graph->count - 1; node >= 0; node--) {
        const nsfd_vertex *vertex = &graph->nodes[node];
        for (int k = 0; read_at[node] && k < nsfd_arity((nsfd_op)vertex->op); k++)
            if (read_at[vertex->operand[k]] <= vertex->level)
                read_at[vertex->operand[k]] = vertex->level + 1;
    }
    int32_t next = graph->slots;
    for (nsfd_node node = 0; node < graph->count; node++) {
        const nsfd_vertex *vertex = &graph->nodes[node];
        l->home[node] = vertex->op == NSFD_SLOT ? nsfd_slot_index(graph, node) : NO_REGISTER;
        if (read_at[node] && vertex->level == NSFD_FIXED)
            l->home[node] = next++;
    }
    l->program->constant_count = next - graph->slots;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (l->home[node] == NO_REGISTER && read_at[node] > graph->nodes[node].level + 1)
            l->home[node] = next++;
    l->program->registers = l->first_temporary = next;
}

/* Marks what the routine must deliver: the assignment's values or, with none, the hoisted values.
 */
static void begin_routine(lowering *l, nsfd_level level, const nsfd_assignment *assignment) {
    for (nsfd_node node = 0; node < l->graph->count; node++) {
        bool hoisted = computed_at(l, node, level) && l->home[node] != NO_REGISTER;
        l->place[node] = l->home[node];
        l->last_reader[node] = hoisted ? AT_END : NEVER;
        l->slot_for[node] = NSFD_ZERO;
        l->readers[node] = 0;
    }
    for (int32_t i = 0; assignment && i < assignment->count; i++) {
        l->last_reader[assignment->settings[i].value] = AT_END;
        l->slot_for[assignment->settings[i].value] = assignment->settings[i].slot;
    }
    l->spare_count = 0;
    l->next_temporary = l->first_temporary;
}

static void find_absorbable(lowering *l, nsfd_level level) {
    for (nsfd_node node = l->graph->count - 1; node >= 0; node--) {
        bool delivered = l->last_reader[node] == AT_END, here = computed_at(l, node, level);
        l->absorbable[node] = here && !delivered && l->readers[node] == 1;
        for (int k = 0; here && (delivered || l->readers[node]) && k < 3; k++)
            l->readers[l->graph->nodes[node].operand[k]]++;
    }
}

static bool emit(nsfd_routine *routine, nsfd_instruction instruction) {
    if (!NSFD_RESERVE(routine->instructions, routine->capacity, routine->count + 1))
        return false;
    routine->instructions[routine->count++] = instruction;
    return true;
}

/* Chooses the instructions, last first, with nodes in place of registers; then reverses them. */
static bool select_instructions(lowering *l, nsfd_level level, nsfd_routine *routine) {
    for (nsfd_node node = l->graph->count - 1; node >= 0; node--) {
        if (!computed_at(l, node, level) || l->last_reader[node] == NEVER)
            continue;
        const nsfd_vertex *vertex = &l->graph->nodes[node];
        nsfd_instruction instruction = {
            vertex->op, node, {vertex->operand[0], vertex->operand[1], vertex->operand[2]}};
        nsfd_fuse(l->graph, l->absorbable, &instruction);
        for (int k = 0; k < nsfd_arity((nsfd_op)instruction.op); k++)
            if (l->last_reader[instruction.operand[k]] == NEVER)
                l->last_reader[instruction.operand[k]] = node;
        if (!emit(routine, instruction))
            return false;
    }
    for (size_t i = 0; i < routine->count / 2; i++) {
        nsfd_instruction early = routine->instructions[i];
        routine->instructions[i] = routine->instructions[routine->count - 1 - i];
        routine->instructions[routine->count - 1 - i] = early;
    }
    return true;
}

static int32_t take_temporary(lowering *l) {
    if (l->spare_count)
        return l->spare[--l->spare_count];
    if (l->next_temporary == l->program->registers)
        l->program->registers++;
    return l->next_temporary++;
}

/* A lane reads its operands before it writes, so a target may be an operand's register. */
static void allocate_registers(lowering *l, nsfd_instruction *instruction) {
    nsfd_node node = instruction->target, slot = l->slot_for[node];
    for (int k = 0; k < nsfd_arity((nsfd_op)instruction->op); k++) {
        nsfd_node operand = instruction->operand[k];
        instruction->operand[k] = l->place[operand];
        if (l->last_reader[operand] == node && l->place[operand] >= l->first_temporary) {
            l->spare[l->spare_count++] = l->place[operand];
            l->last_reader[operand] = NEVER;
        }
    }
    if (l->place[node] == NO_REGISTER)
        l->place[node] = slot && l->last_reader[slot] <= node ? l->home[slot] : take_temporary(l);
    instruction->target = l->place[node];
}

static bool emit_copy(nsfd_routine *routine, int32_t target, int32_t source) {
    return target == source || emit(routine, (nsfd_instruction){NSFD_COPY, target, {source}});
}

/* Moves the values that could not be computed in their slots. */
static bool deliver(lowering *l, const nsfd_assignment *assignment, nsfd_routine *routine) {
    for (int32_t i = 0; i < assignment->count; i++) {
        nsfd_node slot = assignment->settings[i].slot;
        if (l->last_reader[slot] != AT_END || assignment->settings[i].value == slot)
            continue;
        l->place[slot] = take_temporary(l); /* its old value is assigned to another slot */
        if (!emit_copy(routine, l->place[slot], l->home[slot]))
            return false;
    }
    for (int32_t i = 0; i < assignment->count; i++)
        if (!emit_copy(routine, l->home[assignment->settings[i].slot],
                       l->place[assignment->settings[i].value]))
            return false;
    return true;
}

static bool lower_routine(lowering *l, nsfd_level level, const nsfd_assignment *assignment,
                          nsfd_routine *routine) {
    if (assignment && !assignment->count)
        return true;
    begin_routine(l, level, assignment);
    find_absorbable(l, level);
    if (!select_instructions(l, level, routine))
        return false;
    for (size_t i = 0; i < routine->count; i++)
        allocate_registers(l, &routine->instructions[i]);
    return !assignment || deliver(l, assignment, routine);
}

static bool keep_constants(const lowering *l) {
    const nsfd_graph *graph = l->graph;
    nsfd_program *program = l->program;
    program->constants = NSFD_NEW(double, program->constant_count);
    program->tables = NSFD_NEW(double, graph->table_size);
    if (!program->constants || !program->tables)
        return false;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (graph->nodes[node].level == NSFD_FIXED && l->home[node] != NO_REGISTER)
            program->constants[l->home[node] - graph->slots] = graph->nodes[node].value;
    if (graph->table_size)
        memcpy(program->tables, graph->tables, graph->table_size * sizeof(double));
    return true;
}

static bool lower_all(lowering *l, const nsfd_assignment *assignments, int32_t count) {
    nsfd_program *program = l->program;
    program->routine_count = count;
    hoist(l, assignments, count);
    bool done = keep_constants(l) &&
                lower_routine(l, NSFD_PER_MEMBER, NULL, &program->per_member) &&
                lower_routine(l, NSFD_PER_SIZE, NULL, &program->per_size);
    for (int32_t r = 0; done && r < count; r++)
        done = lower_routine(l, NSFD_PER_STEP, &assignments[r], &program->routines[r]);
    return done;
}

void nsfd_assign(nsfd_graph *graph, nsfd_assignment *assignment, nsfd_node slot, nsfd_node value) {
    if (NSFD_RESERVE(assignment->settings, assignment->capacity, assignment->count + 1))
        assignment->settings[assignment->count++] = (nsfd_setting){slot, value};
    else
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
}

nsfd_status nsfd_lower(const nsfd_graph *graph, const nsfd_assignment *assignments, int32_t count,
                       nsfd_program *program) {
    *program = (nsfd_program){.slots = graph->slots};
    if (graph->status)
        return graph->status;
    size_t size = (size_t)graph->count;
    int32_t *scratch = NSFD_NEW(int32_t, 6 * size);
    bool *absorbable = NSFD_NEW(bool, size);
    program->routines = NSFD_NEW(nsfd_routine, count);
    bool done = scratch && absorbable && program->routines;
    if (done) {
        lowering l = {.graph = graph,
                      .program = program,
                      .home = scratch,
                      .place = scratch + size,
                      .last_reader = scratch + 2 * size,
                      .slot_for = scratch + 3 * size,
                      .readers = scratch + 4 * size,
                      .spare = scratch + 5 * size,
                      .absorbable = absorbable};
        done = lower_all(&l, assignments, count);
    }
    free(scratch);
    free(absorbable);
    return done ? NSFD_OK : NSFD_NO_MEMORY;
}

void nsfd_program_free(nsfd_program *program) {
    free(program->per_member.instructions);
    free(program->per_size.instructions);
    for (int32_t r = 0; r < program->routine_count; r++)
        free(program->routines[r].instructions);
    free(program->routines);
    free(program->constants);
    free(program->tables);
    *program = (nsfd_program){0};
}
