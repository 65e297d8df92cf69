/* A hybrid system (schemes/hybrid.h) from the attributes of a CoreHybrid in
 * nsfd/_compile/hybrid.py. */
#include "binding/binding.h"

static bool is_slot(const nsfd_graph *graph, nsfd_node node) {
    return nsfd_py_is_value(graph, node) &&
           ((graph->nodes[node].op == NSFD_SLOT && nsfd_level_of(graph, node) == NSFD_PER_STEP) ||
            nsfd_py_refuse("this node must be a slot"));
}

static bool read_node(const nsfd_graph *graph, PyObject *item, void *into) {
    return PyArg_Parse(item, "i", into) && nsfd_py_is_value(graph, *(nsfd_node *)into);
}

static nsfd_py_reader *const read_lag = read_node, *const read_deadline = read_node;

static bool read_condition(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_condition *own = into;
    return PyArg_Parse(item, "(ii);a trigger is (condition, fires)", &own->condition,
                       &own->fires) &&
           nsfd_py_is_value(graph, own->condition) && is_slot(graph, own->fires);
}

static bool read_channel(const nsfd_graph *graph, PyObject *item, void *into) {
    return PyArg_Parse(item, "i", into) && is_slot(graph, *(nsfd_node *)into);
}

static bool read_held(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_held *held = into;
    return PyArg_Parse(item, "(ii);a held parameter is (slot, initial)", &held->slot,
                       &held->initial) &&
           is_slot(graph, held->slot) && nsfd_py_is_value(graph, held->initial) &&
           (held->slot > nsfd_time(graph) || nsfd_py_refuse("a held parameter needs its own slot"));
}

static bool read_change(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_change *change = into;
    return PyArg_Parse(item, "(iiiii);a change is (held, value, time, trigger, number)",
                       &change->held, &change->value, &change->time, &change->trigger,
                       &change->number) &&
           nsfd_py_is_value(graph, change->value) && nsfd_py_is_value(graph, change->time);
}

static bool read_comparison(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_comparison *comparison = into;
    return PyArg_Parse(item, "(iip);a comparison is (gap, trigger, is strict)", &comparison->gap,
                       &comparison->trigger, &comparison->is_strict) &&
           nsfd_py_is_value(graph, comparison->gap);
}

static bool read_reading(const nsfd_graph *Py_UNUSED(graph), PyObject *item, void *into) {
    nsfd_reading *reading = into;
    return PyArg_Parse(item, "(ii);a reading is (channel, lag)", &reading->channel, &reading->lag);
}

static bool read_stay(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_stay *stay = into;
    return PyArg_Parse(item, "(iii);a stay is (flow, lag, decay)", &stay->flow, &stay->lag,
                       &stay->decay) &&
           nsfd_py_is_value(graph, stay->decay);
}

static void *read_list(const nsfd_graph *graph, PyObject *given, const char *name,
                       nsfd_py_reader *read, size_t size, int32_t *count) {
    PyObject *items = PyObject_GetAttrString(given, name);
    void *list = items ? nsfd_py_read_all(graph, items, read, size, count) : NULL;
    Py_XDECREF(items);
    return list;
}

bool nsfd_py_hybrid_init(nsfd_hybrid_system *hybrid, const nsfd_graph *graph, PyObject *given) {
#define X(type, name)                                                                              \
    if (!(hybrid->name =                                                                           \
              read_list(graph, given, #name, read_##name, sizeof(type), &hybrid->name##_count)))   \
        return false;
    NSFD_HYBRID_LISTS(X)
#undef X
    PyObject *has_jumps = PyObject_GetAttrString(given, "past_has_jumps");
    hybrid->past_has_jumps = has_jumps == Py_True;
    Py_XDECREF(has_jumps);
    return has_jumps;
}

static bool is_within(int32_t index, int32_t least, int32_t count) {
    return index >= least && index < count;
}

bool nsfd_py_hybrid_fits(const nsfd_system *system) {
    const nsfd_hybrid_system *h = &system->hybrid;
    bool fits = true;
    for (int32_t f = 0; f < system->flow_count + system->pulse_count; f++)
        fits &= is_within(system->flows[f].trigger, NSFD_NO_TRIGGER, h->condition_count);
    for (int32_t k = 0; k < h->change_count; k++)
        fits &= is_within(h->change[k].held, 0, h->held_count) &&
                is_within(h->change[k].trigger, NSFD_NO_TRIGGER, h->condition_count);
    for (int32_t k = 0; k < h->condition_count; k++)
        fits &= nsfd_slot_index(system->graph, h->condition[k].fires) ==
                nsfd_slot_index(system->graph, h->condition[0].fires) + k;
    for (int32_t k = 0; k < h->comparison_count; k++)
        fits &= is_within(h->comparison[k].trigger, k ? h->comparison[k - 1].trigger : 0,
                          h->condition_count);
    for (int32_t k = 0; k < h->reading_count; k++)
        fits &= is_within(h->reading[k].channel, 0, h->channel_count) &&
                is_within(h->reading[k].lag, NSFD_NO_LAG, h->lag_count);
    for (int32_t k = 0; k < h->stay_count; k++)
        fits &= is_within(h->stay[k].flow, 0, system->flow_count) &&
                system->flows[h->stay[k].flow].source != NSFD_OUTSIDE &&
                is_within(h->stay[k].lag, 0, h->lag_count);
    return fits && (h->channel_count || h->stay_count || !h->lag_count);
}

void nsfd_py_hybrid_free(nsfd_hybrid_system *hybrid) {
#define X(type, name) free(hybrid->name);
    NSFD_HYBRID_LISTS(X)
#undef X
}
