/* Explicit Runge-Kutta methods, for comparison. They keep linear totals, but no sign. */
#include "schemes/scheme.h"

enum { MOST_STAGES = 4 };

/* Row s gives the point of stage s + 1, and the last row the result. */
typedef double tableau[MOST_STAGES][MOST_STAGES];

static void write_method(nsfd_step *step, int stages, const tableau rows) {
    nsfd_graph *g = step->graph;
    nsfd_node *slopes[MOST_STAGES], *point = step->x;
    double fraction = 0;
    for (int s = 0; s < stages; s++) {
        slopes[s] = nsfd_slopes_at(step, nsfd_time_at(step, fraction), point);
        point = nsfd_combine_stages(step, step->x, step->phi, rows[s], slopes, s + 1);
        fraction = 0;
        for (int k = 0; k <= s; k++)
            fraction += rows[s][k];
    }
    step->y = point;
    if (!g->status)
        nsfd_guard_model(step);
}

nsfd_node *nsfd_combine_stages(nsfd_step *step, const nsfd_node *start, nsfd_node factor,
                               const double *weights, nsfd_node *const *slopes, int count) {
    nsfd_graph *g = step->graph;
    nsfd_node *point = nsfd_step_array(step, (size_t)step->rows);
    for (int32_t i = 0; point && i < step->rows; i++) {
        nsfd_node sum = NSFD_ZERO;
        for (int k = 0; k < count; k++)
            sum = nsfd_add(g, sum, nsfd_mul(g, nsfd_constant(g, weights[k]), slopes[k][i]));
        point[i] = nsfd_add(g, start ? start[i] : NSFD_ZERO, nsfd_mul(g, factor, sum));
    }
    return point;
}

void nsfd_write_euler(nsfd_step *step) {
    write_method(step, 1, (const tableau){{1}});
}

void nsfd_write_heun(nsfd_step *step) {
    write_method(step, 2, (const tableau){{1}, {0.5, 0.5}});
}

void nsfd_write_midpoint(nsfd_step *step) {
    write_method(step, 2, (const tableau){{0.5}, {0, 1}});
}

void nsfd_write_rk4(nsfd_step *step) {
    write_method(step, 4,
                 (const tableau){{0.5}, {0, 0.5}, {0, 0, 1}, {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}});
}
