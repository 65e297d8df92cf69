/* Fused opcodes save a dispatch, a store and a load each.
 *
 * A product is never fused into a subtraction: 1 - 0.1*10 must stay 0, and one rounding would make
 * it negative. */
#include "program/program.h"

enum { EITHER = -1 }; /* operand 0 or 1, where the two commute */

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
    {NSFD_MUL_ADD, 2, NSFD_MUL, NSFD_DOT},
    {NSFD_MUL_ADD, EITHER, NSFD_MUL, NSFD_MUL3_ADD},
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
    int position = rule->position == EITHER ? 0 : rule->position;
    if (rule->position == EITHER && absorbable[operand[1]] &&
        graph->nodes[operand[1]].op == rule->inner) {
        operand[0] = instruction->operand[1];
        operand[1] = instruction->operand[0];
    }
    const nsfd_vertex *inner = &graph->nodes[operand[position]];
    if (!absorbable[operand[position]] || inner->op != rule->inner)
        return false;
    for (int k = 3; k > position + 1; k--)
        operand[k] = operand[k - 1];
    operand[position] = inner->operand[0];
    operand[position + 1] = inner->operand[1];
    result.op = (int32_t)rule->fused;
    *instruction = result;
    return true;
}

void nsfd_fuse(const nsfd_graph *graph, const bool *absorbable, nsfd_instruction *instruction) {
    /* A rule follows those that make its outer opcode, so one pass is enough. */
    for (size_t r = 0; r < sizeof rules / sizeof *rules; r++)
        if (instruction->op == (int32_t)rules[r].outer)
            try_rule(graph, absorbable, &rules[r], instruction);
}
