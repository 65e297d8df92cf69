/* LAPACKE, from the bundled OpenBLAS (whose symbols have a prefix) or from the system. */
#ifndef NSFD_BACKEND_H
#define NSFD_BACKEND_H

/* No complex type is used; naming these keeps <complex.h>, and its macro I, out. */
#define LAPACK_COMPLEX_CUSTOM
#define lapack_complex_float void *
#define lapack_complex_double void *
#include <lapacke.h>

#include "matrix/matrix.h"

#ifdef NSFD_SYSTEM_LAPACKE
#define NSFD_LAPACKE(name) LAPACKE_##name
#else
#define NSFD_LAPACKE(name) scipy_LAPACKE_##name
#endif

/* Every call into LAPACKE goes between these two. False means that there is no memory for it; then
 * do not leave. */
bool nsfd_lapack_enter(nsfd_access *access);
void nsfd_lapack_leave(const nsfd_access *access);

#endif
