/* The degree of each node as a polynomial in some slots. */
#include "array.h"
#include "graph/graph.h"

/* The switch has no default, so an opcode without a rule does not compile. */
#pragma GCC diagnostic error "-Wswitch"

enum { OTHER = 3 };

static uint8_t larger(uint8_t a, uint8_t b) {
    return a > b ? a : b;
}

static uint8_t degree_of(const nsfd_vertex *vertex, const uint8_t *degree) {
    uint8_t a = degree[vertex->operand[0]], b = degree[vertex->operand[1]],
            c = degree[vertex->operand[2]];
    switch ((nsfd_op)vertex->op) {
    case NSFD_ADD:
    case NSFD_SUB:
        return larger(a, b);
    case NSFD_LIST:
    case NSFD_ELEMENT:
        return larger(a, larger(b, c));
    case NSFD_MUL:
    case NSFD_CONTRACT:
        return a + b < OTHER ? (uint8_t)(a + b) : OTHER;
    case NSFD_DIV:
    case NSFD_SAFE_DIV:
        return b ? OTHER : a;
    case NSFD_SELECT:
        return a ? OTHER : larger(b, c);
    case NSFD_NONZERO:
    case NSFD_SNAP:
    case NSFD_MIN:
    case NSFD_MAX:
    case NSFD_LOWEST:
    case NSFD_ABS:
    case NSFD_SQRT:
    case NSFD_POW:
    case NSFD_EXP:
    case NSFD_EXPM1:
    case NSFD_LOG:
    case NSFD_LOG1P:
    case NSFD_SIN:
    case NSFD_COS:
    case NSFD_TANH:
    case NSFD_ATAN:
    case NSFD_PAST:
    NSFD_CASES_OF_PAST_RATES:
    NSFD_CASES_OF_STEP_FUNCTIONS:
    NSFD_CASES_OF_LINEAR_SOLVES:
    NSFD_CASES_OF_STEP_CONTROL:
    NSFD_CASES_OF_NO_OPERATION:
        break;
    }
    return a || b || c ? OTHER : 0;
}

uint8_t *nsfd_degrees(nsfd_graph *graph, const nsfd_node *slots, int32_t count) {
    uint8_t *degree = graph->status ? NULL : NSFD_NEW(uint8_t, graph->count);
    if (!degree) {
        nsfd_graph_fail(graph, NSFD_NO_MEMORY);
        return NULL;
    }
    for (int32_t i = 0; i < count; i++)
        degree[slots[i]] = 1;
    for (nsfd_node node = 0; node < graph->count; node++)
        if (graph->nodes[node].op < NSFD_CONSTANT)
            degree[node] = degree_of(&graph->nodes[node], degree);
    return degree;
}
