/* The matrix exponential, by scaling, Taylor's series and squaring.
 *
 * The diagonal is first shifted to be non-negative. For a Metzler matrix every operation is then on
 * non-negative numbers, so the result is non-negative too, which a Pade approximant need not be. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "matrix/matrix.h"

enum { TERMS = 20 }; /* for a norm up to 1, the next is below 1e-19 */

static void multiply(size_t n, const double *a, const double *b, double *restrict product) {
    memset(product, 0, n * n * sizeof *product);
    for (size_t i = 0; i < n; i++)
        for (size_t k = 0; k < n; k++)
            for (size_t j = 0; a[i * n + k] != 0 && j < n; j++)
                product[i * n + j] += a[i * n + k] * b[k * n + j];
}

/* If the inner block is compartmental, makes the last index the outside, to which its columns leak.
 */
static bool add_outside(size_t n, size_t inner, double *a) {
    bool compartmental = true;
    for (size_t j = 0; j < inner; j++) {
        double leak = 0;
        for (size_t i = 0; i < inner; i++) {
            leak -= a[i * n + j];
            compartmental &= i == j || a[i * n + j] >= 0;
        }
        leak = fabs(leak) <= 4 * DBL_EPSILON * fabs(a[j * (n + 1)]) ? 0 : leak;
        compartmental &= leak >= 0;
        a[(n - 1) * n + j] = leak;
    }
    return compartmental;
}

/* Each column sums to 1 with the outside. Squaring would double any rounding error in that. */
static void restore_sums(size_t n, size_t inner, double *e) {
    for (size_t j = 0; j < inner; j++) {
        double sum = e[(n - 1) * n + j];
        for (size_t i = 0; i < inner; i++)
            sum += e[i * n + j];
        for (size_t i = 0; i < n; i++)
            e[i * n + j] /= sum;
    }
}

void nsfd_exponential(int order, int inner, double *a, double *result, double *work) {
    size_t n = (size_t)order;
    bool compartmental = add_outside(n, (size_t)inner, a);
    double shift = 0, norm = 0;
    for (size_t i = 0; i < n; i++)
        shift = fmax(shift, -a[i * (n + 1)]);
    for (size_t j = 0; j < (size_t)inner; j++) {
        double column = shift;
        for (size_t i = 0; i < (size_t)inner; i++)
            column += fabs(a[i * n + j]);
        norm = fmax(norm, column);
    }
    int squarings = 0;
    if (norm > 1 && norm < INFINITY)
        frexp(norm, &squarings);
    for (size_t i = 0; i < n * n; i++) {
        result[i] = i % (n + 1) == 0;
        a[i] = ldexp(a[i] + shift * result[i], -squarings);
    }
    double decay = exp(-ldexp(shift, -squarings));
    for (int term = TERMS; term > 0; term--) {
        multiply(n, a, result, work);
        for (size_t i = 0; i < n * n; i++)
            result[i] = (work[i] / term + (i % (n + 1) == 0)) * (term == 1 ? decay : 1);
    }
    for (size_t i = (size_t)inner; i < n; i++)
        result[i * (n + 1)] = 1;
    for (; squarings; squarings--) {
        multiply(n, result, result, work);
        memcpy(result, work, n * n * sizeof *result);
        if (compartmental)
            restore_sums(n, (size_t)inner, result);
    }
}
