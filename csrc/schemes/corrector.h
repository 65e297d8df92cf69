/* One iteration of Newton's method on the equation of a backward differentiation formula
 * (control/history.h), y = b + c g(t, y). From the iterate z, the correction solves
 *
 *     (I - c' J) correction = c g(t, z) - offset,      offset = z - b.
 *
 * J and c' are those of an earlier point, whose slots are of the level NSFD_PER_SIZE. So the
 * Jacobian and its factors are hoisted, and serve until the driver runs that level again.
 *
 * A tangent's equation has the same matrix, so its correction comes with that of the state.
 *
 * J is a sum over the flows, so every iterate keeps linear totals, but only to the rounding of c
 * times the fastest exchange, which no error estimate sees. So each *population*, a set of
 * compartments that transfers connect, also gets the change that its sources and sinks alone make.
 */
#ifndef NSFD_CORRECTOR_H
#define NSFD_CORRECTOR_H

#include "schemes/scheme.h"

enum { NSFD_NO_POPULATION = -1 }; /* for a compartment with no transfers */

typedef struct {
    nsfd_node *state, time, c;
} nsfd_corrector_point;

/* The arrays last as long as the step. */
typedef struct {
    /* Given. */
    nsfd_corrector_point iterate, jacobian;
    nsfd_node *tangents; /* of the iterate: the rows after the own ones (sensitivities.h) */
    nsfd_node *offset;   /* by row, of all the rows */
    /* Written. */
    int32_t *population, population_count;
    nsfd_node *correction; /* the same */
    nsfd_node *inflow;     /* by population: what b's total has gained in the new iterate */
    /* These are hoisted with the Jacobian. */
    nsfd_node *noise;       /* by compartment: what cancellation in the rates leaves uncertain */
    nsfd_node *turnover;    /* by population: c' times its sources plus its sinks */
    nsfd_node fastest_rate; /* the largest |J_ii| */
} nsfd_corrector;

/* False if the matrix is too dear to factor. */
bool nsfd_write_corrector(nsfd_step *step, nsfd_corrector *corrector);

#endif
