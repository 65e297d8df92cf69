/* A scheme's description: how to write its step, and what is known of it.
 *
 * Each scheme's file defines one `nsfd_scheme`, and registry.c lists it. Python reads the traits by
 * name, and knows nothing else of a scheme. A trait that is left out claims nothing. */
#ifndef NSFD_REGISTRY_H
#define NSFD_REGISTRY_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    double weight, decay;
} nsfd_memory_term;

/* Each scheme reads those that it needs. */
typedef struct {
    double theta, theta_hat;     /* weights of the new state */
    int stages;                  /* of a theta method: 1 or 2 */
    const int32_t *update_order; /* each compartment once, or NULL */
    double fractional_order;
    const nsfd_memory_term *memory;
    int32_t memory_count;
    bool allows_negative; /* a negative state is then no fault */
    /* For adaptive runs. */
    bool explicit_first; /* the scheme takes over only where other methods fail */
    bool has_jumps;      /* a flow jumps where the state crosses a level */
} nsfd_options;

// clang-format off
#define NSFD_FLAGS(X)                                                                              \
    X(takes_signed)          /* it needs no flows between non-negative amounts */                  \
    X(needs_options)         /* so its name alone does not choose it */                            \
    X(exact)                 /* the flow of a linear model, with its own denominator */            \
    X(positive)              /* for every phi */                                                   \
    X(conservative)          /* what a flow takes from its source, its target gets */              \
    X(combines_right_sides)  /* y - x is a linear combination of right sides */                    \
    X(keeps_linear_law)      /* a total with N' = b - m N obeys a discrete form of that law */     \
    X(keeps_equilibria)      /* they are fixed points of the step */                               \
    X(only_equilibria_fixed) /* with y = x the step's equation is g(x) = 0 */                      \
    X(symmetric)             /* in x and y, with h negated */                                      \
    X(runs_backwards)        /* it takes a reversed span, and must be reversible */                \
    X(has_memory)            /* its steps are equal, and it has no one-step map */                 \
    X(adaptive)              /* it is positive and conservative, and sets step->estimate */        \
    X(sequential)            /* it updates the compartments in `update_order` */                   \
    X(explicit_columns)      /* a compartment whose rates are all free of the state acts on x */   \
    X(mean_of_euler_steps)   /* so it keeps the sign where Euler's step does */                    \
    X(implicit_sinks)        /* it takes sinks with constant per-capita rates at y */              \
    X(explicit_sinks)        /* or at x; a scheme may do each, in different compartments */        \
    X(splits_regularly)      /* the infected obey M y <= N x, with an M-matrix M and N >= 0 */     \
    X(phi_for_sign)          /* phi="auto" must bound what the explicit part takes */              \
    X(phi_for_stability)     /* phi="auto" must keep a theta method elementary stable */

/* The formula of the step, for printing it and for the theorems about that formula. */
#define NSFD_FORMS(X)                                                                              \
    X(OTHER)                                                                                       \
    X(PATANKAR)    /* implicit.c */                                                                \
    X(PRODUCTIVE)  /* productive.c */                                                              \
    X(WEIGHTED)    /* weighted.c */                                                                \
    X(THETA)       /* theta.c */                                                                   \
    X(KAHAN)       /* reversible.c */                                                              \
    X(EXPONENTIAL) /* exact.c */                                                                   \
    X(RUNGE_KUTTA) /* classical.c, with a tableau */                                               \
    X(MPRK)        /* mprk.c, with a tableau */

typedef enum {
#define X(id) NSFD_FORM_##id,
    NSFD_FORMS(X)
#undef X
} nsfd_form;
// clang-format on

enum { NSFD_MOST_STAGES = 8 };

/* State 0 is x, row k gives state k + 1, and the last row gives y. A row weighs the right sides at
 * the states before it, and the sum of its weights is its time within the step. */
typedef struct {
    double weights[NSFD_MOST_STAGES];
    int denominator; /* for MPRK, the state that the fluxes are divided by */
} nsfd_stage;

typedef struct {
    int count;
    nsfd_stage rows[NSFD_MOST_STAGES];
} nsfd_tableau;

typedef struct {
    int order; /* of accuracy; 0 if it has none */
    nsfd_form form;
    const nsfd_tableau *tableau;
#define X(name) bool name;
    NSFD_FLAGS(X)
#undef X
} nsfd_traits;

typedef struct nsfd_step nsfd_step;

typedef struct {
    const char *name;
    void (*write)(nsfd_step *step);
    nsfd_traits traits;
    /* Adds the traits that hold only with some options. It may be NULL. */
    void (*refine)(const nsfd_options *options, nsfd_traits *traits);
} nsfd_scheme;

/* It ends with NULL. */
extern const nsfd_scheme *const nsfd_schemes[];

/* NULL if there is none of that name. */
const nsfd_scheme *nsfd_find_scheme(const char *name);
nsfd_traits nsfd_traits_of(const nsfd_scheme *scheme, const nsfd_options *options);
/* The time of the state that a row gives, as a fraction of the step. */
double nsfd_stage_time(const nsfd_stage *row);

#endif
