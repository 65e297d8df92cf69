/* What the time loops share: outputs, and the times at which a member must stop. */
#ifndef NSFD_RUN_H
#define NSFD_RUN_H

#include "drivers/batch.h"
#include "instant.h"
#include "steps/summary.h"

/* A switch of a rate, or a pulse. The fixed-step driver also needs phi for the part of a step that
 * ends here, and for the part from here to the next mesh point. */
typedef struct {
    double time, phi_before, phi_after;
} nsfd_stop;

/* NumPy sees these as rows of three numbers. */
typedef struct {
    double member, trigger, time;
} nsfd_firing;

/* Those of one thread, with each member's in the order of time. */
typedef struct nsfd_firings {
    nsfd_firing *items;
    size_t count, capacity;
    struct nsfd_firings *next;
} nsfd_firings;

typedef struct {
    const double *times; /* rising, within the span; NULL for the mesh itself */
    int64_t time_count;
    /* Rows of rising stops, each ending at infinity. The batch has each member's row. */
    const nsfd_stop *stops;
    int64_t stop_rows, stops_in_row;
    bool stop_at_fault; /* members before the first fault still finish */
    double *x;          /* members by times by compartments and accumulators */
    double *summaries;  /* members by quantities by summaries; not written where `ok` is 0 */
    double *readings;   /* members by times by readings (schemes/hybrid.h) */
    _Atomic(nsfd_firings *) *firings; /* the head of a list, or NULL if they are not kept */
    unsigned char *ok;
    nsfd_fault *faults; /* written where `ok` is 0 */
} nsfd_run;

static inline const nsfd_stop *nsfd_stops_of(const nsfd_run *run, double row) {
    static const nsfd_stop none = {INFINITY, 0, 0};
    return row >= 0 && row < (double)run->stop_rows ? run->stops + (int64_t)row * run->stops_in_row
                                                    : &none;
}

/* The first of these guards whose value, in the slots from `probes` on, is at fault; or NULL. */
const nsfd_guard *nsfd_broken_guard(const nsfd_guard *guards, size_t count, const nsfd_block *block,
                                    int32_t probes, int lane, nsfd_fault *fault);
/* Adds a thread's firings to the run's list, which then owns them. */
void nsfd_hand_in_firings(const nsfd_run *run, nsfd_firings *firings);
void nsfd_mask_member(const nsfd_run *run, int64_t member, int32_t rows);

void nsfd_clear_summaries(nsfd_summary_slots slots, const nsfd_block *block, int lane);
void nsfd_store_summaries(nsfd_summary_slots slots, const nsfd_block *block, int lane,
                          const nsfd_run *run, int64_t member);

#endif
