/* The expression graph. Equal expressions share a node, and a node's operands precede it.
 *
 * A failure is kept in `status`, and from then on constructors return NSFD_ZERO. So code that
 * writes a formula checks once, at its end. */
#ifndef NSFD_GRAPH_H
#define NSFD_GRAPH_H

#include <stdbool.h>
#include <stdint.h>

#include "graph/opcodes.h"
#include "status.h"

#define NSFD_MAX_NODES (1 << 24)

typedef int32_t nsfd_node;
enum { NSFD_NO_NODE = -1, NSFD_ZERO = 0, NSFD_ONE = 1 };

/* How often a value changes. A node has the highest level of its operands, and is computed only
 * when that level changes. */
typedef enum { NSFD_FIXED, NSFD_PER_MEMBER, NSFD_PER_SIZE, NSFD_PER_STEP } nsfd_level;

typedef struct {
    double value; /* a constant's value, a table's offset, or a slot's or element's index */
    nsfd_node operand[3];
    uint8_t op, level;
} nsfd_vertex;

/* Scratch for graph/sweep.h. Between sweeps, `image` and `traits` are all zero. */
typedef struct {
    nsfd_node *nodes; /* those that the sweep visits */
    int32_t count, capacity;
    nsfd_node *image, *order; /* these three are indexed by node */
    uint8_t *traits;
} nsfd_sweep;

void nsfd_sweep_free(nsfd_sweep *sweep);

/* Slots are the variables that a driver reads and writes. The first are the model's parameters,
 * then its state, then time. */
typedef struct {
    nsfd_vertex *nodes;
    size_t capacity;
    int32_t count;
    int32_t parameters, states, slots;
    nsfd_node *buckets; /* open addressing; 0 is free, as NSFD_ZERO is never looked up */
    size_t bucket_count;
    double *tables;
    size_t table_size, table_capacity;
    bool has_roots; /* or powers, of anything but constants */
    nsfd_sweep sweep;
    nsfd_status status;
} nsfd_graph;

/* Call nsfd_graph_free afterwards, whatever the status. */
nsfd_status nsfd_graph_init(nsfd_graph *graph, int32_t parameters, int32_t states);
void nsfd_graph_free(nsfd_graph *graph);
nsfd_node nsfd_graph_fail(nsfd_graph *graph, nsfd_status status);

nsfd_node nsfd_constant(nsfd_graph *graph, double value);
nsfd_node nsfd_table(nsfd_graph *graph, const double *entries, size_t count);
/* A table for an operation on arrays (arrays.h). Equal ones share a node. */
nsfd_node nsfd_layout(nsfd_graph *graph, const double *entries, size_t count);
nsfd_node nsfd_new_slot(nsfd_graph *graph, nsfd_level level);
/* The node as given, unsimplified. Unused operands are NSFD_ZERO. */
nsfd_node nsfd_intern(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b, nsfd_node c);
nsfd_node nsfd_intern_element(nsfd_graph *graph, nsfd_node operation, int32_t k);

static inline nsfd_node nsfd_parameter(int32_t index) {
    return 2 + index;
}
static inline nsfd_node nsfd_state(const nsfd_graph *graph, int32_t index) {
    return 2 + graph->parameters + index;
}
static inline nsfd_node nsfd_time(const nsfd_graph *graph) {
    return nsfd_state(graph, graph->states);
}
static inline int32_t nsfd_slot_index(const nsfd_graph *graph, nsfd_node slot) {
    return (int32_t)graph->nodes[slot].value;
}
static inline nsfd_level nsfd_level_of(const nsfd_graph *graph, nsfd_node node) {
    return (nsfd_level)graph->nodes[node].level;
}
/* Whether it stays the same from step to step, so that it is hoisted. */
static inline bool nsfd_is_slow(const nsfd_graph *graph, nsfd_node node) {
    return nsfd_level_of(graph, node) < NSFD_PER_STEP;
}

/* simplify.c */

/* The operation on these operands, with constants folded and identities applied. */
nsfd_node nsfd_apply(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b, nsfd_node c);
/* factor * node, with the factor moved next to the node's other slow factors, to be hoisted. */
nsfd_node nsfd_scale(nsfd_graph *graph, nsfd_node factor, nsfd_node node);

/* a / b, by a hoisted reciprocal if b is slow. */
nsfd_node nsfd_quotient(nsfd_graph *graph, nsfd_node a, nsfd_node b);
/* The node, with a slow divisor made a hoisted factor. */
nsfd_node nsfd_hoist_divisor(nsfd_graph *graph, nsfd_node node);
nsfd_node nsfd_negate(nsfd_graph *graph, nsfd_node node);

static inline nsfd_node nsfd_unary(nsfd_graph *graph, nsfd_op op, nsfd_node a) {
    return nsfd_apply(graph, op, a, NSFD_ZERO, NSFD_ZERO);
}
static inline nsfd_node nsfd_binary(nsfd_graph *graph, nsfd_op op, nsfd_node a, nsfd_node b) {
    return nsfd_apply(graph, op, a, b, NSFD_ZERO);
}
static inline nsfd_node nsfd_add(nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    return nsfd_binary(graph, NSFD_ADD, a, b);
}
static inline nsfd_node nsfd_sub(nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    return nsfd_binary(graph, NSFD_SUB, a, b);
}
static inline nsfd_node nsfd_mul(nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    return nsfd_binary(graph, NSFD_MUL, a, b);
}
static inline nsfd_node nsfd_div(nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    return nsfd_binary(graph, NSFD_DIV, a, b);
}
static inline nsfd_node nsfd_select(nsfd_graph *graph, nsfd_node condition, nsfd_node then,
                                    nsfd_node otherwise) {
    return nsfd_apply(graph, NSFD_SELECT, condition, then, otherwise);
}

/* Truth is 1 or 0, so a conjunction is a product. */
static inline nsfd_node nsfd_both(nsfd_graph *graph, nsfd_node a, nsfd_node b) {
    return nsfd_mul(graph, a, b);
}

/* calculus.c */

/* One side of every kink (min, max, abs, a continuous choice), for all the columns of a Jacobian.
 */
typedef struct {
    nsfd_node *probe; /* by node, its tangent on the way into that side; NULL if there is no kink */
    bool is_for_solver; /* which needs a number: the derivative of sqrt(x*x) at 0 is then 0, not NaN
                         */
} nsfd_side;

/* A side that these slots enter when they all grow, so at the boundary of the orthant it is inside.
 * It serves for these nodes only. Free `probe` when done. */
nsfd_side nsfd_choose_side(nsfd_graph *graph, const nsfd_node *slots, int32_t moving,
                           const nsfd_node *nodes, int32_t count);

/* The next five replace each of the `count` nodes by its image. */

/* The side's Jacobian times the tangents of the `moving` slots. */
void nsfd_linearise(nsfd_graph *graph, nsfd_side side, const nsfd_node *slots,
                    const nsfd_node *tangents, int32_t moving, nsfd_node *nodes, int32_t count);
/* The derivative from the right. */
void nsfd_differentiate(nsfd_graph *graph, nsfd_node slot, nsfd_node *nodes, int32_t count);
/* The Jacobian-vector product (JVP): the rate of change as the `moving` slots follow their
 * tangents. */
void nsfd_jvp(nsfd_graph *graph, const nsfd_node *slots, const nsfd_node *tangents, int32_t moving,
              nsfd_node *nodes, int32_t count);
/* Puts `time` for time and, unless it is NULL, `state` for the state. */
void nsfd_substitute(nsfd_graph *graph, nsfd_node time, const nsfd_node *state, nsfd_node *nodes,
                     int32_t count);

/* Puts each replacement for its node, which must be of the level NSFD_PER_STEP. */
void nsfd_replace(nsfd_graph *graph, const nsfd_node *replaced, const nsfd_node *replacements,
                  int32_t replaced_count, nsfd_node *nodes, int32_t count);

/* cancellation.c */

/* Replaces each node by a bound on the noise that cancellation puts in it, over the unit of
 * rounding. It is NSFD_ZERO where nothing cancels. Parameters and slots count as non-negative, and
 * what is constant in a run has no noise. */
void nsfd_bound_cancellation(nsfd_graph *graph, nsfd_node *nodes, int32_t count);

/* degree.c */

/* A new array, to be freed, of each node's degree as a polynomial in these slots: 0, 1, 2, or 3 for
 * anything else. NULL if the graph has failed. */
uint8_t *nsfd_degrees(nsfd_graph *graph, const nsfd_node *slots, int32_t count);

#endif
