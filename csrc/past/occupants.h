/* The occupants of a compartment with a fixed stay, by the time at which they will leave.
 *
 * Let A be the accumulated inflow, tau the stay, and m the per-capita rate of the other ways out.
 * Those who are still there at the time t, and leave after the time c, weigh
 *
 *     W(c, t) = integral over c - tau < s <= t of exp(-m (t - s)) dA(s).
 *
 * It is summed step by step with no subtraction, so a compartment that has all but emptied keeps
 * its relative accuracy. W only says how the compartment's content is spread over its ages: a flow
 * is that content times a share of W. So what is moved is there, whatever a scheme's error. */
#ifndef NSFD_OCCUPANTS_H
#define NSFD_OCCUPANTS_H

#include "past/ring.h"

/* A(t + theta h) - A(t) over one step, as in dense_output.h with h = 1. */
typedef struct {
    double amount, f0, f1, quartic;
} nsfd_inflow;

/* A sum over a sliding window. Each of the oldest `summed` records has its sum with the others of
 * those that follow it, and `recent` is the sum of all the rest. Both are weighed for the time
 * beside them, at which one who has just entered will leave. */
typedef struct {
    nsfd_ring ring;
    size_t summed;
    double summed_at, recent, recent_at;
} nsfd_entrants;

typedef struct {
    double duration, decay;  /* tau and m */
    nsfd_entrants by_flows;  /* they leave over a stretch of time */
    nsfd_entrants by_pulses; /* cohorts, which leave at an instant */
    double flux_per_entrant; /* exp(-m tau), times the content over W */
    /* The most content that was seen since `peak_since`, and in the stay before that. */
    double peak, earlier_peak, peak_since;
} nsfd_occupants;

/* Empties it. It must have been zeroed once. */
void nsfd_occupants_reset(nsfd_occupants *o, double duration, double decay);
void nsfd_occupants_free(nsfd_occupants *o);

/* These two are false if memory is out. */
bool nsfd_enter_by_flows(nsfd_occupants *o, double from, double to, nsfd_inflow inflow);
bool nsfd_enter_by_pulse(nsfd_occupants *o, double time, double amount);

/* W(cut, now). A cohort counts until it is released. */
double nsfd_occupants_weight(const nsfd_occupants *o, double cut, double now);
/* The weight, at a step's end, of an even inflow over the step from `share` of the way on. */
double nsfd_weight_of_even_inflow(const nsfd_occupants *o, double amount, double length,
                                  double share);
/* Forgets the cohorts that are due by this instant. */
void nsfd_release_cohorts(nsfd_occupants *o, double now);
/* When the next is; infinity if there is none. */
double nsfd_next_cohort(const nsfd_occupants *o);
/* When the last of those who came by flows will have left. */
double nsfd_last_departure(const nsfd_occupants *o);
/* Keeps this share of every age. */
void nsfd_thin_occupants(nsfd_occupants *o, double share);

/* Takes in the present content, and gives the most of the last one or two stays. */
double nsfd_recent_peak(nsfd_occupants *o, double now, double content);
/* Sets the flux for the steps from `now`, when the compartment has this content. */
void nsfd_occupants_match(nsfd_occupants *o, double now, double content);
double nsfd_occupants_flux(const nsfd_occupants *o, double time);

#endif
