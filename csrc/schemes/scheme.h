/* A scheme writes one step of a model as nodes. */
#ifndef NSFD_SCHEME_H
#define NSFD_SCHEME_H

#include "fault.h"
#include "graph/graph.h"

enum { NSFD_OUTSIDE = -1 };

/* `rate` is the amount over the source's content. It is NSFD_NO_NODE where there is no source, and
 * for a withdrawal: a flow that does not vanish with its source. */
typedef struct {
    int32_t source, target;
    nsfd_node amount, rate;
} nsfd_flow;

typedef struct {
    nsfd_graph *graph;
    const nsfd_flow *flows;
    int32_t flow_count;
    const nsfd_node *initial; /* in the parameters */
} nsfd_system;

/* A value that must not be negative, and the fault if it is. */
typedef struct {
    nsfd_node value;
    nsfd_fault_kind kind;
    int32_t index;
} nsfd_guard;

/* A step from x at time t to y at time t + h, with the denominator phi. */
typedef struct {
    const nsfd_system *system;
    nsfd_graph *graph;
    int32_t size;
    nsfd_node t, h, phi, *x, *y;
    nsfd_guard *guards;
    size_t guard_count, guard_capacity;
    nsfd_node **arrays;
    size_t array_count, array_capacity;
} nsfd_step;

typedef struct {
    const char *name;
    int order;
    bool uses_flows; /* and so refuses signed variables */
    void (*write)(nsfd_step *step);
} nsfd_scheme;

/* registry.c: the last has no name. */
extern const nsfd_scheme nsfd_schemes[];
void nsfd_write_implicit(nsfd_step *step);

/* step.c. Failures go to the graph's status, and give NULL in place of an array. */

bool nsfd_step_init(nsfd_step *step, const nsfd_system *system);
void nsfd_step_free(nsfd_step *step);
/* An array of NSFD_ZERO that lasts as long as the step. */
nsfd_node *nsfd_step_array(nsfd_step *step, size_t count);
void nsfd_guard_sign(nsfd_step *step, nsfd_node value, nsfd_fault_kind kind, int32_t index);
/* t + fraction * h */
nsfd_node nsfd_time_at(const nsfd_step *step, double fraction);
/* For each flow its rate or, where it has none, its amount. */
nsfd_node *nsfd_rates_at(nsfd_step *step, nsfd_node time, const nsfd_node *state);

/* guards.c: lowers `watched` to the least guard that must be watched in every step, and `premise`
 * to a slow value that is non-negative only if all the others always hold. */
void nsfd_divide_guards(nsfd_step *step, nsfd_node *watched, nsfd_node *premise);
nsfd_node nsfd_finite_or_negative(nsfd_graph *graph, nsfd_node value);

/* patankar.c: solves (I - phi A) y = start + phi f, for the A and f of these rates. `y` comes in as
 * zeros. */
void nsfd_patankar_solve(nsfd_step *step, const nsfd_node *rates, const nsfd_node *start,
                         nsfd_node *y);

#endif
