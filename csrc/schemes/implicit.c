/* (I - phi A(x)) y = x + phi f(x), with time at the step's midpoint.
 *
 * Anguelov, Dumont, Lubuma and Shillor, "Dynamically consistent nonstandard finite difference
 * schemes for epidemiological models", (24). The matrix is an M-matrix whose columns sum to 1 plus
 * what leaves the system, so y is non-negative and balanced for every phi > 0. */
#include "schemes/scheme.h"

void nsfd_write_implicit(nsfd_step *step) {
    nsfd_node *rates = nsfd_rates_at(step, nsfd_time_at(step, 0.5), step->x);
    nsfd_patankar_solve(step, rates, step->x, step->y);
}
