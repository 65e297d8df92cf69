#include "program/strips.h"

#include "array.h"

enum { SHORTEST_STRIP = 2 * NSFD_STRIP_GROUP };

typedef struct {
    int32_t depth, op, position;
} rank;

static int by_rank(const void *first, const void *second) {
    const rank *a = first, *b = second;
    if (a->depth != b->depth)
        return a->depth - b->depth;
    return a->op != b->op ? a->op - b->op : a->position - b->position;
}

static int32_t deepest(const int32_t *depth, const nsfd_node *nodes, int count) {
    int32_t most = 0;
    for (int k = 0; k < count; k++)
        most = depth[nodes[k]] > most ? depth[nodes[k]] : most;
    return most;
}

/* A list or an element has no instruction, and is as deep as its operands. */
static void find_ranks(const nsfd_graph *graph, const nsfd_ssa_routine *routine, int32_t *depth,
                       rank *ranks) {
    size_t next = 0;
    for (size_t i = 0; i < routine->scheduled && next < routine->code.count; i++) {
        nsfd_node node = routine->schedule[i];
        const nsfd_instruction *instruction = &routine->code.instructions[next];
        if (instruction->target != node) {
            depth[node] = deepest(depth, graph->nodes[node].operand, 3);
            continue;
        }
        depth[node] =
            1 + deepest(depth, instruction->operand, nsfd_arity((nsfd_op)instruction->op));
        ranks[next] = (rank){depth[node], instruction->op, (int32_t)next};
        next++;
    }
}

nsfd_instruction *nsfd_in_layers(const nsfd_graph *graph, const nsfd_ssa_routine *routine) {
    size_t count = routine->code.count;
    int32_t *depth = NSFD_NEW(int32_t, graph->count);
    rank *ranks = NSFD_NEW(rank, count);
    nsfd_instruction *layers = depth && ranks ? NSFD_NEW(nsfd_instruction, count) : NULL;
    if (layers) {
        find_ranks(graph, routine, depth, ranks);
        qsort(ranks, count, sizeof *ranks, by_rank);
        for (size_t i = 0; i < count; i++)
            layers[i] = routine->code.instructions[ranks[i].position];
    }
    free(depth);
    free(ranks);
    return layers;
}

static bool has_strip_kernel(nsfd_op op) {
    enum { INLINE = true, WEIGHTED = true, SERIES = false, CALL = false, PAST = false };
#define X(id, name, arity, kind, formula) kind,
    static const bool by_opcode[NSFD_SLOT + 1] = {NSFD_OPCODES(X)};
#undef X
    return by_opcode[op];
}

/* Whether first[n] is `first` moved on by n registers, and independent of those between. */
static bool continues(const nsfd_instruction *first, int32_t n, uint32_t moving) {
    if (first[n].op != first->op || first[n].target != first->target + n)
        return false;
    for (int k = 0; k < nsfd_arity((nsfd_op)first->op); k++) {
        int32_t start = first->operand[k], end = moving >> k & 1 ? start + n : start;
        bool is_apart = end < first->target || start > first[n].target;
        bool is_in_place = start == first->target && end == first[n].target;
        if (first[n].operand[k] != end || !(is_apart || is_in_place))
            return false;
    }
    return true;
}

/* Its length is 0 if there is none. */
static nsfd_strip strip_at(const nsfd_program *program, const nsfd_instruction *first,
                           size_t available) {
    nsfd_strip strip = {.first = *first};
    if (available < SHORTEST_STRIP || !has_strip_kernel((nsfd_op)first->op))
        return strip;
    for (int k = 0; k < nsfd_arity((nsfd_op)first->op); k++) {
        int32_t constant = first->operand[k] - program->slots;
        bool is_weight =
            first->op >= NSFD_STAGE2 && constant >= 0 && constant < program->constant_count;
        if (first[1].operand[k] == first->operand[k] + 1 && !is_weight)
            strip.moving |= 1u << k;
    }
    int32_t length = 1;
    while ((size_t)length < available && continues(first, length, strip.moving))
        length++;
    strip.length = length < SHORTEST_STRIP ? 0 : length - length % NSFD_STRIP_GROUP;
    return strip;
}

static void drop_strips(nsfd_routine *routine) {
    free(routine->strips);
    free(routine->singles);
    routine->strips = NULL;
    routine->singles = NULL;
    routine->strip_count = 0;
}

/* The singles move up in place. */
bool nsfd_find_strips(const nsfd_program *program, nsfd_routine layered, nsfd_routine *routine) {
    size_t capacity = 0, singles = 0, assigned = 0;
    routine->singles = layered.instructions;
    for (size_t i = 0; i <= layered.count;) {
        bool is_end = i == layered.count;
        nsfd_strip strip = {0};
        if (!is_end)
            strip = strip_at(program, layered.instructions + i, layered.count - i);
        if (!strip.length && !is_end) {
            routine->singles[singles++] = layered.instructions[i++];
            continue;
        }
        if (!NSFD_RESERVE(routine->strips, capacity, routine->strip_count + 1))
            return false;
        strip.singles_before = singles - assigned;
        assigned = singles;
        routine->strips[routine->strip_count++] = strip;
        i += is_end ? 1 : (size_t)strip.length;
    }
    if (2 * singles > routine->count && routine->count < NSFD_LONG_ROUTINE) {
        drop_strips(routine);
        return true;
    }
    nsfd_instruction *kept = realloc(routine->singles, (singles + 1) * sizeof *kept);
    routine->singles = kept ? kept : routine->singles;
    return kept;
}
