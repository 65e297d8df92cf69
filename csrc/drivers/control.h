/* One member's choice of step size and of method. */
#ifndef NSFD_CONTROL_H
#define NSFD_CONTROL_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    double h;
    int patankar_order;
    bool may_switch, uses_patankar;
    bool on_trial, was_rejected;
    int64_t strain, endurance; /* signs that explicit steps are in trouble, and how many to bear */
    int64_t stay, patience; /* Patankar steps since the switch, and how many before a look back */
    double explicit_h;      /* at the switch */
} nsfd_control;

nsfd_control nsfd_control_init(bool has_explicit, int patankar_order);
/* `stiffness` estimates h |lambda| for an explicit step. */
void nsfd_control_accept(nsfd_control *control, double h, double error, double stiffness);
/* `unsound` means a negative or undefined value, as opposed to too large an error. */
void nsfd_control_reject(nsfd_control *control, double h, double error, bool unsound);

#endif
