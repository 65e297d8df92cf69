/* All that the core asks of the operating system, for backend.c. */
#ifndef NSFD_PLATFORM_H
#define NSFD_PLATFORM_H

#include <stdbool.h>
#include <stddef.h>

/* Whether that much memory could be mapped just now. */
bool nsfd_has_room(size_t bytes);
bool nsfd_memory_is_limited(void);

/* One lock for the process. */
void nsfd_take_turn(void);
void nsfd_end_turn(void);
/* A forked child does not inherit the thread that held the turn. Then the lock is made anew in the
 * child, and `handler` is called. */
void nsfd_on_lost_turn(void (*handler)(void));

#endif
