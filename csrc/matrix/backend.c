/* OpenBLAS maps a buffer for each call that is under way, keeps it for later calls, and ends the
 * process if it cannot have one. So the first buffer is secured ahead, when it is known to fit; and
 * under a limit on memory, calls take turns with it. */
#define _DEFAULT_SOURCE
#include "matrix/backend.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>

#ifdef NSFD_SYSTEM_LAPACKE
enum { BUFFER_BYTES = 128 << 20 };
#else
enum { BUFFER_BYTES = 32 << 20 };
void scipy_openblas_set_num_threads(int count);
#endif
enum { SCRATCH_BYTES = 2 << 20 }; /* some kernels also call malloc, and do not check it */

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool has_buffer;

static bool has_room(size_t bytes) {
    void *trial = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

static bool is_limited(int resource) {
    struct rlimit limit;
    return getrlimit(resource, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

static bool secure_buffer(void) {
    if (has_buffer)
        return true;
    pthread_mutex_lock(&turn);
    if (!has_buffer && has_room(BUFFER_BYTES + SCRATCH_BYTES)) {
        NSFD_LAPACKE(dgetrf_work)(LAPACK_COL_MAJOR, 1, 1, (double[]){1}, 1, (lapack_int[]){0});
        has_buffer = true;
    }
    pthread_mutex_unlock(&turn);
    return has_buffer;
}

/* A thread that the child does not inherit may have held the turn, and the buffer with it. */
static void reset_after_fork(void) {
    if (pthread_mutex_trylock(&turn) == 0) {
        pthread_mutex_unlock(&turn);
        return;
    }
    pthread_mutex_init(&turn, NULL);
    has_buffer = false;
}

void nsfd_lapack_init(void) {
#ifndef NSFD_SYSTEM_LAPACKE
    scipy_openblas_set_num_threads(1);
#endif
    pthread_atfork(NULL, NULL, reset_after_fork);
    secure_buffer();
}

static nsfd_access find_access(void) {
    if (!secure_buffer())
        return NSFD_ACCESS_DENIED;
    if (!is_limited(RLIMIT_AS) && !is_limited(RLIMIT_DATA))
        return NSFD_ACCESS_FREE;
    return has_room(SCRATCH_BYTES) ? NSFD_ACCESS_IN_TURN : NSFD_ACCESS_DENIED;
}

bool nsfd_lapack_enter(nsfd_access *access) {
    if (*access == NSFD_ACCESS_UNKNOWN)
        *access = find_access();
    if (*access == NSFD_ACCESS_IN_TURN)
        pthread_mutex_lock(&turn);
    return *access != NSFD_ACCESS_DENIED;
}

void nsfd_lapack_leave(const nsfd_access *access) {
    if (*access == NSFD_ACCESS_IN_TURN)
        pthread_mutex_unlock(&turn);
}
