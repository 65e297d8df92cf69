/* A model and its scheme from Python values. */
#include "binding/binding.h"

#include "array.h"

enum { MOST_STATES = 40000 }; /* so that a place in a square matrix fits 32 bits */

static bool read_flow(const nsfd_graph *graph, PyObject *item, nsfd_flow *flow) {
    if (!PyArg_Parse(item, "(iiiii);a flow is (source, target, amount, rate, tally)", &flow->source,
                     &flow->target, &flow->amount, &flow->rate, &flow->tally))
        return false;
    bool has_rate = flow->rate != NSFD_NO_NODE;
    if (flow->source < NSFD_OUTSIDE || flow->source >= graph->states ||
        flow->target < NSFD_OUTSIDE || flow->target >= graph->states ||
        flow->source == flow->target || flow->tally < NSFD_UNTRACKED ||
        flow->tally >= MOST_STATES) {
        PyErr_Format(PyExc_ValueError, "the flow %R has wrong ends", item);
        return false;
    }
    return nsfd_py_is_value(graph, flow->amount) &&
           (!has_rate || nsfd_py_is_value(graph, flow->rate));
}

static nsfd_flow *read_flows(const nsfd_graph *graph, PyObject *sequence, int32_t *count) {
    PyObject *items = PySequence_Tuple(sequence);
    if (!items)
        return NULL;
    Py_ssize_t size = PyTuple_GET_SIZE(items);
    nsfd_flow *flows = size < NSFD_MAX_NODES ? NSFD_NEW(nsfd_flow, size) : NULL;
    if (!flows)
        nsfd_py_failed(size < NSFD_MAX_NODES ? NSFD_NO_MEMORY : NSFD_TOO_LARGE);
    for (Py_ssize_t i = 0; flows && i < size; i++)
        if (!read_flow(graph, PyTuple_GET_ITEM(items, i), &flows[i])) {
            free(flows);
            flows = NULL;
        }
    Py_DECREF(items);
    *count = (int32_t)size;
    return flows;
}

static const nsfd_scheme *find_scheme(const char *name) {
    for (const nsfd_scheme *scheme = nsfd_schemes; scheme->name; scheme++)
        if (!strcmp(scheme->name, name))
            return scheme;
    PyErr_Format(PyExc_ValueError, "there is no scheme '%s'", name);
    return NULL;
}

bool nsfd_py_system_init(nsfd_py_system *self, PyObject *description) {
    *self = (nsfd_py_system){0};
    nsfd_py_graph *owner;
    PyObject *flows, *initial, *options;
    const char *name;
    int is_signed, pulse_count;
    int32_t flow_count, initial_count, tally_count = 0;
    if (!PyTuple_Check(description)) {
        PyErr_SetString(PyExc_TypeError, "a system is described by a tuple");
        return false;
    }
    if (!PyArg_ParseTuple(description, "O!OiOpsO", &nsfd_py_graph_type, &owner, &flows,
                          &pulse_count, &initial, &is_signed, &name, &options) ||
        !(self->scheme = find_scheme(name)) ||
        !(self->flows = read_flows(&owner->graph, flows, &flow_count)) ||
        !(self->initial = nsfd_py_nodes(&owner->graph, initial, &initial_count)) ||
        !(self->options =
              (PyArrayObject *)PyArray_FROMANY(options, NPY_DOUBLE, 1, 1, NPY_ARRAY_IN_ARRAY)))
        return false;
    for (int32_t f = 0; f < flow_count; f++)
        if (self->flows[f].tally >= tally_count)
            tally_count = self->flows[f].tally + 1;
    bool valid = pulse_count >= 0 && pulse_count <= flow_count;
    for (int32_t f = 0; valid && f < flow_count; f++) {
        const nsfd_flow *flow = &self->flows[f];
        valid = f < flow_count - pulse_count ? !nsfd_has_rate(flow) || flow->source != NSFD_OUTSIDE
                                             : nsfd_has_rate(flow);
    }
    size_t option_count = (size_t)PyArray_SIZE(self->options);
    if (!valid || initial_count != owner->graph.states || !initial_count ||
        initial_count + tally_count > MOST_STATES || option_count < self->scheme->least_options) {
        PyErr_SetString(PyExc_ValueError,
                        "the flows, pulses, initial values and options do not fit");
        return false;
    }
    self->system = (nsfd_system){
        &owner->graph, self->flows, flow_count - pulse_count,    pulse_count, tally_count,
        self->initial, is_signed,   PyArray_DATA(self->options), option_count};
    return true;
}

void nsfd_py_system_free(nsfd_py_system *self) {
    /* A scheme that refused the model has left the graph sound. */
    if (self->system.graph && self->system.graph->status == NSFD_INVALID)
        self->system.graph->status = NSFD_OK;
    free(self->flows);
    free(self->initial);
    Py_XDECREF(self->options);
}
