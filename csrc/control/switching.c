/* A member climbs the ladder of methods only while stability or the sign holds its steps down. Each
 * switch that does not pay makes the next one wait longer. */
#include "control/control.h"

enum { FIRST_ENDURANCE = 64, FIRST_PATIENCE = 12, STRAIN_OF_A_SIGN = 16, LONGEST_WAIT = 1 << 14 };
static const double COST_OF_A_RUNG = 2, STEPS_THAT_REPAY_A_SWITCH = 100;

/* The next method in this direction, or the present one if there is none. */
static nsfd_method neighbour(const nsfd_control *c, int direction) {
    for (int m = (int)c->method + direction; m >= 0 && m < NSFD_METHODS; m += direction)
        if (c->orders[m])
            return (nsfd_method)m;
    return c->method;
}

nsfd_control nsfd_control_init(const int *orders) {
    nsfd_control c = {.orders = orders};
    for (int m = 0; m < NSFD_METHODS; m++)
        c.endurance[m] = FIRST_ENDURANCE;
    if (!orders[NSFD_EXPLICIT])
        c.method = neighbour(&c, 1);
    return c;
}

static int32_t doubled(int32_t wait) {
    return wait < LONGEST_WAIT ? 2 * wait : wait;
}

static void climb(nsfd_control *c, double h) {
    c->parting_h[c->method] = h;
    c->method = neighbour(c, 1);
    c->strain = c->stay = 0;
    c->patience[c->method] = FIRST_PATIENCE;
    c->on_trial = false;
}

static void add_strain(nsfd_control *c, int32_t strain, double h, double left) {
    if (neighbour(c, 1) == c->method)
        return;
    bool is_worth_it = left > STEPS_THAT_REPAY_A_SWITCH * h;
    c->strain = is_worth_it && c->strain + strain > 0 ? c->strain + strain : 0;
    if (c->strain >= c->endurance[c->method])
        climb(c, h);
}

static void look_back(nsfd_control *c, double h) {
    nsfd_method below = neighbour(c, -1);
    c->on_trial = h > COST_OF_A_RUNG * c->parting_h[below];
    if (c->on_trial)
        c->patience[c->method] = doubled(c->patience[c->method]);
    else
        c->endurance[below] = doubled(c->endurance[below]);
    c->method = below;
    c->strain = c->stay = 0;
}

void nsfd_control_accept(nsfd_control *c, double h, double left, bool is_stiff) {
    c->on_trial = false;
    if (neighbour(c, -1) != c->method && ++c->stay >= c->patience[c->method])
        look_back(c, h);
    else
        add_strain(c, is_stiff ? 2 : -1, h, left);
}

bool nsfd_control_reject(nsfd_control *c, double h, double left, bool inadmissible) {
    if (c->on_trial) {
        c->method = neighbour(c, 1);
        c->on_trial = false;
        return true;
    }
    if (inadmissible)
        add_strain(c, STRAIN_OF_A_SIGN, h / 2, left);
    return false;
}

bool nsfd_control_last_resort(nsfd_control *c) {
    nsfd_method before = c->method;
    while (neighbour(c, 1) != c->method)
        climb(c, 0);
    return c->method != before;
}
