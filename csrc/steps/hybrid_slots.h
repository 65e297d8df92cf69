/* The slots and routines through which either driver serves a hybrid system (schemes/hybrid.h). */
#ifndef NSFD_HYBRID_SLOTS_H
#define NSFD_HYBRID_SLOTS_H

#include "steps/moving_instants.h"

enum { NSFD_NO_SLOT = -1, NSFD_NO_ROW = -1 };

/* The routine `pulse` applies the pulses and changes with since < time <= until, and those whose
 * trigger's slot, from `fires` on, is 1. `failed_pulse` is then 1 plus the number of one that could
 * not be applied, or 0. */
typedef struct {
    int32_t since, until, fires, failed_pulse;
} nsfd_pulse_slots;

/* The routine `look` evaluates the gaps and conditions at `time` and `state`. `unsettled` is then
 * negative if a comparison differs from its slot in `holds`. Each is the first of several. */
typedef struct {
    int32_t count, comparison_count;
    nsfd_comparison *comparisons; /* by trigger */
    int32_t time, state, gaps, conditions, holds, unsettled;
    int32_t earliest; /* the time of the last look at a stop, before which no later one may be */
} nsfd_trigger_slots;

typedef struct {
    int32_t slot, row; /* a held parameter has no row */
} nsfd_channel_slots;

/* Any but the source may be absent. An entry is the accumulator of all that enters a stay. */
typedef struct {
    int32_t source, target, accumulator, entry, entry_of_target;
    int32_t entry_row, lag, decay;
} nsfd_stay_slots;

typedef struct {
    int32_t state, size;
    bool is_signed, has_pulses, past_has_jumps;
    int pulse_routine, look_routine;
    nsfd_pulse_slots pulse;
    nsfd_trigger_slots triggers;
    int32_t held_count, channel_count, lag_count, reading_count, stay_count, deadline_count;
    int32_t *held, lags, deadlines; /* `look` writes out the deadlines too */
    nsfd_channel_slots *channels;
    nsfd_reading *readings;
    nsfd_stay_slots *stays;
    nsfd_sensitivity_slots sensitivities;
} nsfd_hybrid_slots;

/* Whether a run finds stops of its own, besides those of triggers. */
static inline bool nsfd_has_own_stops(const nsfd_hybrid_slots *slots) {
    return slots->lag_count || slots->deadline_count;
}

/* Whether a driver must see each step. */
static inline bool nsfd_is_watched(const nsfd_hybrid_slots *slots) {
    return slots->triggers.count || slots->channel_count || nsfd_has_own_stops(slots);
}

/* The positions of some of a program's routines, and the state at which `look` looks. */
typedef struct {
    nsfd_assignment *routines;
    int start, pulse, look, arrive, leave;
    const nsfd_node *looked_at;
} nsfd_hybrid_routines;

/* The nodes of some trigger slots. */
typedef struct {
    nsfd_node *holds, unsettled, earliest;
} nsfd_trigger_nodes;

typedef struct {
    nsfd_trigger_nodes triggers;
    nsfd_sensitivity_nodes sensitivities;
} nsfd_hybrid_nodes;

/* `start` gives each held parameter that is NaN its initial value, and writes out the lags. Call
 * nsfd_hybrid_slots_free afterwards in any case. */
nsfd_hybrid_nodes nsfd_write_hybrid(nsfd_step *step, nsfd_hybrid_routines routines,
                                    nsfd_hybrid_slots *slots);
void nsfd_hybrid_slots_free(nsfd_hybrid_slots *slots);

/* The gaps at this time and state. */
nsfd_node *nsfd_gaps_at(nsfd_step *step, nsfd_node time, const nsfd_node *state);
/* 1 if one of these values of the gaps is on another side than `holds` says, and else 0. */
nsfd_node nsfd_any_differs(nsfd_step *step, const nsfd_node *gaps, const nsfd_node *holds);

#endif
