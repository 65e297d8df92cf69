/* Questions about dense square matrices, which are row-major and finite. */
#ifndef NSFD_MATRIX_H
#define NSFD_MATRIX_H

#include <stdbool.h>
#include <stddef.h>

#include "status.h"

/* Threads come from the batch, so the bundled OpenBLAS is held to one. */
void nsfd_use_one_blas_thread(void);

/* Room for the work on matrices of one order. */
typedef struct {
    int n, work_size;
    double *copy, *real, *imaginary, *work;
} nsfd_workspace;

/* Call nsfd_workspace_free afterwards, whatever the status. */
nsfd_status nsfd_workspace_init(nsfd_workspace *space, int n);
void nsfd_workspace_free(nsfd_workspace *space);

/* Into space->real and space->imaginary. */
nsfd_status nsfd_eigenvalues(nsfd_workspace *space, const double *a);
nsfd_status nsfd_spectral_radius(nsfd_workspace *space, const double *a, double *radius);

#endif
