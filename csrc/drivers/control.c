/* Explicit steps are far cheaper for their accuracy, so a member takes Patankar steps only while
 * stability or the sign holds them down. Each switch that does not pay makes the next one wait
 * longer. */
#include "drivers/control.h"

#include <math.h>

enum { FIRST_ENDURANCE = 80, FIRST_PATIENCE = 12, STRAIN_OF_A_SIGN = 16, LONGEST_WAIT = 1 << 14 };
static const double SAFETY = 0.9, MOST_GROWTH = 8, MOST_SHRINK = 0.2, NEAR_STABILITY_LIMIT = 2,
                    PATANKAR_COST = 1.5;

nsfd_control nsfd_control_init(bool has_explicit, int patankar_order) {
    return (nsfd_control){.patankar_order = patankar_order,
                          .may_switch = has_explicit && patankar_order,
                          .uses_patankar = !has_explicit,
                          .endurance = FIRST_ENDURANCE,
                          .patience = FIRST_PATIENCE};
}

/* error^(-1/p), with 3/16 for 1/5 and 5/16 for 1/3: square roots are much faster than pow. */
static double step_factor(const nsfd_control *c, double error) {
    double half = sqrt(error), quarter = sqrt(half), eighth = sqrt(quarter),
           sixteenth = sqrt(eighth);
    double factor = SAFETY / (!c->uses_patankar        ? eighth * sixteenth
                              : c->patankar_order == 2 ? half
                                                       : quarter * sixteenth);
    return factor > MOST_GROWTH ? MOST_GROWTH : factor > MOST_SHRINK ? factor : MOST_SHRINK;
}

static int64_t doubled(int64_t wait) {
    return wait < LONGEST_WAIT ? 2 * wait : wait;
}

static void add_strain(nsfd_control *c, int64_t strain, double h) {
    c->strain = c->strain + strain > 0 ? c->strain + strain : 0;
    if (c->may_switch && c->strain >= c->endurance) {
        c->uses_patankar = true;
        c->explicit_h = h;
        c->strain = c->stay = 0;
        c->patience = FIRST_PATIENCE;
    }
}

static void look_back(nsfd_control *c) {
    c->uses_patankar = false;
    c->on_trial = c->h > PATANKAR_COST * c->explicit_h;
    if (c->on_trial)
        c->patience = doubled(c->patience);
    else
        c->endurance = doubled(c->endurance);
    c->stay = 0;
}

void nsfd_control_accept(nsfd_control *c, double h, double error, double stiffness) {
    double factor = step_factor(c, error), next = h * (c->was_rejected && factor > 1 ? 1 : factor);
    /* A step that was cut short to meet a stop says little about a longer one. */
    c->h = h < c->h && factor > 1 && next < c->h ? c->h : next;
    c->was_rejected = c->on_trial = false;
    if (!c->uses_patankar)
        add_strain(c, stiffness > NEAR_STABILITY_LIMIT ? 2 : -1, h);
    else if (c->may_switch && ++c->stay >= c->patience)
        look_back(c);
}

void nsfd_control_reject(nsfd_control *c, double h, double error, bool unsound) {
    if (c->on_trial) {
        c->uses_patankar = true;
        c->on_trial = false;
        return;
    }
    c->h = h * (error <= 1 ? 0.5 : step_factor(c, error));
    c->was_rejected = true;
    if (!c->uses_patankar && unsound)
        add_strain(c, STRAIN_OF_A_SIGN, c->h);
}
