/* Dense solves with pivoting. */
#include <math.h>

#include "matrix/backend.h"
#include "matrix/matrix.h"

enum { SMALLEST_FOR_LAPACK = 12 }; /* below this its calls cost more than the arithmetic */

static void swap(double *a, double *b) {
    double kept = *a;
    *a = *b;
    *b = kept;
}

static int eliminate(int n, double *a, double *b) {
    int sign = 1;
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k]))
                best = i;
        if (!(fabs(a[best * n + k]) > 0))
            return 0;
        for (int j = k; best != k && j < n; j++)
            swap(&a[k * n + j], &a[best * n + j]);
        swap(&b[k], &b[best]);
        sign = (best != k) != (a[k * n + k] < 0) ? -sign : sign;
        a[k * n + k] = 1 / a[k * n + k];
        for (int i = k + 1; i < n; i++) {
            double factor = a[i * n + k] * a[k * n + k];
            for (int j = k + 1; j < n; j++)
                a[i * n + j] -= factor * a[k * n + j];
            b[i] -= factor * b[k];
        }
    }
    for (int k = n - 1; k >= 0; k--) {
        for (int j = k + 1; j < n; j++)
            b[k] -= a[k * n + j] * b[j];
        b[k] *= a[k * n + k];
    }
    return sign;
}

int nsfd_linear_solve(int n, double *a, double *b, int *pivots, nsfd_access *access) {
    if (n < SMALLEST_FOR_LAPACK || !nsfd_lapack_enter(access))
        return eliminate(n, a, b);
    /* LAPACK reads the transpose. */
    bool is_singular = NSFD_LAPACKE(dgetrf_work)(LAPACK_COL_MAJOR, n, n, a, n, pivots);
    if (!is_singular)
        NSFD_LAPACKE(dgetrs_work)(LAPACK_COL_MAJOR, 'T', n, 1, a, n, pivots, b, n);
    nsfd_lapack_leave(access);
    if (is_singular)
        return 0;
    int sign = 1;
    for (int k = 0; k < n; k++)
        if ((pivots[k] != k + 1) != (a[(size_t)k * (size_t)(n + 1)] < 0))
            sign = -sign;
    return sign;
}
