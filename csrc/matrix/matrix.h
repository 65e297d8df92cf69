/* Questions about dense square matrices, which are row-major and finite. */
#ifndef NSFD_MATRIX_H
#define NSFD_MATRIX_H

#include <stdbool.h>
#include <stddef.h>

#include "status.h"

/* Call it once. Threads come from the batch, so the bundled OpenBLAS is held to one. */
void nsfd_lapack_init(void);

/* How a piece of work may use LAPACK. It starts unknown, and is found on first use. */
typedef enum {
    NSFD_ACCESS_UNKNOWN,
    NSFD_ACCESS_FREE,
    NSFD_ACCESS_IN_TURN,
    NSFD_ACCESS_DENIED,
} nsfd_access;

/* Room for the work on matrices of one order. */
typedef struct {
    int n, work_size, *indices;
    double *copy, *real, *imaginary, *work;
    nsfd_access access;
} nsfd_workspace;

/* Call nsfd_workspace_free afterwards, whatever the status. */
nsfd_status nsfd_workspace_init(nsfd_workspace *space, int n);
void nsfd_workspace_free(nsfd_workspace *space);

/* Writes its answer to `out`, with 1 for yes and 0 for no. nsfd/matrix.py says what each tolerance
 * means. */
typedef nsfd_status nsfd_query(nsfd_workspace *space, const double *a, double tolerance,
                               double *out);

/* patterns.c. Dominance is by rows. */
nsfd_query nsfd_is_metzler, nsfd_is_compartmental, nsfd_is_irreducible, nsfd_is_dominant,
    nsfd_is_strictly_dominant;

/* spectrum.c. nsfd_perron gives the root, then the left and the right vector, of a Metzler matrix.
 */
nsfd_query nsfd_spectral_radius, nsfd_spectral_abscissa, nsfd_is_hurwitz, nsfd_is_schur,
    nsfd_is_semistable, nsfd_perron;

/* exponential.c: e^a into `result`, overwriting `a` and `work`. Each index from `inner` on has a
 * row or a column of zeros, and does not count in the scaling. The last index is spare: all zeros.
 */
void nsfd_exponential(int order, int inner, double *a, double *result, double *work);

/* linear.c: overwrites `a` and solves a y = b into `b`, with row pivoting. Gives the sign of the
 * determinant; `b` means nothing if that is 0. `pivots` has room for n. */
int nsfd_linear_solve(int n, double *a, double *b, int *pivots, nsfd_access *access);

#endif
