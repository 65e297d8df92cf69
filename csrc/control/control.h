/* Step-size control and method switching for the adaptive solver.
 *
 * The step size follows the elementary controller for embedded pairs of Hairer, Norsett and Wanner,
 * "Solving ordinary differential equations I" (1993), section II.4, (4.10) to (4.13), in the
 * maximum norm. For a step from x to y whose error estimate e is O(h^q):
 *
 *     sc_i  = atol_i + rtol max(|x_i|, |y_i|)
 *     err   = max_i |e_i| / sc_i
 *     h_new = h min(facmax, max(facmin, fac err^(-1/q)))
 *
 * The step is accepted if err <= 1 and it is admissible: finite, with no negative compartment or
 * flux. After a rejection facmax is 1. All this is written into the program (error.c, step_size.c),
 * so it is vectorised like the step itself.
 *
 * The tangent s of x by a value p counts too, with sc = rtol |s| + sc_i / |p|. So an elasticity is
 * known to about rtol, or relatively if it is larger than 1.
 *
 * The method is switched (switching.c) on the stiffness test of Hairer and Wanner, "Solving
 * ordinary differential equations II" (1996), section IV.2, and on inadmissible or rejected steps.
 * BDF has its own error estimate, and chooses its own step size with its order (history.h). Such
 * decisions are rare, so they are made lane by lane, when the program asks for a review (review.c).
 */
#ifndef NSFD_CONTROL_H
#define NSFD_CONTROL_H

#include "program/block.h"
#include "schemes/scheme.h"

#define NSFD_SAFETY_FACTOR 0.9 /* fac */
#define NSFD_MIN_FACTOR 0.2    /* facmin */
#define NSFD_MAX_FACTOR 8      /* facmax */

/* A step is stretched this much to reach a stop, so that no sliver is left before it. */
#define NSFD_STRETCH_TO_STOP 1.01

/* No step is shorter than this share of the time, plus NSFD_LANE_MIN_STEP. */
#define NSFD_TIME_RESOLUTION 2e-14

/* A value has underflowed below this share of the state's size (up to the largest scale), plus the
 * least floor. A signed variable may be all rounding, so it is allowed an absolute error. */
#define NSFD_FLOOR 1e-280
#define NSFD_LARGEST_SCALE 1e30
#define NSFD_LEAST_FLOOR 1e-285
#define NSFD_SIGNED_FLOOR 1e-14

/* An integral's error is relative to its value so far, plus the present integrand over this share
 * of the span, which lets a step cross the first jump. */
#define NSFD_SHARE_OF_SPAN 0.01

/* Each is more robust than the one before, and dearer where that one will do. */
typedef enum { NSFD_EXPLICIT, NSFD_BDF, NSFD_PATANKAR, NSFD_METHODS } nsfd_method;

/* The controller's slots, which the program and the driver share. Truth is 1 or 0. */
typedef enum {
    NSFD_LANE_RUNNING,
    NSFD_LANE_PROPOSED_STEP, /* h_new, which is then held between the next two */
    NSFD_LANE_MAX_STEP,
    NSFD_LANE_MIN_STEP,
    NSFD_LANE_NEXT_STOP, /* a switch time, a pulse or the end of the span */
    NSFD_LANE_STEP_END,  /* t + h */
    NSFD_LANE_ACCEPTED,
    NSFD_LANE_EXPONENT,   /* -1/q */
    NSFD_LANE_MAX_FACTOR, /* facmax */
    NSFD_LANE_ATTEMPTS,
    NSFD_LANE_ACCEPTED_STEPS,
    NSFD_LANE_ATTENTION,   /* negative if the driver must look: at trouble, or past the next two */
    NSFD_LANE_NEXT_OUTPUT, /* its time, or just before the next stop if that is earlier */
    NSFD_LANE_NEXT_REVIEW, /* a number of attempts */
    NSFD_LANE_SEARCHING,   /* negative while a peak is being located */
    NSFD_LANE_SCALE,       /* the size of the state */
    NSFD_LANE_RTOL,
    NSFD_LANE_SPAN,
    NSFD_LANE_VARIABLES,
} nsfd_lane_variable;

/* What error.c adds to sc for a state of this size: `least` always, and `empty` to the size of a
 * compartment that starts a step at 0. */
typedef struct {
    double least, empty;
} nsfd_tolerance_floors;

nsfd_tolerance_floors nsfd_tolerance_floors_at(double scale, bool is_signed);

/* error.c and step_size.c write nodes. `lane` has those of the slots above. */

/* sc, for a step that ends at y. */
nsfd_node *nsfd_tolerances(nsfd_step *step, const nsfd_node *lane, const nsfd_node *atol,
                           const nsfd_node *y);
/* err for e = a - b, or for e = a if b is NULL. A NaN spreads. */
nsfd_node nsfd_error_norm(nsfd_step *step, const nsfd_node *tolerances, const nsfd_node *a,
                          const nsfd_node *b);
/* Before a step: h from the proposed step, within its limits and not past the next stop. */
void nsfd_write_step_limits(nsfd_step *step, const nsfd_node *lane, nsfd_assignment *routine);
/* After it: whether it is accepted, and whether the lane needs attention. `lowest` is negative for
 * an inadmissible step. */
void nsfd_write_error_test(nsfd_step *step, const nsfd_node *lane, nsfd_assignment *routine,
                           nsfd_node error, nsfd_node lowest);
/* Then h_new. */
void nsfd_write_proposed_step(nsfd_step *step, const nsfd_node *lane, nsfd_assignment *routine,
                              nsfd_node error);

/* switching.c: one member's choice of method. */

typedef struct {
    const int *orders; /* q for each method; 0 for one that is absent */
    nsfd_method method;
    bool on_trial;           /* a cheaper method is being retried, at the dearer one's step size */
    int32_t stiffness_count; /* rises with stiff and inadmissible steps, and falls with others */
    int32_t idle_steps;      /* in a row, in which the cheaper method might have done */
    /* Since the last switch: the steps that were reviewed, and a count of spells of rejections. */
    double longest_step, time_covered;
    int32_t steps, struggles;
    int32_t switch_threshold[NSFD_METHODS]; /* the count at which the method is left */
    int32_t retry_interval[NSFD_METHODS];   /* idle steps before the cheaper one is retried */
    double h_at_switch[NSFD_METHODS];       /* the step size at which it was left */
} nsfd_switching;

/* The first slots of the explicit step's last two stages, which are both at t + h, and of sc. */
typedef struct {
    int32_t y, rhs, stage6, stage6_rhs, tolerance;
} nsfd_stiffness_slots;

/* An estimate of |lambda|, for the dominant eigenvalue of the Jacobian, times h. */
double nsfd_stiffness(const nsfd_block *block, const nsfd_stiffness_slots *slots, int32_t size,
                      int lane, double h);
/* The h |lambda| above which a step counts as stiff. */
double nsfd_stiffness_limit(double rtol);

/* A step that has been attempted. */
typedef struct {
    double h, error;
    double shortest;  /* the least h that time resolves here */
    double time_left; /* to the end of the span */
    bool is_admissible;
    bool is_shortest; /* the proposed step was no longer than `shortest` */
    bool is_stiff;
} nsfd_trial;

nsfd_switching nsfd_switching_init(const int *orders);
void nsfd_switch_after_acceptance(nsfd_switching *switching, const nsfd_trial *trial);
/* Gives whether to try the same step size again, by another method. */
bool nsfd_switch_after_rejection(nsfd_switching *switching, const nsfd_trial *trial);
/* For a member that loses many steps to rejection, for whatever reason. */
void nsfd_switch_for_rejections(nsfd_switching *switching, double h);
/* False if that method was in use already. */
bool nsfd_switch_to_most_robust(nsfd_switching *switching);

/* review.c: one member's exceptions to the program's control. */

/* How far a run has come. */
typedef struct {
    double time, attempts, accepted;
} nsfd_tally;

typedef struct {
    nsfd_switching switching;
    double next_h;    /* if not 0, it replaces the program's proposed step */
    int forced_steps; /* accepted against the error test, since the last step of a fair length */
    nsfd_tally short_window, long_window; /* the starts of those over which progress is judged */
    nsfd_tally milestone;                 /* one is set whenever the attempts have doubled */
    bool has_left_stop;                   /* since the milestone */
    bool may_chatter;                     /* to judge by the last short window */
    double start, chatter_start;
} nsfd_control;

/* What lies ahead of a run. A step takes about `work` instructions, on a block of `width` lanes. */
typedef struct {
    double next_stop, end, work;
    int width;
} nsfd_outlook;

typedef enum {
    NSFD_STEP_ACCEPTED,
    NSFD_STEP_REJECTED,
    NSFD_STEP_TOO_SMALL,   /* no method can go on */
    NSFD_STEP_FORCED_OFTEN /* nor can the run, by forced steps alone */
} nsfd_verdict;

typedef enum {
    NSFD_ADVANCING,
    NSFD_CHATTERING,
    NSFD_CRAWLING,    /* it has taken seconds, and will take many times that */
    NSFD_OUT_OF_STEPS /* or sure to be */
} nsfd_progress;

static inline bool nsfd_passes(const nsfd_trial *trial) {
    return trial->is_admissible && trial->error <= 1;
}

nsfd_control nsfd_control_init(const int *orders, double start);
nsfd_verdict nsfd_review_step(nsfd_control *control, const nsfd_trial *trial);
/* Only a model that `has_jumps` can chatter. */
nsfd_progress nsfd_review_progress(nsfd_control *control, nsfd_tally now, double end,
                                   bool has_jumps);
/* Call it after that. `steps_left` is set for a crawl. */
nsfd_progress nsfd_review_pace(nsfd_control *control, nsfd_tally now, nsfd_outlook outlook,
                               double *steps_left);
/* The attempts that may pass before the next review. */
int nsfd_review_interval(const nsfd_control *control);
/* The step to propose at the start or after a stop, with `distance` to the next stop. */
double nsfd_initial_step(nsfd_control *control, double distance);

#endif
