/* The explicit pair of orders 5 and 4 of Dormand and Prince, "A family of embedded Runge-Kutta
 * formulae" (1980):
 *
 *     k_s = g(t + c_s h, x + h sum_j a_sj k_j),      error = h sum_j e_j k_j.
 *
 * The last stage is at y. The dense output is that of Hairer, Norsett and Wanner, "Solving ordinary
 * differential equations I" (1993), section II.6. */
#include "schemes/scheme.h"

enum { STAGES = 7 };

static const double nodes[STAGES] = {0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
static const double rows[STAGES][STAGES] = {
    {0},
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};
static const double error_weights[STAGES] = {
    71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
static const double dense_weights[STAGES] = {
    -12715105075.0 / 11282082432,  0,
    87487479700.0 / 32700410799,   -10690763975.0 / 1880347072,
    701980252875.0 / 199316789632, -1453857185.0 / 822651844,
    69997945.0 / 29380423};

nsfd_explicit_step nsfd_write_dormand_prince(nsfd_step *step, nsfd_node *first_rhs) {
    nsfd_node *rhs[STAGES] = {first_rhs}, *points[STAGES] = {step->x};
    for (int s = 1; s < STAGES; s++) {
        points[s] = nsfd_combine_stages(step, step->x, step->h, rows[s], rhs, s);
        rhs[s] = nsfd_right_sides_at(step, nsfd_time_at(step, nodes[s]), points[s]);
    }
    nsfd_explicit_step result = {
        .y = points[6], .rhs = rhs[6], .stage6 = points[5], .stage6_rhs = rhs[5]};
    result.error = nsfd_combine_stages(step, NULL, NSFD_ONE, error_weights, rhs, STAGES);
    result.quartic = nsfd_combine_stages(step, NULL, step->h, dense_weights, rhs, STAGES);
    return result;
}
