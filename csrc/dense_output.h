/* Dense output: the solution inside a step from x to y, at the time t + theta h. With the right
 * sides f0 and f1 at the ends, it is the cubic Hermite interpolant plus a quartic term:
 *
 *     u(theta) = x + theta d + theta (1 - theta) (a + theta (b + (1 - theta) quartic)),
 *     d = y - x,   a = h f0 - d,   b = d - h f1 - a.
 *
 * This is the form of Hairer, Norsett and Wanner, "Solving ordinary differential equations I"
 * (1993), section II.6. The explicit pair and BDF each give the quartic term that makes it of
 * order 4. It is linear in the stages, so it is conservative. It may be negative where the
 * chord x + theta d is not, so the chord is given too.
 *
 * The formula is written once, for two arithmetics: on nodes, for what a program does inside a step
 * in all lanes at once, and on numbers, for one lane's outputs. */
#ifndef NSFD_DENSE_OUTPUT_H
#define NSFD_DENSE_OUTPUT_H

#include "graph/graph.h"

#define NSFD_DEFINE_DENSE_OUTPUT(name, number, one, add, sub, mul)                                 \
    typedef struct {                                                                               \
        number x, y, h, f0, f1, quartic;                                                           \
    } name##_step;                                                                                 \
    typedef struct {                                                                               \
        number value, chord;                                                                       \
    } name##_point;                                                                                \
    static inline name##_point name##_at(nsfd_graph *g, name##_step s, number theta) {             \
        number rest = sub(g, one, theta);                                                          \
        number d = sub(g, s.y, s.x);                                                               \
        number a = sub(g, mul(g, s.h, s.f0), d);                                                   \
        number b = sub(g, sub(g, d, mul(g, s.h, s.f1)), a);                                        \
        number chord = add(g, s.x, mul(g, theta, d));                                              \
        number bracket = add(g, a, mul(g, theta, add(g, b, mul(g, rest, s.quartic))));             \
        return (name##_point){add(g, chord, mul(g, mul(g, theta, rest), bracket)), chord};         \
    }

/* nsfd_dense_node_step, nsfd_dense_node_point and nsfd_dense_node_at. */
NSFD_DEFINE_DENSE_OUTPUT(nsfd_dense_node, nsfd_node, NSFD_ONE, nsfd_add, nsfd_sub, nsfd_mul)

#define NSFD_PLUS(g, a, b) ((void)(g), (a) + (b))
#define NSFD_MINUS(g, a, b) ((void)(g), (a) - (b))
#define NSFD_TIMES(g, a, b) ((void)(g), (a) * (b))

/* nsfd_dense_step, nsfd_dense_point and nsfd_dense_at, whose graph is NULL. */
NSFD_DEFINE_DENSE_OUTPUT(nsfd_dense, double, 1.0, NSFD_PLUS, NSFD_MINUS, NSFD_TIMES)

static inline nsfd_dense_step nsfd_straight_step(double x, double y) {
    return (nsfd_dense_step){.x = x, .y = y, .h = 1, .f0 = y - x, .f1 = y - x};
}

/* The chord as a convex combination, which rounding cannot make negative. */
static inline double nsfd_on_chord(nsfd_dense_step s, double theta) {
    return (1 - theta) * s.x + theta * s.y;
}

/* du/dtheta. */
static inline double nsfd_dense_slope(nsfd_dense_step s, double theta) {
    double rest = 1 - theta, d = s.y - s.x, a = s.h * s.f0 - d, b = d - s.h * s.f1 - a;
    return d + (rest - theta) * (a + theta * (b + rest * s.quartic)) +
           theta * rest * (b + (rest - theta) * s.quartic);
}

#endif
