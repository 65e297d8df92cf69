/* A scheme writes one step of a model as nodes. */
#ifndef NSFD_SCHEME_H
#define NSFD_SCHEME_H

#include "elimination/elimination.h"
#include "fault.h"
#include "graph/graph.h"
#include "schemes/hybrid.h"
#include "schemes/registry.h"

enum { NSFD_OUTSIDE = -1, NSFD_UNTRACKED = -1 };

/* A flow, whose `amount` is its flux, or a pulse. `accumulator` sums what it moves, and so does
 * `entry` if its target has a fixed stay. */
typedef struct {
    int32_t source, target;
    nsfd_node amount;
    union {
        /* The flux over the source's content. It is NSFD_NO_NODE where there is no source, and for
         * a withdrawal: a flow that does not vanish with its source. */
        nsfd_node per_capita_rate;
        /* Of a pulse with no trigger. For one that is repeated, it is the first after t. */
        nsfd_node time;
    };
    int32_t accumulator, entry, trigger;
    /* By which a fault names a pulse; NSFD_NO_NODE for its position. One that is repeated may stand
     * for many, so this is taken at its time. */
    nsfd_node number;
    /* A flow that may run either way comes as two, one for each direction. Their amounts have a
     * kink at equilibrium, where a stiff exchange stays. So right sides use `net_amount`, which is
     * the whole of it in the first and 0 in the second. The flow is sound if `forward_part` is not
     * negative. In any other flow, both are the amount. */
    nsfd_node net_amount, forward_part;
} nsfd_flow;

/* What a sweep summarises: a value, plus one accumulator and less another. Either may be
 * NSFD_UNTRACKED. `wanted` has a bit for each of the summaries in steps/summary.h. */
typedef struct {
    nsfd_node value;
    int32_t gained, lost, wanted;
} nsfd_quantity;

typedef struct {
    nsfd_graph *graph;
    const nsfd_flow *flows; /* and then the pulses */
    int32_t flow_count, pulse_count, accumulator_count;
    const nsfd_node *initial; /* in the parameters */
    bool is_signed;
    const nsfd_scheme *scheme;
    nsfd_options options;
    const nsfd_quantity *quantities;
    int32_t quantity_count;
    nsfd_hybrid_system hybrid;
    const nsfd_node *directions; /* parameters' and compartments' slots: see sensitivities.h */
    int32_t direction_count;
} nsfd_system;

/* The entries of the stays are the last accumulators. */
static inline int32_t nsfd_entry_accumulator(const nsfd_system *system, int32_t stay) {
    return system->accumulator_count - system->hybrid.stay_count + stay;
}

/* A value that must not be negative, and the fault if it is. */
typedef struct {
    nsfd_node value;
    nsfd_fault_kind kind;
    int32_t index;
} nsfd_guard;

/* A slot that a scheme keeps between steps. It starts as an entry of x. */
typedef struct {
    nsfd_node slot, next;
    int32_t starts_as;
} nsfd_carry;

/* Scratch for sensitivities.h. */
typedef struct {
    nsfd_node *nodes, *tangents;
    size_t node_capacity, tangent_capacity;
    int32_t count;
} nsfd_seeds;

/* Writes G(y) for an implicit step G(y) = 0. Each row is y_i plus terms in x and the state's y. */
typedef void nsfd_equation(nsfd_step *step, const nsfd_node *y, nsfd_node *residual);

/* A step from x at time t to y at time t + h, with the denominator phi. Vectors have `rows`
 * entries: the `size` compartments, then the accumulators. Only x has `all_rows`, with the
 * tangents. */
struct nsfd_step {
    const nsfd_system *system;
    nsfd_graph *graph;
    int32_t size, rows, all_rows;
    nsfd_node t, h, phi, *x, *y;
    const nsfd_node *estimate; /* of y to a lower order, if the scheme has one */
    bool needs_derivative;     /* of y, so that a linear solve must be unrolled */

    /* For an implicit scheme: see nsfd_make_implicit. */
    nsfd_equation *equation;
    const nsfd_node *prediction; /* where Newton's method starts */
    bool solves_for_change;      /* a linear equation is solved for y - x, and not for y */

    /* `exact` sets both: the slots get the first rows of the exponential of the other, which has a
     * last row of zeros. Each has a column for each compartment, and one for constants. */
    nsfd_node *exponent, *propagator;

    const int32_t *opposites; /* found on first use */
    nsfd_guard *guards;
    size_t guard_count, guard_capacity;
    nsfd_carry *carries;
    size_t carry_count, carry_capacity;
    nsfd_seeds seeds;
    nsfd_node **arrays;
    size_t array_count, array_capacity;
};

/* step.c. Failures go to the graph's status, and give NULL in place of an array. */

/* With NSFD_NO_NODE for h and phi, they get slots. Call nsfd_step_free afterwards in any case. */
bool nsfd_step_init(nsfd_step *step, const nsfd_system *system, nsfd_node h, nsfd_node phi);
void nsfd_step_free(nsfd_step *step);
/* An array of NSFD_ZERO that lasts as long as the step. */
nsfd_node *nsfd_step_array(nsfd_step *step, size_t count);
/* The same, of new slots that follow each other. */
nsfd_node *nsfd_step_slots(nsfd_step *step, size_t count, nsfd_level level);
/* x as the batch gives it or, where that is NaN, the model's initial value. Accumulators are 0. */
nsfd_node *nsfd_starting_state(nsfd_step *step);

/* A large model takes the greatest or least of its rows in several chains, row i in chain i mod the
 * count, so that a single run can vectorise across them (program/strips.h). */
enum { NSFD_MOST_CHAINS = 16 };
int32_t nsfd_chain_count(const nsfd_step *step);
nsfd_node nsfd_join_chains(const nsfd_step *step, nsfd_op op, const nsfd_node *ends);

void nsfd_keep(nsfd_step *step, nsfd_carry carry);
/* t + fraction * h, but just inside the step at its ends, where a rate may switch. */
nsfd_node nsfd_time_at(const nsfd_step *step, double fraction);
/* For each flow its per-capita rate or, where it has none, its flux. */
nsfd_node *nsfd_rates_at(nsfd_step *step, nsfd_node time, const nsfd_node *state);
nsfd_node *nsfd_fluxes_at(nsfd_step *step, nsfd_node time, const nsfd_node *state);
nsfd_node *nsfd_forward_parts_at(nsfd_step *step, nsfd_node time, const nsfd_node *state);
/* The right sides that these fluxes make. It overwrites the fluxes. */
nsfd_node *nsfd_sum_fluxes(nsfd_step *step, nsfd_node *fluxes);
nsfd_node *nsfd_right_sides_at(nsfd_step *step, nsfd_node time, const nsfd_node *state);
/* Adds an amount to the rows of a flow's accumulators. */
void nsfd_count(const nsfd_step *step, const nsfd_flow *flow, nsfd_node amount, nsfd_node *rows);
/* The same, and to its target's row. */
void nsfd_credit(const nsfd_step *step, const nsfd_flow *flow, nsfd_node amount, nsfd_node *rows);
/* The same, and takes it from the source's row. */
void nsfd_move(const nsfd_step *step, const nsfd_flow *flow, nsfd_node amount, nsfd_node *rows);
/* 1 - loss, the fraction that stays in an explicit step. */
nsfd_node nsfd_fraction_kept(nsfd_graph *graph, nsfd_node loss);

static inline bool nsfd_is_counted(const nsfd_flow *flow) {
    return flow->accumulator != NSFD_UNTRACKED || flow->entry != NSFD_UNTRACKED;
}

static inline bool nsfd_has_per_capita_rate(const nsfd_flow *flow) {
    return flow->per_capita_rate != NSFD_NO_NODE;
}

/* guards.c */

void nsfd_guard_sign(nsfd_step *step, nsfd_node value, nsfd_fault_kind kind, int32_t index);
void nsfd_guard_rates(nsfd_step *step, const nsfd_node *rates);
/* For a scheme that may go negative: the rates at the state's positive part. */
void nsfd_guard_model(nsfd_step *step);
/* Guards y, always or only if there are withdrawals, which it then names as the cause. */
void nsfd_guard_state(nsfd_step *step, const nsfd_node *rates, const nsfd_node *y, bool always);
/* Lowers `watched` to the least guard that must be watched in every step, and `premise` to a slow
 * value that is non-negative only if all the others always hold. */
void nsfd_divide_guards(nsfd_step *step, nsfd_node *watched, nsfd_node *premise);
nsfd_node nsfd_finite_or_negative(nsfd_graph *graph, nsfd_node value);

/* patankar.c: the y of (I - phi A) y = start + phi f, for the A and f of these rates. Flows out of
 * the compartments marked in `is_explicit` (which may be NULL) act on `start` instead. */
nsfd_node *nsfd_patankar_solve(nsfd_step *step, const nsfd_node *rates, const nsfd_node *start,
                               const nsfd_node *is_explicit);

/* implicit.c: the implicit step from `start`, with the rates at x. */
void nsfd_write_implicit_from(nsfd_step *step, const nsfd_node *start);

/* mprk.c and classical.c: the steps of the scheme's tableau. */
void nsfd_write_mprk(nsfd_step *step);
void nsfd_write_runge_kutta(nsfd_step *step);

/* weighted.c and theta.c, with their weights given. */
void nsfd_write_symmetric_weighted(nsfd_step *step, bool guarded);
void nsfd_write_trapezoid(nsfd_step *step);

/* tsitouras.c. `stage6` is the other stage at the step's end, and `error` is over h. */
typedef struct {
    nsfd_node *y, *rhs, *stage6, *stage6_rhs, *error, *quartic;
} nsfd_explicit_step;

nsfd_explicit_step nsfd_write_tsitouras(nsfd_step *step, nsfd_node *first_rhs);

/* pulses.c */

/* What is due has since < time <= until, or a trigger that fires at the `firing_time`. */
typedef struct {
    nsfd_node since, until, firing_time;
    const int32_t *is_left_out; /* NULL, or by pulse and then by change */
} nsfd_occasion;

/* The next time of a pulse or a change that has no trigger, and whether that is due. */
nsfd_node nsfd_due_time(const nsfd_step *step, nsfd_occasion occasion, nsfd_node time);
nsfd_node nsfd_is_due(const nsfd_step *step, nsfd_occasion occasion, nsfd_node due_time);

/* The rows after the pulses that are due, and the held parameters after the changes. Where one
 * cannot be applied, `failed_pulse` becomes 1 plus its number. */
nsfd_node *nsfd_write_pulses(nsfd_step *step, nsfd_occasion occasion, nsfd_node *failed_pulse);
nsfd_node *nsfd_write_changes(nsfd_step *step, nsfd_occasion occasion, nsfd_node *failed_pulse);

/* classical.c: start + factor sum_k weights[k] rhs[k], where NULL starts at zero. */
nsfd_node *nsfd_combine_stages(nsfd_step *step, const nsfd_node *start, nsfd_node factor,
                               const double *weights, nsfd_node *const *rhs, int count);

/* jacobian.c */

/* Fills an empty matrix, with its whole diagonal. It has a column for each compartment's slot, and
 * may have more rows. It writes nothing, and gives false, if more than `most_entries` may be
 * non-zero. Free its arrays afterwards in any case. */
bool nsfd_write_jacobian(nsfd_step *step, const nsfd_node *rows, int32_t row_count,
                         const nsfd_node *slots, int32_t most_entries, nsfd_entries *matrix);

/* root.c: sets step->equation, and gives the state's y slots for the solution. */
void nsfd_make_implicit(nsfd_step *step, nsfd_equation *equation);

/* One Newton step on step->equation, next = base - M^-1 G(base). */
typedef struct {
    bool is_linear;
    const nsfd_node *base; /* NULL for zero */
    nsfd_node *next;       /* NULL if M is too dense to unroll */
    nsfd_node least_pivot;
    nsfd_node *right_side; /* -G(base) */
    nsfd_node *residual;   /* G(y) */
    nsfd_entries matrix;
} nsfd_root;

/* Also writes the accumulators' y. Free the arrays of the matrix afterwards in any case. */
void nsfd_write_root(nsfd_step *step, nsfd_root *root);

#endif
