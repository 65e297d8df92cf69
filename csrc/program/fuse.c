/* Fused opcodes save a dispatch, a store and a load each.
 *
 * A product keeps its own rounding under a subtraction: 1 - 0.1*10 must stay 0, and a single
 * rounding would make it negative. */
#include "program/program.h"

enum { MOST_TERMS = 6 };
enum { EITHER = 8 }; /* added to a position whose operand commutes with the next */

/* `outer`, whose operand at `position` is `inner`, becomes `fused` with inner's operands there. */
static const struct rule {
    nsfd_op outer;
    int position;
    nsfd_op inner, fused;
} rules[] = {
    {NSFD_ADD, EITHER, NSFD_MUL, NSFD_MUL_ADD},
    {NSFD_ADD, EITHER, NSFD_ADD, NSFD_ADD3},
    {NSFD_ADD3, EITHER, NSFD_ADD, NSFD_ADD4},
    {NSFD_MUL, EITHER, NSFD_ADD, NSFD_ADD_MUL},
    {NSFD_MUL, EITHER, NSFD_MUL, NSFD_MUL3},
    {NSFD_MUL, EITHER, NSFD_SUB, NSFD_SUB_TIMES},
    {NSFD_MUL_ADD, 2, NSFD_MUL, NSFD_DOT},
    {NSFD_MUL_ADD, 2, NSFD_ADD, NSFD_MUL_ADD3},
    {NSFD_MUL_ADD3, 2 + EITHER, NSFD_MUL, NSFD_DOT_ADD},
    {NSFD_DOT_ADD, 4, NSFD_MUL, NSFD_DOT3},
    {NSFD_SUB, 0, NSFD_MUL, NSFD_MUL_SUB},
    {NSFD_SUB, 1, NSFD_MUL, NSFD_SUB_MUL},
    {NSFD_SUB, 0, NSFD_ADD, NSFD_ADD_SUB},
    {NSFD_SUB, 1, NSFD_ADD, NSFD_SUB_ADD},
    {NSFD_MUL_SUB, 2, NSFD_MUL, NSFD_CROSS},
    {NSFD_MUL_ADD, EITHER, NSFD_MUL, NSFD_MUL3_ADD},
    {NSFD_MUL_ADD, EITHER, NSFD_ADD, NSFD_ADD_MUL_ADD},
    {NSFD_ADD_MUL, EITHER, NSFD_MUL, NSFD_MUL_ADD_MUL},
    {NSFD_DIV, 0, NSFD_ADD, NSFD_ADD_DIV},
    {NSFD_DIV, 0, NSFD_MUL, NSFD_MUL_DIV},
    {NSFD_DIV, 1, NSFD_ADD, NSFD_DIV_ADD},
    {NSFD_ADD_DIV, EITHER, NSFD_MUL, NSFD_MUL_ADD_DIV},
    {NSFD_ADD_DIV, 2, NSFD_ADD, NSFD_ADD_DIV_ADD},
    {NSFD_LOWEST, 0, NSFD_LOWEST, NSFD_LOWEST3},
    {NSFD_LOWEST3, 0, NSFD_LOWEST, NSFD_LOWEST4},
};

static bool try_rule(const nsfd_graph *graph, const bool *absorbable, const struct rule *rule,
                     nsfd_instruction *instruction) {
    nsfd_instruction result = *instruction;
    int32_t *operand = result.operand;
    int position = rule->position % EITHER;
    nsfd_node other = operand[position + 1];
    if (rule->position >= EITHER && absorbable[other] && graph->nodes[other].op == rule->inner) {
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
        int side = is_term(graph, operand[1]);
        sum = operand[!side];
        if (!is_term(graph, operand[side]) || !absorbable[operand[side]] || !absorbable[sum])
            return 0;
        memcpy(pairs + 2 * count - 2, graph->nodes[operand[side]].operand, 2 * sizeof *pairs);
        if (is_term(graph, sum)) {
            memcpy(pairs + 2 * count, graph->nodes[sum].operand, 2 * sizeof *pairs);
            return count + 1;
        }
    }
    return 0;
}

static bool try_combination(const nsfd_graph *graph, const bool *absorbable,
                            nsfd_instruction *instruction) {
    nsfd_instruction result = {.op = NSFD_SUM6, .target = instruction->target};
    bool found = list_terms(graph, absorbable, result.target, result.operand) == MOST_TERMS;
    for (int k = 0; !found && k < 4; k++) {
        nsfd_node scaled = instruction->operand[k / 2], sum = graph->nodes[scaled].operand[k % 2];
        if (!absorbable[scaled] || graph->nodes[scaled].op != NSFD_MUL || !absorbable[sum])
            continue;
        int count = list_terms(graph, absorbable, sum, result.operand + 2);
        result.op = NSFD_STAGE2 + count - 2;
        result.operand[0] = graph->nodes[scaled].operand[!(k % 2)];
        result.operand[1] = instruction->operand[!(k / 2)];
        found = count;
    }
    if (found)
        *instruction = result;
    return found;
}

void nsfd_fuse(const nsfd_graph *graph, const bool *absorbable, nsfd_instruction *instruction) {
    if (instruction->op == NSFD_ADD && try_combination(graph, absorbable, instruction))
        return;
    /* A rule follows those that make its outer opcode, so one pass is enough. */
    for (size_t r = 0; r < sizeof rules / sizeof *rules; r++)
        if (instruction->op == (int32_t)rules[r].outer)
            try_rule(graph, absorbable, &rules[r], instruction);
}
