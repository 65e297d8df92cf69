/* What one member remembers for its delays: the dense output of its latest steps, for each value
 * that is delayed (a *channel*), and the occupants of each compartment with a fixed stay. */
#ifndef NSFD_PAST_H
#define NSFD_PAST_H

#include <stdint.h>

#include "past/occupants.h"

/* A record has these for each channel, as in dense_output.h with h = 1. A straight line has only
 * the first two. */
enum { NSFD_PAST_X, NSFD_PAST_Y, NSFD_PAST_F0, NSFD_PAST_F1, NSFD_PAST_QUARTIC, NSFD_CURVED_TERMS };
enum { NSFD_STRAIGHT_TERMS = NSFD_PAST_F0 };

typedef struct {
    nsfd_ring steps; /* an instant at which a value may jump is a step of no length */
    int32_t channel_count, stay_count;
    int terms;
    bool is_signed;
    double start, *initial; /* by channel, before any pulse at the start */
    nsfd_occupants *stays;
} nsfd_past;

/* The opcodes that read the past, whose operands are all doubles. Each is NaN if `past` is NULL or
 * has no such channel or stay. Before the start a channel has its initial value, and after the last
 * step its latest. */
double nsfd_past_value(const nsfd_past *past, double time, double channel);
double nsfd_past_slope(const nsfd_past *past, double time, double channel);
/* The flux out of a fixed stay. */
double nsfd_leaving(const nsfd_past *past, double time, double stay);

#endif
