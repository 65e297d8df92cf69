/* Stage 2 of ssa.h. Fused opcodes save a dispatch, a store and a load each.
 *
 * A product keeps its own rounding under a subtraction: 1 - 0.1*10 must stay 0, and a single
 * rounding would make it negative. */
#include "array.h"
#include "program/ssa.h"

enum { MOST_TERMS = 6 };

/* Whether the operand at a position commutes with the next, so that either may be the inner one. */
typedef enum { ONLY, OR_NEXT } choice;

/* `outer`, whose operand at `position` is `inner`, becomes `fused` with inner's operands there. */
static const struct rule {
    nsfd_op outer;
    int position;
    choice choice;
    nsfd_op inner, fused;
} rules[] = {
    {NSFD_ADD, 0, OR_NEXT, NSFD_MUL, NSFD_MUL_ADD},
    {NSFD_ADD, 0, OR_NEXT, NSFD_ADD, NSFD_ADD3},
    {NSFD_ADD3, 0, OR_NEXT, NSFD_ADD, NSFD_ADD4},
    {NSFD_MUL, 0, OR_NEXT, NSFD_ADD, NSFD_ADD_MUL},
    {NSFD_MUL, 0, OR_NEXT, NSFD_MUL, NSFD_MUL3},
    {NSFD_MUL, 0, OR_NEXT, NSFD_SUB, NSFD_SUB_TIMES},
    {NSFD_MUL_ADD, 2, ONLY, NSFD_MUL, NSFD_DOT},
    {NSFD_MUL_ADD, 2, ONLY, NSFD_ADD, NSFD_MUL_ADD3},
    {NSFD_MUL_ADD3, 2, OR_NEXT, NSFD_MUL, NSFD_DOT_ADD},
    {NSFD_DOT_ADD, 4, ONLY, NSFD_MUL, NSFD_DOT3},
    {NSFD_SUB, 0, ONLY, NSFD_MUL, NSFD_MUL_SUB},
    {NSFD_SUB, 1, ONLY, NSFD_MUL, NSFD_SUB_MUL},
    {NSFD_SUB, 0, ONLY, NSFD_ADD, NSFD_ADD_SUB},
    {NSFD_SUB, 1, ONLY, NSFD_ADD, NSFD_SUB_ADD},
    {NSFD_MUL_SUB, 2, ONLY, NSFD_MUL, NSFD_CROSS},
    {NSFD_MUL_ADD, 0, OR_NEXT, NSFD_MUL, NSFD_MUL3_ADD},
    {NSFD_MUL_ADD, 0, OR_NEXT, NSFD_ADD, NSFD_ADD_MUL_ADD},
    {NSFD_ADD_MUL, 0, OR_NEXT, NSFD_MUL, NSFD_MUL_ADD_MUL},
    {NSFD_DIV, 0, ONLY, NSFD_ADD, NSFD_ADD_DIV},
    {NSFD_DIV, 0, ONLY, NSFD_MUL, NSFD_MUL_DIV},
    {NSFD_DIV, 1, ONLY, NSFD_ADD, NSFD_DIV_ADD},
    {NSFD_ADD_DIV, 0, OR_NEXT, NSFD_MUL, NSFD_MUL_ADD_DIV},
    {NSFD_ADD_DIV, 2, ONLY, NSFD_ADD, NSFD_ADD_DIV_ADD},
    {NSFD_LOWEST, 0, ONLY, NSFD_LOWEST, NSFD_LOWEST3},
    {NSFD_LOWEST3, 0, ONLY, NSFD_LOWEST, NSFD_LOWEST4},
};

static bool try_rule(const nsfd_graph *graph, const bool *absorbable, const struct rule *rule,
                     nsfd_instruction *instruction) {
    nsfd_instruction result = *instruction;
    int32_t *operand = result.operand;
    int position = rule->position;
    nsfd_node other = operand[position + 1];
    if (rule->choice == OR_NEXT && absorbable[other] && graph->nodes[other].op == rule->inner) {
        operand[position + 1] = operand[position];
        operand[position] = other;
    }
    const nsfd_vertex *inner = &graph->nodes[operand[position]];
    if (!absorbable[operand[position]] || inner->op != rule->inner)
        return false;
    for (int k = NSFD_MOST_OPERANDS - 1; k > position + 1; k--)
        operand[k] = operand[k - 1];
    operand[position] = inner->operand[0];
    operand[position + 1] = inner->operand[1];
    result.op = (int32_t)rule->fused;
    *instruction = result;
    return true;
}

static bool is_term(const nsfd_graph *graph, nsfd_node node) {
    const nsfd_vertex *vertex = &graph->nodes[node];
    return vertex->op == NSFD_MUL && graph->nodes[vertex->operand[0]].op == NSFD_CONSTANT;
}

/* Lists the pairs of a sum of constants times values, and counts them; 0 if it is no such sum. */
static int list_terms(const nsfd_graph *graph, const bool *absorbable, nsfd_node sum,
                      int32_t *pairs) {
    for (int count = 1; count < MOST_TERMS && graph->nodes[sum].op == NSFD_ADD; count++) {
        const nsfd_node *operand = graph->nodes[sum].operand;
        bool term_is_second = is_term(graph, operand[1]);
        nsfd_node term = term_is_second ? operand[1] : operand[0];
        sum = term_is_second ? operand[0] : operand[1];
        if (!is_term(graph, term) || !absorbable[term] || !absorbable[sum])
            return 0;
        memcpy(pairs + 2 * count - 2, graph->nodes[term].operand, 2 * sizeof *pairs);
        if (is_term(graph, sum)) {
            memcpy(pairs + 2 * count, graph->nodes[sum].operand, 2 * sizeof *pairs);
            return count + 1;
        }
    }
    return 0;
}

/* start + scaled, where `scaled` is a factor times such a sum. */
static bool try_stage(const nsfd_graph *graph, const bool *absorbable, nsfd_node scaled,
                      nsfd_node start, nsfd_instruction *result) {
    if (!absorbable[scaled] || graph->nodes[scaled].op != NSFD_MUL)
        return false;
    for (int k = 0; k < 2; k++) {
        nsfd_node sum = graph->nodes[scaled].operand[k],
                  factor = graph->nodes[scaled].operand[1 - k];
        int count = absorbable[sum] ? list_terms(graph, absorbable, sum, result->operand + 2) : 0;
        if (count) {
            result->op = NSFD_STAGE2 + count - 2;
            result->operand[0] = factor;
            result->operand[1] = start;
            return true;
        }
    }
    return false;
}

static bool try_combination(const nsfd_graph *graph, const bool *absorbable,
                            nsfd_instruction *addition) {
    nsfd_instruction result = {.op = NSFD_SUM6, .target = addition->target};
    nsfd_node a = addition->operand[0], b = addition->operand[1];
    bool found = list_terms(graph, absorbable, result.target, result.operand) == MOST_TERMS ||
                 try_stage(graph, absorbable, a, b, &result) ||
                 try_stage(graph, absorbable, b, a, &result);
    if (found)
        *addition = result;
    return found;
}

/* The node's instruction, with those operands merged into it that a fused opcode can take. */
static nsfd_instruction instruction_for(const nsfd_graph *graph, const bool *absorbable,
                                        nsfd_node node) {
    const nsfd_vertex *vertex = &graph->nodes[node];
    nsfd_instruction instruction = {
        vertex->op, node, {vertex->operand[0], vertex->operand[1], vertex->operand[2]}};
    if (instruction.op == NSFD_ADD && try_combination(graph, absorbable, &instruction))
        return instruction;
    /* A rule follows those that make its outer opcode, so one pass is enough. */
    for (size_t r = 0; r < sizeof rules / sizeof *rules; r++)
        if (instruction.op == (int32_t)rules[r].outer)
            try_rule(graph, absorbable, &rules[r], &instruction);
    return instruction;
}

/* The arrays are indexed by node, and hold for the routine in hand. */
typedef struct {
    const nsfd_ssa *ssa;
    int32_t *readers;
    bool *absorbable; /* computed in this routine, and needed by one reader alone */
    bool *needed;     /* as a result, or as an operand of an instruction that is already chosen */
} uses;

static void find_uses(const uses *u, const nsfd_ssa_routine *routine) {
    const nsfd_graph *graph = u->ssa->graph;
    size_t size = (size_t)graph->count;
    memset(u->readers, 0, size * sizeof *u->readers);
    memset(u->absorbable, false, size * sizeof *u->absorbable);
    memset(u->needed, false, size * sizeof *u->needed);
    for (int32_t i = 0; i < routine->assignment.count; i++)
        u->needed[routine->assignment.settings[i].value] = true;
    for (size_t i = routine->scheduled; i-- > 0;) {
        nsfd_node node = routine->schedule[i];
        const nsfd_vertex *vertex = &graph->nodes[node];
        if (u->ssa->storage[node] == NSFD_HOISTED)
            u->needed[node] = true;
        u->absorbable[node] = !u->needed[node] && u->readers[node] == 1;
        for (int k = 0; k < nsfd_arity((nsfd_op)vertex->op); k++)
            u->readers[vertex->operand[k]]++;
    }
}

static void reverse(nsfd_routine *code) {
    for (size_t i = 0; i < code->count / 2; i++) {
        nsfd_instruction early = code->instructions[i];
        code->instructions[i] = code->instructions[code->count - 1 - i];
        code->instructions[code->count - 1 - i] = early;
    }
}

/* Readers are chosen first, so a node that they have absorbed is never needed. */
static bool fuse_routine(const uses *u, nsfd_ssa_routine *routine) {
    find_uses(u, routine);
    for (size_t i = routine->scheduled; i-- > 0;) {
        if (!u->needed[routine->schedule[i]])
            continue;
        nsfd_instruction instruction =
            instruction_for(u->ssa->graph, u->absorbable, routine->schedule[i]);
        for (int k = 0; k < nsfd_arity((nsfd_op)instruction.op); k++)
            u->needed[instruction.operand[k]] = true;
        bool has_code = instruction.op != NSFD_LIST && instruction.op != NSFD_ELEMENT;
        if (has_code && !nsfd_emit(&routine->code, instruction))
            return false;
    }
    reverse(&routine->code);
    return true;
}

bool nsfd_fuse(nsfd_ssa *ssa) {
    int32_t size = ssa->graph->count;
    uses u = {ssa, NSFD_NEW(int32_t, size), NSFD_NEW(bool, size), NSFD_NEW(bool, size)};
    bool done = u.readers && u.absorbable && u.needed;
    for (int32_t r = 0; done && r < ssa->routine_count; r++)
        if (ssa->routines[r].scheduled)
            done = fuse_routine(&u, &ssa->routines[r]);
    free(u.readers);
    free(u.absorbable);
    free(u.needed);
    return done;
}
