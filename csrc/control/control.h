/* One member's choice of method. */
#ifndef NSFD_CONTROL_H
#define NSFD_CONTROL_H

#include <stdbool.h>
#include <stdint.h>

/* A ladder: each is dearer for its accuracy than the one before, and harder to upset. */
typedef enum { NSFD_EXPLICIT, NSFD_ROSENBROCK, NSFD_PATANKAR, NSFD_METHODS } nsfd_method;

typedef struct {
    const int *orders; /* 0 for a method that is absent */
    nsfd_method method;
    bool on_trial;  /* the method has just come down a rung, at the step size of the one above */
    int32_t strain; /* signs that the method is in trouble */
    int32_t stay;   /* steps since the last look back */
    int32_t endurance[NSFD_METHODS]; /* the strain to bear before climbing */
    int32_t patience[NSFD_METHODS];  /* the stay before a look back */
    double parting_h[NSFD_METHODS];  /* the step size at which the method was left */
} nsfd_control;

nsfd_control nsfd_control_init(const int *orders);
/* `is_stiff` says that a fast mode holds an explicit step down, and `left` is the time to the end.
 */
void nsfd_control_accept(nsfd_control *control, double h, double left, bool is_stiff);
/* `inadmissible` means a negative or undefined value, as opposed to too large an error. Gives
 * whether to try the same step size again, by another method. */
bool nsfd_control_reject(nsfd_control *control, double h, double left, bool inadmissible);
/* Goes to the top of the ladder; false if it was there. */
bool nsfd_control_last_resort(nsfd_control *control);

/* Whether the control may be left without news of some steps. */
static inline bool nsfd_control_is_at_ease(const nsfd_control *control) {
    return control->method == NSFD_EXPLICIT && !control->strain && !control->on_trial;
}

#endif
