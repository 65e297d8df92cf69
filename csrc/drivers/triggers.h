/* The triggers of a block's members: which are true, where in a step one becomes so, and how often
 * they have fired. */
#ifndef NSFD_TRIGGERS_H
#define NSFD_TRIGGERS_H

#include "program/block.h"
#include "steps/hybrid_slots.h"

/* The search of one step, in shares of it. Nothing fires up to `low`. */
typedef struct {
    double low, high, trial, resolution;
    bool has_bracket; /* something may fire between low and high */
    /* For the Illinois method: the end that the last look moved, and each end's weight. */
    bool has_moved_high;
    double low_weight, high_weight;
    double checked_width; /* of the bracket, a few looks ago */
    int looks, nudges;
} nsfd_search;

typedef struct {
    bool is_true; /* at the search's low end, or at the last look */
    bool is_true_at_high, is_pending;
    int close_firings; /* in a row */
    double last_firing;
} nsfd_trigger;

typedef struct {
    nsfd_search search;
    nsfd_trigger *triggers;
    double *low_gaps, *high_gaps;
    double window_start; /* of the firings from which their pace is judged */
    int firings_in_window;
} nsfd_lane_triggers;

typedef struct {
    const nsfd_trigger_slots *slots;
    const nsfd_block *block;
    double start, end; /* of the span */
    nsfd_lane_triggers *lanes;
} nsfd_triggers;

/* False if memory is out. Call nsfd_triggers_free afterwards in any case. */
bool nsfd_triggers_init(nsfd_triggers *t, const nsfd_trigger_slots *slots, const nsfd_block *block,
                        double start, double end);
void nsfd_triggers_free(nsfd_triggers *t);
/* For a new member, in which nothing has been true. */
void nsfd_reset_triggers(const nsfd_triggers *t, int lane);

/* All that follows reads the results of a look, which the caller has made. */

typedef enum {
    NSFD_LOOK_AGAIN,    /* at the search's trial */
    NSFD_NOTHING_FIRES, /* up to the point that was looked at first, which is now `low` */
    NSFD_FIRES,         /* at `high`. Those triggers are now pending. */
} nsfd_finding;

/* After a look at the start of a step of this time and length. Then set the search's trial. */
void nsfd_begin_search(const nsfd_triggers *t, int lane, double time, double h);
/* After a look at the trial. */
nsfd_finding nsfd_continue_search(const nsfd_triggers *t, int lane);
/* After a look at a state that cannot be reached. Gives whether any trigger has become pending. */
bool nsfd_trigger_early(const nsfd_triggers *t, int lane);

/* Whether the search has just ended at a zero of this comparison, which makes its trigger fire. */
bool nsfd_is_crossing(const nsfd_triggers *t, int lane, int32_t comparison);

/* After a look at a stop. Sets the slots from `fires` on, and gives whether any is 1. */
bool nsfd_select_firings(const nsfd_triggers *t, int lane, int32_t fires);
/* Counts a firing in this round of an instant. False if the trigger would fire without end. */
bool nsfd_count_firing(const nsfd_triggers *t, int lane, int32_t trigger, double time, int round);

#endif
