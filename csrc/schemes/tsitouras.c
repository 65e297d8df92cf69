/* The explicit pair of orders 5 and 4 of Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying
 * only the first column simplifying assumption" (2011), table 1:
 *
 *     k_s = g(t + c_s h, x + h sum_j a_sj k_j),      error = h sum_j e_j k_j.
 *
 * The last stage is at y. The weights of the quartic term (dense_output.h) are the leading
 * coefficients of the paper's interpolant, which is of order 4. */
#include "schemes/scheme.h"

enum { STAGES = 7 };

static const double nodes[STAGES] = {0, 0.161, 0.327, 0.9, 0.98002554090450969, 1, 1};
static const double rows[STAGES][STAGES] = {
    {0},
    {0.161},
    {-0.0084806554923569885, 0.33548065549235699},
    {2.8971530571054934, -6.3594484899750748, 4.3622954328695814},
    {5.3258648284392566, -11.748883564062828, 7.4955393428898362, -0.092495066361755249},
    {5.8614554429464200, -12.920969317847109, 8.1593678985761586, -0.071584973281400997,
     -0.028269050394068383},
    {0.096460766818065230, 0.01, 0.47988965041449957, 1.3790085741037419, -3.2900695154360807,
     2.3247105240997740},
};
static const double error_weights[STAGES] = {0.0017800110522257714,
                                             0.00081643445965674690,
                                             -0.0078808780102619960,
                                             0.14471100717326291,
                                             -0.58235716545255523,
                                             0.45808210592918695,
                                             -1.0 / 66};
static const double dense_weights[STAGES] = {
    -1.0530884977290216, 0.1017, 2.4906272856512528, -16.548102889244903, 47.379521962819281,
    -34.870657861496610, 2.5};

nsfd_explicit_step nsfd_write_tsitouras(nsfd_step *step, nsfd_node *first_rhs) {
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
