/* Dense output of an explicit step. It is linear in the stages, so it is balanced. */
#include "drivers/adaptive.h"

/* Mixes in the least share of the straight line between the step's ends that leaves nothing
 * negative. One share serves all rows, so balance is kept. */
static void restore_sign(const nsfd_pair *pair, const nsfd_block *block, int lane, double theta,
                         double *row) {
    double kept = 1;
    for (int pass = 0; pass < 2; pass++)
        for (int32_t i = 0; i < pair->rows; i++) {
            double line = (1 - theta) * nsfd_lanes(block, nsfd_row_slot(pair, i))[lane] +
                          theta * nsfd_lanes(block, pair->explicit_step.y + i)[lane];
            if (pass)
                row[i] = line + kept * (row[i] - line);
            else if (i < pair->size && row[i] < 0)
                kept = fmin(kept, line / (line - row[i]) * (1 - 1e-12));
        }
}

void nsfd_interpolate(const nsfd_pair *pair, const nsfd_block *block, int lane, const double *times,
                      int64_t count, double *out) {
    double t = nsfd_lanes(block, pair->time)[lane], h = nsfd_lanes(block, pair->h)[lane],
           per_time = 1 / h;
    bool negative = false;
    for (int32_t i = 0; i < pair->rows; i++) {
        double x = nsfd_lanes(block, nsfd_row_slot(pair, i))[lane],
               change = nsfd_lanes(block, pair->explicit_step.y + i)[lane] - x;
        double bend = h * nsfd_lanes(block, pair->slope + i)[lane] - change;
        double twist = change - h * nsfd_lanes(block, pair->new_slope + i)[lane] - bend;
        double quartic = nsfd_lanes(block, pair->quartic + i)[lane];
        for (int64_t k = 0; k < count; k++) {
            double theta = (times[k] - t) * per_time, rest = 1 - theta;
            double value = x + theta * (change + rest * (bend + theta * (twist + rest * quartic)));
            out[k * pair->rows + i] = value;
            negative |= value < 0;
        }
    }
    for (int64_t k = 0; negative && !pair->is_signed && k < count; k++)
        restore_sign(pair, block, lane, fmax(0, fmin(1, (times[k] - t) * per_time)),
                     out + k * pair->rows);
}
