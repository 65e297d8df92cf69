#include "control/history.h"

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "graph/opcodes.h"

/* A new step size aims at this error, which leaves room for the equal steps that follow. A higher
 * order must promise more, as its estimate is the least sure. */
static const double AIM = 0.25, AIM_OF_HIGHER_ORDER = 0.15;
/* A smaller gain does not repay new factors, but at this error the step is shortened in time. */
static const double LEAST_GAIN = 1.2, WARNING_LEVEL = 0.65;
static const double MOST_GAIN = 10, MOST_LOSS = 0.1;

static const double gammas[NSFD_HIGHEST_ORDER + 1] = {0,        1,         3.0 / 2,
                                                      11.0 / 6, 25.0 / 12, 137.0 / 60};

static double *difference(const nsfd_history *history, int j) {
    return history->differences + (ptrdiff_t)(j - 1) * history->rows;
}

void nsfd_history_start(nsfd_history *history, const double *change, double h) {
    size_t bytes = (size_t)history->rows * sizeof(double);
    memset(history->differences, 0, NSFD_DIFFERENCES * bytes);
    memcpy(history->differences, change, bytes);
    history->order = 1;
    history->equal_steps = 0;
    history->h = h;
}

/* At r times the spacing, the difference operator is 1 - (1 - D)^r, a power series in the old one.
 * Its k-th power starts at D^k, so the new differences can replace the old in rising order. */
void nsfd_history_respace(nsfd_history *history, double h) {
    int q = history->order;
    double r = h / history->h, series[NSFD_HIGHEST_ORDER + 1] = {0, r},
           power[NSFD_HIGHEST_ORDER + 1] = {1};
    for (int j = 1; j < q; j++)
        series[j + 1] = series[j] * (j - r) / (j + 1);
    for (int k = 1; k <= q; k++) {
        for (int j = q; j >= 0; j--) {
            power[j] = 0;
            for (int m = 1; m <= j; m++)
                power[j] += series[m] * power[j - m];
        }
        double *restrict new = difference(history, k);
        for (int32_t i = 0; i < history->rows; i++)
            new[i] *= power[k];
        for (int j = k + 1; j <= q; j++) {
            const double *restrict old = difference(history, j);
            for (int32_t i = 0; i < history->rows; i++)
                new[i] += power[j] * old[i];
        }
    }
    /* Rounding the end of a step makes no new spacing. */
    if (fabs(r - 1) > 1e-3)
        history->equal_steps = 0;
    history->h = h;
}

double nsfd_history_coefficient(const nsfd_history *history, double h) {
    return history->order ? h / gammas[history->order] : h;
}

void nsfd_history_predict(const nsfd_history *history, double *restrict change,
                          double *restrict psi) {
    int q = history->order;
    const double *restrict highest = difference(history, q);
    for (int32_t i = 0; i < history->rows; i++)
        change[i] = psi[i] = highest[i];
    for (int j = q - 1; j > 0; j--) {
        const double *restrict lower = difference(history, j), weight = gammas[j] / gammas[q];
        for (int32_t i = 0; i < history->rows; i++) {
            change[i] += lower[i];
            psi[i] += weight * lower[i];
        }
    }
}

void nsfd_history_flatten(nsfd_history *history, int32_t row) {
    for (int j = 1; j <= NSFD_DIFFERENCES; j++)
        difference(history, j)[row] = 0;
}

/* The polynomial is y + sum_j E_j s (s + 1) ... (s + j - 1)/j! for -1 <= s <= 0, where E_j = D_j +
 * E_(j+1) are the differences at the step's end. The quartic meets it at the midpoint. */
nsfd_history_shape nsfd_history_shape_of(const nsfd_history *history, int32_t row, double d) {
    static const nsfd_history_shape of_term[NSFD_HIGHEST_ORDER] = {{1, 1, 0},
                                                                   {-1.0 / 2, 1.0 / 2, 0},
                                                                   {-1.0 / 6, 1.0 / 3, 0},
                                                                   {-1.0 / 12, 1.0 / 4, 1.0 / 24},
                                                                   {-1.0 / 20, 1.0 / 5, 1.0 / 16}};
    nsfd_history_shape shape = {0};
    for (int j = history->order; j > 0; j--) {
        d += difference(history, j)[row];
        shape.first += of_term[j - 1].first * d;
        shape.last += of_term[j - 1].last * d;
        shape.quartic += of_term[j - 1].quartic * d;
    }
    return shape;
}

/* Magnitudes are in the order of their bits, with NaN above all. */
double nsfd_weighted_norm(const double *v, const double *weights, int32_t size) {
    uint64_t largest = 0;
    for (int32_t i = 0; i < size; i++) {
        uint64_t bits = nsfd_bits(fabs(v[i] * weights[i]));
        largest = bits > largest ? bits : largest;
    }
    return nsfd_from_bits(largest);
}

/* The factor on the step that would bring the error of this order to the aim. */
static double gain_at(int order, double error, double aim) {
    return pow(aim / error, 1.0 / (order + 1));
}

/* The error of order q is the difference of order q + 1, over q + 1. */
static double error_at(const nsfd_history *history, int order, const double *weights) {
    return nsfd_weighted_norm(difference(history, order + 1), weights, history->rows) / (order + 1);
}

static void take_in(nsfd_history *history, const double *restrict d) {
    int q = history->order;
    double *restrict next = difference(history, q + 1), *restrict last = difference(history, q + 2);
    for (int32_t i = 0; i < history->rows; i++) {
        last[i] = d[i] - next[i];
        next[i] = d[i];
    }
    for (int j = q; j > 0; j--) {
        double *restrict lower = difference(history, j);
        const double *restrict higher = difference(history, j + 1);
        for (int32_t i = 0; i < history->rows; i++)
            lower[i] += higher[i];
    }
}

double nsfd_history_accept(nsfd_history *history, const double *d, const double *weights,
                           double error) {
    int q = history->order, best = q;
    take_in(history, d);
    if (++history->equal_steps <= q)
        return history->h;
    double gain = gain_at(q, error, AIM);
    for (int other = q - 1; other <= q + 1; other += 2) {
        if (other < 1 || other > NSFD_HIGHEST_ORDER)
            continue;
        double its_gain = gain_at(other, error_at(history, other, weights),
                                  other > q ? AIM_OF_HIGHER_ORDER : AIM);
        if (its_gain > gain) {
            gain = its_gain;
            best = other;
        }
    }
    if (gain < LEAST_GAIN && error < WARNING_LEVEL) {
        history->equal_steps = q - 1; /* the next look is in two steps */
        return history->h;
    }
    history->order = best;
    history->equal_steps = 0;
    return history->h * fmax(MOST_LOSS, fmin(gain, MOST_GAIN));
}

double nsfd_history_reject(nsfd_history *history, const double *weights, double error) {
    int q = history->order;
    double gain = gain_at(q, error, AIM);
    if (q > 1) {
        double lower_gain = gain_at(q - 1, error_at(history, q - 1, weights), AIM);
        if (lower_gain > gain) {
            gain = fmin(lower_gain, 2 * gain);
            history->order--;
        }
    }
    history->equal_steps = 0;
    return history->h * fmax(MOST_LOSS, fmin(gain, 0.9));
}
