#define _DEFAULT_SOURCE
#include "matrix/platform.h"

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <windows.h>

static SRWLOCK turn = SRWLOCK_INIT;

bool nsfd_has_room(size_t bytes) {
    void *trial = VirtualAlloc(NULL, bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
    return trial && VirtualFree(trial, 0, MEM_RELEASE);
}

/* Only a job limits the memory of a process. The query fails outside one. */
bool nsfd_memory_is_limited(void) {
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION job;
    return QueryInformationJobObject(NULL, JobObjectExtendedLimitInformation, &job, sizeof job,
                                     NULL) &&
           (job.BasicLimitInformation.LimitFlags &
            (JOB_OBJECT_LIMIT_PROCESS_MEMORY | JOB_OBJECT_LIMIT_JOB_MEMORY));
}

void nsfd_take_turn(void) {
    AcquireSRWLockExclusive(&turn);
}

void nsfd_end_turn(void) {
    ReleaseSRWLockExclusive(&turn);
}

void nsfd_on_lost_turn(void (*handler)(void)) {
    (void)handler; /* there is no fork */
}

#else

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static void (*lost_turn_handler)(void);

bool nsfd_has_room(size_t bytes) {
    void *trial = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

static bool is_limited(int resource) {
    struct rlimit limit;
    return getrlimit(resource, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

bool nsfd_memory_is_limited(void) {
    return is_limited(RLIMIT_AS) || is_limited(RLIMIT_DATA);
}

void nsfd_take_turn(void) {
    pthread_mutex_lock(&turn);
}

void nsfd_end_turn(void) {
    pthread_mutex_unlock(&turn);
}

static void reset_after_fork(void) {
    if (pthread_mutex_trylock(&turn) == 0) {
        pthread_mutex_unlock(&turn);
        return;
    }
    pthread_mutex_init(&turn, NULL);
    lost_turn_handler();
}

void nsfd_on_lost_turn(void (*handler)(void)) {
    lost_turn_handler = handler;
    pthread_atfork(NULL, NULL, reset_after_fork);
}

#endif
