/* LAPACKE, from the bundled OpenBLAS (whose symbols have a prefix) or from the system. */
#ifndef NSFD_BACKEND_H
#define NSFD_BACKEND_H

#if defined(_WIN32) && !defined(NSFD_SYSTEM_LAPACKE)
/* The lapacke.h that scipy-openblas32 has for Windows has lost its semicolons. */
typedef int lapack_int;
#define LAPACK_COL_MAJOR 102
#else
/* No complex type is used; naming these keeps <complex.h>, and its macro I, out. */
#define LAPACK_COMPLEX_CUSTOM
#define lapack_complex_float void *
#define lapack_complex_double void *
#include <lapacke.h>
#endif

#include "matrix/matrix.h"

#ifdef NSFD_SYSTEM_LAPACKE
#define NSFD_LAPACKE(name) LAPACKE_##name
#else
#define NSFD_LAPACKE(name) scipy_LAPACKE_##name
/* These are for Windows. Elsewhere the compiler checks them against the header. */
lapack_int scipy_LAPACKE_dgetrf_work(int layout, lapack_int m, lapack_int n, double *a,
                                     lapack_int lda, lapack_int *pivots);
lapack_int scipy_LAPACKE_dgetrs_work(int layout, char transpose, lapack_int n, lapack_int columns,
                                     const double *a, lapack_int lda, const lapack_int *pivots,
                                     double *b, lapack_int ldb);
lapack_int scipy_LAPACKE_dgeev_work(int layout, char wants_left, char wants_right, lapack_int n,
                                    double *a, lapack_int lda, double *real, double *imaginary,
                                    double *left, lapack_int ldl, double *right, lapack_int ldr,
                                    double *work, lapack_int work_size);
#endif

/* Every call into LAPACKE goes between these two. False means that there is no memory for it; then
 * do not leave. */
bool nsfd_lapack_enter(nsfd_access *access);
void nsfd_lapack_leave(const nsfd_access *access);

#endif
