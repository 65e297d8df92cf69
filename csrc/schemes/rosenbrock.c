/* RODAS, the stiffly accurate Rosenbrock pair of orders 4 and 3 of Hairer and Wanner, "Solving
 * ordinary differential equations II", section VI.4. Stage s solves
 *
 *     (I - h gamma J) k_s = gamma (h g(t + c_s h, x + sum a_sj k_j) + sum b_sj k_j + h^2 d_s g_t).
 *
 * J is exact, so linear totals are kept. Signs are not. */
#include "array.h"
#include "schemes/scheme.h"

enum { STAGES = 6, MOST_COMPARTMENTS = 500, MOST_MULTIPLY_ADDS = 200000 };

static const double GAMMA = 0.25;
static const double c[STAGES] = {0, 0.386, 0.21, 0.63, 1, 1};
static const double d[STAGES] = {0.25, -0.1043, 0.1035, -0.0362};
static const double a[STAGES + 1][STAGES] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1},
};
static const double b[STAGES][STAGES] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054},
};

/* No rate depends on a tally, so the tallies' rows of the system are explicit. */
static void solve_tallies(nsfd_step *step, const nsfd_node *slopes, nsfd_node gamma_h,
                          nsfd_node *k) {
    nsfd_graph *g = step->graph;
    int32_t count = step->rows - step->size;
    nsfd_node *change = nsfd_step_array(step, (size_t)count);
    if (!change)
        return;
    memcpy(change, slopes + step->size, (size_t)count * sizeof *change);
    nsfd_push_forward(g, step->x, k, step->size, change, count);
    for (int32_t i = 0; i < count; i++)
        k[step->size + i] = nsfd_add(g, k[step->size + i], nsfd_mul(g, gamma_h, change[i]));
}

static bool write_stages(nsfd_step *step, const nsfd_node *first, const nsfd_entries *matrix,
                         nsfd_node gamma_h) {
    nsfd_graph *g = step->graph;
    nsfd_node *k[STAGES], *point = step->x, *drift = nsfd_step_array(step, (size_t)step->rows);
    if (!drift)
        return false;
    memcpy(drift, first, (size_t)step->rows * sizeof *drift);
    nsfd_differentiate(g, step->t, drift, step->rows);
    for (int s = 0; s < STAGES; s++) {
        nsfd_node *slopes = nsfd_slopes_at(step, nsfd_time_at(step, c[s]), point);
        slopes = nsfd_combine_stages(step, slopes, step->h, &d[s], &drift, 1);
        k[s] = nsfd_combine_stages(step, NULL, nsfd_constant(g, GAMMA), b[s], k, s);
        k[s] = nsfd_combine_stages(step, k[s], gamma_h, (const double[]){1}, &slopes, 1);
        if (nsfd_write_solve(step, matrix, MOST_MULTIPLY_ADDS, k[s]) == NSFD_NO_NODE)
            return false;
        solve_tallies(step, first, gamma_h, k[s]);
        step->estimate = point;
        point = nsfd_combine_stages(step, step->x, NSFD_ONE, a[s + 1], k, s + 1);
    }
    step->y = point;
    return !g->status;
}

bool nsfd_write_rosenbrock(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    if (step->size > MOST_COMPARTMENTS)
        return false;
    nsfd_node *first = nsfd_slopes_at(step, nsfd_time_at(step, 0), step->x);
    nsfd_node gamma_h = nsfd_mul(g, nsfd_constant(g, GAMMA), step->h);
    nsfd_entries matrix = {0};
    nsfd_write_jacobian(step, first, step->x, &matrix);
    for (int32_t e = 0; e < matrix.count; e++)
        matrix.values[e] = nsfd_sub(g, matrix.places[e] % (step->size + 1) ? NSFD_ZERO : NSFD_ONE,
                                    nsfd_mul(g, gamma_h, matrix.values[e]));
    bool written = write_stages(step, first, &matrix, gamma_h);
    free(matrix.values);
    free(matrix.places);
    return written;
}
