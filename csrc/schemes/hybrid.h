/* What a model may have besides flows and pulses at known times: events that its state triggers,
 * parameters that events change, delays, and fixed stays. */
#ifndef NSFD_SCHEMES_HYBRID_H
#define NSFD_SCHEMES_HYBRID_H

#include "graph/graph.h"

enum { NSFD_NO_TRIGGER = -1, NSFD_NO_LAG = -1 };

/* A parameter that keeps its value in a slot of its own, from one change to the next. Its
 * initial value may read the time, which is then the start. */
typedef struct {
    nsfd_node slot, initial;
} nsfd_held;

/* It gives one of those a new value when its trigger fires or, with none, at its time. It is
 * numbered among the pulses. */
typedef struct {
    int32_t held;
    nsfd_node value, time;
    int32_t trigger, number;
} nsfd_change;

/* `fires` is a slot that is 1 while its pulses and changes are applied. Those follow each other. */
typedef struct {
    nsfd_node condition, fires;
} nsfd_condition;

/* A trigger's condition changes with the sign of these gaps, or at a stop. */
typedef struct {
    nsfd_node gap;
    int32_t trigger, is_strict; /* it holds where gap > 0, or else where gap >= 0 */
} nsfd_comparison;

/* A channel of the past, one lag earlier, which a run keeps at each output time. */
typedef struct {
    int32_t channel, lag;
} nsfd_reading;

/* `lag` is its duration. `decay` is the per-capita rate of the other flows out of its source. */
typedef struct {
    int32_t flow, lag;
    nsfd_node decay;
} nsfd_stay;

/* X(type, name): the lists of a hybrid system. A channel is the slot of a compartment or of a held
 * parameter, and a lag is a node in the parameters. A deadline is a time at which a rate switches,
 * as a node that reads held parameters. */
#define NSFD_HYBRID_LISTS(X)                                                                       \
    X(nsfd_held, held)                                                                             \
    X(nsfd_change, change)                                                                         \
    X(nsfd_condition, condition)                                                                   \
    X(nsfd_comparison, comparison)                                                                 \
    X(nsfd_node, deadline)                                                                         \
    X(nsfd_node, channel)                                                                          \
    X(nsfd_node, lag)                                                                              \
    X(nsfd_reading, reading)                                                                       \
    X(nsfd_stay, stay)

typedef struct {
#define X(type, name)                                                                              \
    type *name;                                                                                    \
    int32_t name##_count;
    NSFD_HYBRID_LISTS(X)
#undef X
    bool past_has_jumps; /* a delayed value can jump, at the start or at an event */
} nsfd_hybrid_system;

#endif
