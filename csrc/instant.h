/* When two times are one instant. Every tolerance on that derives from NSFD_SAME_INSTANT, here and
 * in nsfd/_base/instants.py. */
#ifndef NSFD_INSTANT_H
#define NSFD_INSTANT_H

#include <math.h>

/* Times this close, relatively, are one instant, as they may be computed in different ways. */
#define NSFD_SAME_INSTANT 1e-12

/* How far inside a step its first and last stages take their time. A switch that counts as the
 * step's end may be one width from it, so two widths are clear of it. */
#define NSFD_STAGE_INSET (2 * NSFD_SAME_INSTANT)

static inline double nsfd_instant_start(double time) {
    return time - NSFD_SAME_INSTANT * fabs(time);
}

static inline double nsfd_instant_end(double time) {
    return time + NSFD_SAME_INSTANT * fabs(time);
}

/* A sum that cancels to rounding is 0, since the instant of 0 has no width. */
static inline double nsfd_later(double time, double lag) {
    return fabs(time + lag) <= NSFD_SAME_INSTANT * lag ? 0 : time + lag;
}

/* Strictly before the instant's start: by a thousandth of its width, which is more than rounding,
 * and at 0 by a number that is not flushed as a subnormal. */
static inline double nsfd_before_instant(double time) {
    return time - 1.001 * NSFD_SAME_INSTANT * fabs(time) - 1e-300;
}

/* Clear of the instant and of any switch in it, as the first stage of the next step is. */
static inline double nsfd_after_instant(double time) {
    return time + NSFD_STAGE_INSET * fabs(time) + 1e-300;
}

/* Clear of a switch at the end of a step, as its last stage is. */
static inline double nsfd_last_stage_time(double from, double to) {
    return to - fmin(NSFD_STAGE_INSET * (fabs(from) + to - from), (to - from) / 4);
}

#endif
