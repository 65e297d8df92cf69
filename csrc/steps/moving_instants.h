/* Sensitivities through the instants of a run: switches of rates, pulses and triggers.
 *
 * An instant tau may itself move with a direction, at the rate tau', its *shift*. For the jump
 * x+ = P(x-, tau) between the right sides f- and f+, a tangent s goes to
 *
 *     s+ = dP(s- + f- tau', tau') - f+ tau'.
 *
 * The routine `arrive` finds the shift and adds f- tau'. The routine of pulses is
 * differentiated, and serves for each round of firings. Then `leave` takes f+ tau' away.
 *
 * What stands still in a direction may share the instant, as a weekly dose does with a lockdown on
 * day 28. It is then taken to come first, which gives the derivative from one side.
 *
 * A fixed step that is cut at tau has its own derivative by its end in place of f-. The next part
 * takes f+ tau' back, and moves its own start. So the result is the exact derivative of the scheme.
 */
#ifndef NSFD_MOVING_INSTANTS_H
#define NSFD_MOVING_INSTANTS_H

#include "steps/slots.h"

/* Slots, or the first of several. Only `is_new` and `scales` are there if no instant moves. */
typedef struct {
    int32_t direction_count, own_rows, block_rows; /* see schemes/sensitivities.h */
    int32_t is_new;                                /* 1 for a member that is to be started */
    int32_t scales; /* by direction: 1 over its value's size, or 1 where that is 0 */
    bool instants_move;
    int arrive_routine, leave_routine;
    /* The driver sets these. A comparison is crossing if the search has just located its zero. */
    int32_t arrives, before, after, is_cut, crossings;
    /* `conflict` is 1 plus a direction in which the instant has no one finite shift, or 0. */
    int32_t shifts, conflict;
    int32_t end_slope, leaving_slope; /* by own row: dy/dh of the last fixed step, and f+ */
} nsfd_sensitivity_slots;

/* The nodes of some of them. */
typedef struct {
    nsfd_node is_new, *scales, *shifts, *end_slope, *leaving_slope;
} nsfd_sensitivity_nodes;

typedef struct {
    nsfd_assignment *start, *arrive, *pulse, *leave;
} nsfd_instant_routines;

/* Writes the start of the tangents, and their passage through an instant. */
nsfd_sensitivity_nodes nsfd_write_moving_instants(nsfd_step *step, nsfd_instant_routines routines,
                                                  nsfd_occasion occasion,
                                                  nsfd_sensitivity_slots *slots);

#endif
