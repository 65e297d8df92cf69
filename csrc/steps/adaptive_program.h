/* The program of the adaptive solver: a step of each method with its error, and the step-size
 * controller of control/control.h. It is read-only, so threads share it. */
#ifndef NSFD_ADAPTIVE_PROGRAM_H
#define NSFD_ADAPTIVE_PROGRAM_H

#include "control/control.h"
#include "schemes/corrector.h"
#include "steps/hybrid_slots.h"
#include "steps/summary.h"

enum {
    NSFD_ADAPTIVE_START, /* puts the model's initial value where the state is NaN */
    NSFD_ADAPTIVE_PULSE,
    NSFD_ADAPTIVE_RHS,        /* the right sides at the start of a step, where they are NaN */
    NSFD_ADAPTIVE_LIMIT_STEP, /* sets h and the step's end */
    NSFD_ADAPTIVE_ATTEMPT, /* one for each method; that of BDF is an iteration of its corrector */
    NSFD_ADAPTIVE_TEST_ERROR = NSFD_ADAPTIVE_ATTEMPT + NSFD_METHODS,
    NSFD_ADAPTIVE_SUMMARISE, /* takes in the ends and the areas, and starts the search for peaks */
    NSFD_ADAPTIVE_SEARCH,
    NSFD_ADAPTIVE_COMMIT,  /* advances the lanes whose step is accepted, and proposes the next */
    NSFD_ADAPTIVE_SAMPLE,  /* takes in the state of the lanes that are not running */
    NSFD_ADAPTIVE_PROBE,   /* writes out the guards of the Patankar step */
    NSFD_ADAPTIVE_MEASURE, /* writes out what is hoisted with the corrector's Jacobian */
    NSFD_ADAPTIVE_SCREEN,  /* finds the accepted steps that may hold an event */
    NSFD_ADAPTIVE_LOOK,    /* at the triggers */
    NSFD_ADAPTIVE_ARRIVE,  /* these two are of moving_instants.h */
    NSFD_ADAPTIVE_LEAVE,
    NSFD_ADAPTIVE_ROUTINES,
};

enum { NSFD_SCREENED_POINTS = 5 };

/* Slots of an attempted step. It is accurate if `error` <= 1, and admissible if `lowest` >= 0. */
typedef struct {
    int32_t y, error, lowest;
} nsfd_attempt;

/* Slots for schemes/corrector.h, or the first of several. */
typedef struct {
    int32_t iterate, tangents, offset, c;
    int32_t is_at_start; /* the iterate's time is the step's end, or its start */
    int32_t jacobian_state, jacobian_time, jacobian_c;
    int32_t correction, inflow, least_flux, crosses_window;
    int32_t noise, turnover, fastest_rate;
    /* Population p has members[k] for first_member[p] <= k < first_member[p + 1]. */
    int32_t population_count, *first_member, *members;
} nsfd_corrector_slots;

typedef struct {
    nsfd_program code;
    int32_t parameters, size, rows; /* with those of the tangents */
    int orders[NSFD_METHODS]; /* of the local error estimates; 0 for a method that is absent */
    bool is_signed;
    bool needs_dense_output; /* a summary, a trigger or a delay looks inside the steps */
    /* Slots, or the first of several. */
    int32_t state, accumulators, time, h, variables, atol, probes;
    int32_t rhs, end_rhs, quartic; /* of the dense output */
    nsfd_stiffness_slots stiffness;
    nsfd_attempt in_hand;  /* whichever method took it */
    int32_t explicit_step; /* the passage from its limits to its error test */
    nsfd_attempt patankar;
    nsfd_corrector_slots corrector;
    nsfd_hybrid_slots hybrid;
    int32_t bernstein; /* the coefficients of screening.c: the first of each gap, and so on */
    nsfd_summary_slots summaries;
    nsfd_guard *guards;
    size_t guard_count;
} nsfd_adaptive_program;

/* The scheme must have an error estimate. The options say whether other methods come first, and
 * whether rates have conditions on the state. Call nsfd_adaptive_program_free afterwards, whatever
 * the status.
 */
nsfd_status nsfd_adaptive_program_init(nsfd_adaptive_program *program, const nsfd_system *system,
                                       const nsfd_scheme *scheme);
void nsfd_adaptive_program_free(nsfd_adaptive_program *program);

static inline int32_t nsfd_row_slot(const nsfd_adaptive_program *program, int32_t i) {
    return i < program->size ? program->state + i : program->accumulators + i - program->size;
}

/* What the files that write the program share. The arrays are the nodes of slots. */
typedef struct {
    nsfd_adaptive_program *program;
    nsfd_step step;
    nsfd_node *lane, *atol, *summaries;
    nsfd_node *y, *rhs, *end_rhs, *quartic, error, lowest; /* of the step in hand */
    nsfd_sensitivity_nodes sensitivities;
    nsfd_node *conditions;
    int32_t condition_count;
    nsfd_assignment routines[NSFD_ADAPTIVE_ROUTINES];
} nsfd_adaptive_builder;

/* dense_summaries.c: writes the summaries' routines, and gives the error with that of the areas. */
nsfd_node nsfd_write_dense_summaries(nsfd_adaptive_builder *builder);
/* For each row, whether the dense output is needed. */
nsfd_node *nsfd_interpolated_rows(nsfd_adaptive_builder *builder);
/* Those rows at a share of the step. */
nsfd_node *nsfd_rows_inside(nsfd_adaptive_builder *builder, nsfd_node theta);

/* adaptive_tangents.c. The first gives all the rows. The others extend a step's result to those,
 * and give the error with that of the tangents. An explicit step's errors are over h. */
nsfd_node *nsfd_first_right_sides(nsfd_adaptive_builder *builder);
nsfd_node nsfd_add_explicit_tangents(nsfd_adaptive_builder *builder, nsfd_explicit_step *result,
                                     const nsfd_node *tolerances, nsfd_node error);
nsfd_node nsfd_add_patankar_tangents(nsfd_adaptive_builder *builder, const nsfd_node *estimate,
                                     const nsfd_node *tolerances, nsfd_node error);

/* screening.c */
void nsfd_write_screening(nsfd_adaptive_builder *builder, nsfd_trigger_nodes triggers);

#endif
