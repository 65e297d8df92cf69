/* OpenBLAS maps a buffer for each call that is under way, keeps it for later calls, and ends the
 * process if it cannot have one. So the first buffer is secured ahead, when it is known to fit; and
 * under a limit on memory, calls take turns with it. */
#include "matrix/backend.h"

#include <stdatomic.h>

#include "matrix/platform.h"

#ifdef NSFD_SYSTEM_LAPACKE
enum { BUFFER_BYTES = 128 << 20 };
#else
enum { BUFFER_BYTES = 32 << 20 };
void scipy_openblas_set_num_threads(int count);
#endif
enum { SCRATCH_BYTES = 2 << 20 }; /* some kernels also call malloc, and do not check it */

static atomic_bool has_buffer;

static bool secure_buffer(void) {
    if (has_buffer)
        return true;
    nsfd_take_turn();
    if (!has_buffer && nsfd_has_room(BUFFER_BYTES + SCRATCH_BYTES)) {
        NSFD_LAPACKE(dgetrf_work)(LAPACK_COL_MAJOR, 1, 1, (double[]){1}, 1, (lapack_int[]){0});
        has_buffer = true;
    }
    nsfd_end_turn();
    return has_buffer;
}

static void forget_buffer(void) {
    has_buffer = false;
}

void nsfd_lapack_init(void) {
#ifndef NSFD_SYSTEM_LAPACKE
    scipy_openblas_set_num_threads(1);
#endif
    nsfd_on_lost_turn(forget_buffer);
    secure_buffer();
}

static nsfd_access find_access(void) {
    if (!secure_buffer())
        return NSFD_ACCESS_DENIED;
    if (!nsfd_memory_is_limited())
        return NSFD_ACCESS_FREE;
    return nsfd_has_room(SCRATCH_BYTES) ? NSFD_ACCESS_IN_TURN : NSFD_ACCESS_DENIED;
}

bool nsfd_lapack_enter(nsfd_access *access) {
    if (*access == NSFD_ACCESS_UNKNOWN)
        *access = find_access();
    if (*access == NSFD_ACCESS_IN_TURN)
        nsfd_take_turn();
    return *access != NSFD_ACCESS_DENIED;
}

void nsfd_lapack_leave(const nsfd_access *access) {
    if (*access == NSFD_ACCESS_IN_TURN)
        nsfd_end_turn();
}
