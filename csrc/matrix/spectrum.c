/* Eigenvalues, on LAPACKE. */
#include <math.h>

#include "array.h"
#include "matrix/backend.h"
#include "matrix/matrix.h"

#ifdef NSFD_SYSTEM_LAPACKE
void nsfd_use_one_blas_thread(void) {}
#else
void scipy_openblas_set_num_threads(int count);

void nsfd_use_one_blas_thread(void) {
    scipy_openblas_set_num_threads(1);
}
#endif

enum { WORK_PER_ROW = 70 }; /* dgeev needs 4; this much lets it work in blocks */

nsfd_status nsfd_workspace_init(nsfd_workspace *space, int n) {
    size_t order = (size_t)n;
    *space = (nsfd_workspace){.n = n, .work_size = WORK_PER_ROW * n};
    space->copy = NSFD_NEW(double, order *(order + 2 + WORK_PER_ROW));
    if (!space->copy)
        return NSFD_NO_MEMORY;
    space->real = space->copy + order * order;
    space->imaginary = space->real + order;
    space->work = space->imaginary + order;
    return NSFD_OK;
}

void nsfd_workspace_free(nsfd_workspace *space) {
    free(space->copy);
}

/* LAPACK reads the matrix as its transpose, which has the same eigenvalues. */
nsfd_status nsfd_eigenvalues(nsfd_workspace *space, const double *a) {
    int n = space->n;
    memcpy(space->copy, a, (size_t)n * (size_t)n * sizeof *a);
    lapack_int info =
        NSFD_LAPACKE(dgeev_work)(LAPACK_COL_MAJOR, 'N', 'N', n, space->copy, n, space->real,
                                 space->imaginary, NULL, 1, NULL, 1, space->work, space->work_size);
    return info ? NSFD_NO_CONVERGENCE : NSFD_OK;
}

nsfd_status nsfd_spectral_radius(nsfd_workspace *space, const double *a, double *radius) {
    nsfd_status status = nsfd_eigenvalues(space, a);
    *radius = 0;
    for (int i = 0; i < space->n; i++)
        *radius = fmax(*radius, hypot(space->real[i], space->imaginary[i]));
    return status;
}
