/* The past of one member, for the backward differentiation formulas (BDF) of orders 1 to 5, in the
 * form of Shampine and Reichelt, "The MATLAB ODE suite" (1997), section 2.
 *
 * The past is the polynomial through the state x with the backward differences D_1 to D_q at the
 * spacing h. It predicts p = x + D_1 + ... + D_q. With gamma_j = 1 + 1/2 + ... + 1/j, the step of
 * order q ends at y = p + d, where
 *
 *     d + psi = c g(t + h, y),      c = h/gamma_q,      psi = sum_j gamma_j D_j / gamma_q.
 *
 * That is an implicit Euler step of length c from b = p - psi, and its error is d/(q + 1). The step
 * size and the order change only after q + 1 equal steps, or a rejection, so the factors of
 * Newton's matrix serve many steps. */
#ifndef NSFD_HISTORY_H
#define NSFD_HISTORY_H

#include <stdint.h>

enum { NSFD_HIGHEST_ORDER = 5, NSFD_DIFFERENCES = NSFD_HIGHEST_ORDER + 2 };

typedef struct {
    int32_t rows;
    int order; /* 0 before the start */
    int equal_steps;
    double h;
    double *differences; /* NSFD_DIFFERENCES by rows, from D_1 on */
} nsfd_history;

/* At order 1, with a line that changes by `change` in a step h. */
void nsfd_history_start(nsfd_history *history, const double *change, double h);
/* The same polynomial, at another spacing. */
void nsfd_history_respace(nsfd_history *history, double h);
/* c, for a step h. */
double nsfd_history_coefficient(const nsfd_history *history, double h);
/* Gives p - x and psi. */
void nsfd_history_predict(const nsfd_history *history, double *change, double *psi);
/* Makes a row's past constant. */
void nsfd_history_flatten(nsfd_history *history, int32_t row);

/* h times the slopes at the ends of the step with this d, and the quartic term of
 * dense_output.h, for one row. */
typedef struct {
    double first, last, quartic;
} nsfd_history_shape;

nsfd_history_shape nsfd_history_shape_of(const nsfd_history *history, int32_t row, double d);

/* max_i |v_i| weights_i. A NaN spreads. */
double nsfd_weighted_norm(const double *v, const double *weights, int32_t size);

/* These two follow a step whose scaled error was `error`. Each may change the order, and gives the
 * next step size. */
double nsfd_history_accept(nsfd_history *history, const double *d, const double *weights,
                           double error);
double nsfd_history_reject(nsfd_history *history, const double *weights, double error);

#endif
