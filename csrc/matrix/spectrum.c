/* Eigenvalues, on LAPACKE. */
#include <math.h>

#include "array.h"
#include "matrix/backend.h"
#include "matrix/matrix.h"

enum { WORK_PER_ROW = 70 }; /* dgeev needs 4; this much lets it work in blocks */

nsfd_status nsfd_workspace_init(nsfd_workspace *space, int n) {
    size_t order = (size_t)n;
    *space = (nsfd_workspace){.n = n, .work_size = WORK_PER_ROW * n};
    space->copy = NSFD_NEW(double, order *(order + 2 + WORK_PER_ROW));
    space->indices = NSFD_NEW(int, 2 * order);
    if (!space->copy || !space->indices)
        return NSFD_NO_MEMORY;
    space->real = space->copy + order * order;
    space->imaginary = space->real + order;
    space->work = space->imaginary + order;
    return NSFD_OK;
}

void nsfd_workspace_free(nsfd_workspace *space) {
    free(space->copy);
    free(space->indices);
}

/* LAPACK reads the matrix as its transpose, which has the same eigenvalues. */
static nsfd_status extremes(nsfd_workspace *space, const double *a, double *radius,
                            double *abscissa) {
    int n = space->n;
    *radius = 0;
    *abscissa = -INFINITY;
    if (!nsfd_lapack_enter(&space->access))
        return NSFD_NO_MEMORY;
    memcpy(space->copy, a, (size_t)n * (size_t)n * sizeof *a);
    lapack_int info =
        NSFD_LAPACKE(dgeev_work)(LAPACK_COL_MAJOR, 'N', 'N', n, space->copy, n, space->real,
                                 space->imaginary, NULL, 1, NULL, 1, space->work, space->work_size);
    nsfd_lapack_leave(&space->access);
    for (int i = 0; i < n; i++) {
        *radius = fmax(*radius, hypot(space->real[i], space->imaginary[i]));
        *abscissa = fmax(*abscissa, space->real[i]);
    }
    return info ? NSFD_NO_CONVERGENCE : NSFD_OK;
}

/* Next-generation matrices are mostly of order 1 or 2, where a formula is 100 times as fast. */
nsfd_status nsfd_spectral_radius(nsfd_workspace *space, const double *a, double tolerance,
                                 double *out) {
    (void)tolerance;
    if (space->n == 1) {
        *out = fabs(a[0]);
        return NSFD_OK;
    }
    if (space->n == 2 && a[0] >= 0 && a[1] >= 0 && a[2] >= 0 && a[3] >= 0) {
        *out = a[0] / 2 + a[3] / 2 + hypot((a[0] - a[3]) / 2, sqrt(a[1]) * sqrt(a[2]));
        return NSFD_OK;
    }
    double abscissa;
    return extremes(space, a, out, &abscissa);
}

nsfd_status nsfd_spectral_abscissa(nsfd_workspace *space, const double *a, double tolerance,
                                   double *out) {
    (void)tolerance;
    double radius;
    return extremes(space, a, &radius, out);
}

nsfd_status nsfd_is_hurwitz(nsfd_workspace *space, const double *a, double tolerance, double *out) {
    double radius, abscissa;
    nsfd_status status = extremes(space, a, &radius, &abscissa);
    *out = abscissa < -tolerance * radius;
    return status;
}

nsfd_status nsfd_is_semistable(nsfd_workspace *space, const double *a, double tolerance,
                               double *out) {
    double radius, abscissa;
    nsfd_status status = extremes(space, a, &radius, &abscissa);
    *out = abscissa <= tolerance * radius;
    return status;
}

nsfd_status nsfd_is_schur(nsfd_workspace *space, const double *a, double tolerance, double *out) {
    nsfd_status status = nsfd_spectral_radius(space, a, tolerance, out);
    *out = *out < 1 - tolerance;
    return status;
}

/* Inverse iteration on the factors in space->copy, to a vector that sums to 1. */
static void iterate_inverse(nsfd_workspace *space, char transpose, double *vector) {
    enum { ITERATIONS = 12 };
    int n = space->n;
    for (int i = 0; i < n; i++)
        vector[i] = 1.0 / n;
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        NSFD_LAPACKE(dgetrs_work)(LAPACK_COL_MAJOR, transpose, n, 1, space->copy, n, space->indices,
                                  vector, n);
        double sum = 0;
        for (int i = 0; i < n; i++)
            sum += fabs(vector[i]);
        for (int i = 0; i < n; i++)
            vector[i] = fabs(vector[i]) / sum;
    }
}

/* Just above the root, (s I - A)^-1 is non-negative. So iteration from a positive vector gives a
 * non-negative one even where the root is multiple, which dgeev's eigenvectors need not be. */
nsfd_status nsfd_perron(nsfd_workspace *space, const double *a, double tolerance, double *out) {
    (void)tolerance;
    int n = space->n;
    size_t size = (size_t)n * (size_t)n;
    double radius, largest = 0;
    nsfd_status status = extremes(space, a, &radius, out);
    for (size_t i = 0; i < size; i++)
        largest = fmax(largest, fabs(a[i]));
    double scale = radius > 0 ? radius : largest > 0 ? largest : 1;
    if (status)
        return status;
    if (!nsfd_lapack_enter(&space->access))
        return NSFD_NO_MEMORY;
    bool found = false;
    for (double gap = 1e-13; !found && gap < 1; gap *= 100) {
        for (size_t i = 0; i < size; i++)
            space->copy[i] = (i % (size_t)(n + 1) ? 0 : *out / scale + gap) - a[i] / scale;
        if (NSFD_LAPACKE(dgetrf_work)(LAPACK_COL_MAJOR, n, n, space->copy, n, space->indices))
            continue;
        iterate_inverse(space, 'N', out + 1);
        iterate_inverse(space, 'T', out + 1 + n);
        found = isfinite(out[1] + out[1 + n]);
    }
    nsfd_lapack_leave(&space->access);
    return found ? NSFD_OK : NSFD_NO_CONVERGENCE;
}
