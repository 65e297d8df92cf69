#include "drivers/run.h"

const nsfd_guard *nsfd_broken_guard(const nsfd_guard *guards, size_t count, const nsfd_block *block,
                                    int32_t probes, int lane, nsfd_fault *fault) {
    for (size_t i = 0; i < count; i++) {
        double value = nsfd_lanes(block, probes + (int32_t)i)[lane];
        bool undefined = !isfinite(value) && guards[i].kind == NSFD_FAULT_NEGATIVE_RATE;
        if (undefined || value < 0) {
            fault->kind = undefined ? NSFD_FAULT_UNDEFINED_RATE : guards[i].kind;
            fault->index = guards[i].index;
            return &guards[i];
        }
    }
    return NULL;
}

void nsfd_hand_in_firings(const nsfd_run *run, nsfd_firings *firings) {
    firings->next = *run->firings;
    while (!atomic_compare_exchange_weak(run->firings, &firings->next, firings))
        continue;
}

void nsfd_mask_member(const nsfd_run *run, int64_t member, int32_t rows) {
    int64_t count = run->time_count * rows;
    for (int64_t i = 0; i < count; i++)
        run->x[member * count + i] = NAN;
}

void nsfd_clear_summaries(nsfd_summary_slots slots, const nsfd_block *block, int lane) {
    static const double start[NSFD_SUMMARIES] = {[NSFD_HIGHEST] = -INFINITY, [NSFD_WHEN] = NAN};
    for (int32_t k = 0; k < slots.quantities * NSFD_SUMMARIES; k++)
        nsfd_lanes(block, slots.first + k)[lane] = start[k % NSFD_SUMMARIES];
}

void nsfd_store_summaries(nsfd_summary_slots slots, const nsfd_block *block, int lane,
                          const nsfd_run *run, int64_t member) {
    int64_t count = slots.quantities * NSFD_SUMMARIES;
    for (int32_t k = 0; k < count; k++)
        run->summaries[member * count + k] = nsfd_lanes(block, slots.first + k)[lane];
}
