/* The compartments with a fixed stay, kept in step with their occupants (past/occupants.h). */
#include "drivers/hybrid.h"

static nsfd_occupants *occupants_of(const nsfd_hybrid *h, int32_t s, int lane) {
    return &h->pasts[lane].stays[s];
}

static double *content_of(const nsfd_hybrid *h, int32_t s, int lane) {
    return nsfd_hybrid_at(h, h->slots->stays[s].source, lane);
}

static double *entry_of(const nsfd_hybrid *h, int32_t s, int lane) {
    return nsfd_hybrid_at(h, h->slots->stays[s].entry, lane);
}

/* What is set aside for a stay: those on their way out, or its content before a pulse. */
static double *noted(const nsfd_hybrid *h, int32_t s, int lane) {
    return &h->contents[lane * h->slots->stay_count + s];
}

/* Takes out all but the share `rest` of the weight `all`. With no weight, nobody has time left. */
static void take_out(const nsfd_hybrid *h, int32_t s, int lane, double rest, double all) {
    double *content = content_of(h, s, lane), kept = all > 0 ? fmin(rest / all, 1) : 0;
    *noted(h, s, lane) = *content * (1 - kept);
    *content *= kept;
}

/* Gives whether there was anything to deliver. */
static bool deliver(const nsfd_hybrid *h, int lane) {
    bool has_moved = false;
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        const nsfd_stay_slots *stay = &h->slots->stays[s];
        const int32_t credited[] = {stay->target, stay->accumulator, stay->entry_of_target};
        for (int k = 0; k < 3; k++)
            if (credited[k] != NSFD_NO_SLOT)
                *nsfd_hybrid_at(h, credited[k], lane) += *noted(h, s, lane);
        has_moved |= *noted(h, s, lane) != 0;
    }
    return has_moved;
}

static void enter_as_cohorts(nsfd_hybrid *h, int lane, double time) {
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        if (!nsfd_enter_by_pulse(occupants_of(h, s, lane), time, *entry_of(h, s, lane)))
            h->status = NSFD_NO_MEMORY;
        *entry_of(h, s, lane) = 0;
    }
}

bool nsfd_end_cohorts(nsfd_hybrid *h, int lane, double time) {
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        nsfd_occupants *occupants = occupants_of(h, s, lane);
        double all = nsfd_occupants_weight(occupants, time, time);
        nsfd_release_cohorts(occupants, time);
        take_out(h, s, lane, nsfd_occupants_weight(occupants, time, time), all);
    }
    bool has_moved = deliver(h, lane);
    enter_as_cohorts(h, lane, time);
    return has_moved;
}

void nsfd_note_contents(const nsfd_hybrid *h, int lane) {
    for (int32_t s = 0; s < h->slots->stay_count; s++)
        *noted(h, s, lane) = *content_of(h, s, lane);
}

/* A pulse takes from every age alike. */
void nsfd_follow_pulses(nsfd_hybrid *h, int lane, double time) {
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        double before = *noted(h, s, lane), after = *content_of(h, s, lane),
               gained = *entry_of(h, s, lane);
        if (before > 0 && after != before + gained)
            nsfd_thin_occupants(occupants_of(h, s, lane), fdim(after, gained) / before);
    }
    enter_as_cohorts(h, lane, time);
}

void nsfd_move_before_step(const nsfd_hybrid *h, int lane, double from, double cut) {
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        const nsfd_occupants *occupants = occupants_of(h, s, lane);
        take_out(h, s, lane, nsfd_occupants_weight(occupants, cut, from),
                 nsfd_occupants_weight(occupants, from, from));
    }
    deliver(h, lane);
}

/* Of a step that is longer than the stay, only the last entrants are still there. */
void nsfd_move_after_step(const nsfd_hybrid *h, int lane, double from, double cut, double to) {
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        const nsfd_occupants *occupants = occupants_of(h, s, lane);
        double *entry = entry_of(h, s, lane), length = to - from,
               gone = fdim(1, occupants->duration / length);
        take_out(h, s, lane,
                 nsfd_occupants_weight(occupants, to, to) +
                     nsfd_weight_of_even_inflow(occupants, *entry, length, gone),
                 nsfd_occupants_weight(occupants, cut, to) +
                     nsfd_weight_of_even_inflow(occupants, *entry, length, 0));
        *entry *= 1 - gone;
    }
    deliver(h, lane);
}

void nsfd_remember_entries(nsfd_hybrid *h, int lane, double from, double to, nsfd_row_reader *read,
                           const void *driver) {
    for (int32_t s = 0; s < h->slots->stay_count; s++) {
        nsfd_occupants *occupants = occupants_of(h, s, lane);
        nsfd_dense_step step = read(driver, h->slots->stays[s].entry_row, lane);
        nsfd_inflow inflow = {step.y, step.h * step.f0, step.h * step.f1, step.quartic};
        if (!nsfd_enter_by_flows(occupants, fmax(from, to - occupants->duration), to, inflow))
            h->status = NSFD_NO_MEMORY;
    }
    h->work += 20 * (size_t)h->slots->stay_count;
}

void nsfd_clear_entries(const nsfd_hybrid *h, int lane) {
    for (int32_t s = 0; s < h->slots->stay_count; s++)
        *entry_of(h, s, lane) = 0;
}
