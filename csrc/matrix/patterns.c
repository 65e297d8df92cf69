/* Checks on the signs and sizes of entries. */
#include <math.h>
#include <string.h>

#include "matrix/matrix.h"

/* The sum of the magnitudes of n entries, `stride` apart. */
static double line_size(const double *line, size_t n, size_t stride) {
    double size = 0;
    for (size_t k = 0; k < n; k++)
        size += fabs(line[k * stride]);
    return size;
}

/* What a tolerance allows in a line; a sum that overflows must not turn 0 into NaN. */
static double slack(double tolerance, const double *line, size_t n, size_t stride) {
    return tolerance > 0 ? tolerance * line_size(line, n, stride) : 0;
}

nsfd_status nsfd_is_metzler(nsfd_workspace *space, const double *a, double tolerance, double *out) {
    size_t n = (size_t)space->n;
    *out = true;
    for (size_t j = 0; j < n; j++) {
        double allowed = slack(tolerance, a + j, n, n);
        for (size_t i = 0; i < n; i++)
            if (i != j && a[i * n + j] < -allowed)
                *out = false;
    }
    return NSFD_OK;
}

nsfd_status nsfd_is_compartmental(nsfd_workspace *space, const double *a, double tolerance,
                                  double *out) {
    size_t n = (size_t)space->n;
    nsfd_is_metzler(space, a, tolerance, out);
    for (size_t j = 0; j < n; j++) {
        double sum = 0;
        for (size_t i = 0; i < n; i++)
            sum += a[i * n + j];
        if (sum > slack(tolerance, a + j, n, n))
            *out = false;
    }
    return NSFD_OK;
}

/* Whether a search from index 0 reaches all, along rows or (with the strides swapped) columns. */
static bool reaches_all(nsfd_workspace *space, const double *a, size_t from, size_t to,
                        double least) {
    int n = space->n, *queue = space->indices, *seen = space->indices + n, count = 1;
    memset(seen, 0, (size_t)n * sizeof *seen);
    queue[0] = 0;
    seen[0] = true;
    for (int next = 0; next < count; next++)
        for (int k = 0; k < n; k++)
            if (!seen[k] && fabs(a[(size_t)queue[next] * from + (size_t)k * to]) > least) {
                seen[k] = true;
                queue[count++] = k;
            }
    return count == n;
}

nsfd_status nsfd_is_irreducible(nsfd_workspace *space, const double *a, double tolerance,
                                double *out) {
    size_t n = (size_t)space->n;
    double largest = 0;
    for (size_t i = 0; i < n * n; i++)
        largest = fmax(largest, fabs(a[i]));
    *out = reaches_all(space, a, n, 1, tolerance * largest) &&
           reaches_all(space, a, 1, n, tolerance * largest);
    return NSFD_OK;
}

/* The least excess of a diagonal entry over the rest of its row, less the row's slack. */
static double least_excess(size_t n, const double *a, double tolerance, double sign) {
    double least = INFINITY;
    for (size_t i = 0; i < n; i++) {
        const double *row = a + i * n;
        double rest = line_size(row, i, 1) + line_size(row + i + 1, n - i - 1, 1);
        least = fmin(least, fabs(row[i]) - rest - sign * slack(tolerance, row, n, 1));
    }
    return least;
}

nsfd_status nsfd_is_dominant(nsfd_workspace *space, const double *a, double tolerance,
                             double *out) {
    *out = least_excess((size_t)space->n, a, tolerance, -1) >= 0;
    return NSFD_OK;
}

nsfd_status nsfd_is_strictly_dominant(nsfd_workspace *space, const double *a, double tolerance,
                                      double *out) {
    *out = least_excess((size_t)space->n, a, tolerance, 1) > 0;
    return NSFD_OK;
}
