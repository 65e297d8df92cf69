/* Forward sensitivities: the derivatives of a run by some parameters and initial values, each of
 * which is a *direction*.
 *
 * They are more rows of the state. Each direction has a block of them: the tangents of the
 * compartments, of the accumulators and of the held parameters. A scheme writes only the step of
 * the model's own rows, and the tangents follow by differentiating those nodes. The drivers then
 * carry, interpolate and store them like any other row. */
#ifndef NSFD_SENSITIVITIES_H
#define NSFD_SENSITIVITIES_H

#include "schemes/scheme.h"

/* The first row of a direction's block. */
static inline int32_t nsfd_block_of(const nsfd_step *step, int32_t direction) {
    return step->rows + direction * (step->rows + step->system->hybrid.held_count);
}

/* The *seeds* say what moves, and how fast. There is one set at a time. */

void nsfd_clear_seeds(nsfd_step *step);
/* A node may be seeded once. */
void nsfd_seed(nsfd_step *step, nsfd_node node, nsfd_node tangent);
void nsfd_seed_all(nsfd_step *step, const nsfd_node *nodes, const nsfd_node *tangents,
                   int32_t count);
/* Starts a set with the direction's parameter and the held parameters. */
void nsfd_seed_parameters(nsfd_step *step, int32_t direction);
/* The same, and the rows of x. */
void nsfd_seed_state(nsfd_step *step, int32_t direction);
/* Writes the tangents of the nodes under the present seeds. */
void nsfd_take_tangents(nsfd_step *step, const nsfd_node *nodes, int32_t count, nsfd_node *into);
nsfd_node nsfd_tangent_under_seeds(nsfd_step *step, nsfd_node node);

/* A new array of all the rows, which begins with these own rows. The rest is as in `others`, or
 * zero if that is NULL. */
nsfd_node *nsfd_with_tangent_rows(nsfd_step *step, const nsfd_node *own, const nsfd_node *others);
/* nsfd_starting_state, with its tangents. */
nsfd_node *nsfd_starting_rows(nsfd_step *step);

#endif
