/* A model and its scheme from Python values. */
#include "binding/binding.h"

#include "array.h"

enum { MOST_STATES = 40000 }; /* so that a place in a square matrix fits 32 bits */

static bool read_flow(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_flow *flow = into;
    flow->entry = NSFD_UNTRACKED;
    flow->trigger = NSFD_NO_TRIGGER;
    flow->number = NSFD_NO_NODE;
    PyObject *fields = PySequence_Tuple(item);
    bool is_read =
        fields && PyArg_ParseTuple(fields,
                                   "iiiii|iiii;a flow is (source, target, amount, rate, accumulator"
                                   "[, net amount, forward part, trigger, number])",
                                   &flow->source, &flow->target, &flow->amount,
                                   &flow->per_capita_rate, &flow->accumulator, &flow->net_amount,
                                   &flow->forward_part, &flow->trigger, &flow->number);
    if (is_read && PyTuple_Size(fields) < 7)
        flow->net_amount = flow->forward_part = flow->amount;
    Py_XDECREF(fields);
    if (!is_read)
        return false;
    bool has_rate = flow->per_capita_rate != NSFD_NO_NODE;
    if (flow->source < NSFD_OUTSIDE || flow->source >= graph->states ||
        flow->target < NSFD_OUTSIDE || flow->target >= graph->states ||
        flow->source == flow->target || flow->accumulator < NSFD_UNTRACKED ||
        flow->accumulator >= MOST_STATES) {
        PyErr_Format(PyExc_ValueError, "the flow %R has wrong ends", item);
        return false;
    }
    return nsfd_py_is_value(graph, flow->amount) && nsfd_py_is_value(graph, flow->net_amount) &&
           nsfd_py_is_value(graph, flow->forward_part) &&
           (flow->number == NSFD_NO_NODE || nsfd_py_is_value(graph, flow->number)) &&
           (!has_rate || nsfd_py_is_value(graph, flow->per_capita_rate));
}

static bool read_quantity(const nsfd_graph *graph, PyObject *item, void *into) {
    nsfd_quantity *q = into;
    return PyArg_Parse(item, "(iiii);a quantity is (value, gained, lost, wanted)", &q->value,
                       &q->gained, &q->lost, &q->wanted) &&
           nsfd_py_is_value(graph, q->value);
}

static bool is_accumulator(int32_t index, int32_t count) {
    return index >= NSFD_UNTRACKED && index < count;
}

/* Gives each flow and pulse into a stay the accumulator of its entries. */
static bool count_entries(nsfd_py_system *self) {
    const nsfd_system *system = &self->system;
    int32_t *stay_after = NSFD_NEW(int32_t, system->graph->states); /* 1 plus its index, or 0 */
    if (!stay_after)
        return !nsfd_py_failed(NSFD_NO_MEMORY);
    for (int32_t s = 0; s < system->hybrid.stay_count; s++)
        stay_after[self->flows[system->hybrid.stay[s].flow].source] = s + 1;
    for (nsfd_flow *flow = self->flows;
         flow < self->flows + system->flow_count + system->pulse_count; flow++)
        if (flow->target != NSFD_OUTSIDE && stay_after[flow->target])
            flow->entry = nsfd_entry_accumulator(system, stay_after[flow->target] - 1);
    free(stay_after);
    return true;
}

bool nsfd_py_system_init(nsfd_py_system *self, PyObject *description) {
    *self = (nsfd_py_system){0};
    nsfd_py_graph *owner;
    PyObject *flows, *initial, *options, *quantities = NULL, *hybrid = NULL, *directions = NULL;
    const char *name;
    int is_signed, pulse_count;
    int32_t flow_count, initial_count, accumulator_count = 0, quantity_count = 0,
                                       direction_count = 0;
    if (!PyTuple_Check(description)) {
        PyErr_SetString(PyExc_TypeError, "a system is described by a tuple");
        return false;
    }
    if (!PyArg_ParseTuple(description, "O!OiOpsO|OOO", nsfd_py_graph_type, &owner, &flows,
                          &pulse_count, &initial, &is_signed, &name, &options, &quantities, &hybrid,
                          &directions) ||
        (directions &&
         !(self->directions = nsfd_py_nodes(&owner->graph, directions, &direction_count))) ||
        (hybrid && !nsfd_py_hybrid_init(&self->system.hybrid, &owner->graph, hybrid)) ||
        !(self->scheme = nsfd_py_find_scheme(name)) ||
        !(self->flows =
              nsfd_py_read_all(&owner->graph, flows, read_flow, sizeof(nsfd_flow), &flow_count)) ||
        (quantities &&
         !(self->quantities = nsfd_py_read_all(&owner->graph, quantities, read_quantity,
                                               sizeof(nsfd_quantity), &quantity_count))) ||
        !(self->initial = nsfd_py_nodes(&owner->graph, initial, &initial_count)) ||
        !nsfd_py_options_init(&self->options, options))
        return false;
    for (int32_t f = 0; f < flow_count; f++)
        if (self->flows[f].accumulator >= accumulator_count)
            accumulator_count = self->flows[f].accumulator + 1;
    bool valid = pulse_count >= 0 && pulse_count <= flow_count;
    for (int32_t f = 0; valid && f < flow_count; f++) {
        const nsfd_flow *flow = &self->flows[f];
        valid = f < flow_count - pulse_count
                    ? !nsfd_has_per_capita_rate(flow) || flow->source != NSFD_OUTSIDE
                    : nsfd_has_per_capita_rate(flow);
    }
    for (int32_t q = 0; q < quantity_count; q++)
        valid &= is_accumulator(self->quantities[q].gained, accumulator_count) &&
                 is_accumulator(self->quantities[q].lost, accumulator_count);
    accumulator_count += self->system.hybrid.stay_count;
    for (int32_t d = 0; d < direction_count; d++) /* a parameter or a compartment, and no past */
        valid &= self->directions[d] >= nsfd_parameter(0) &&
                 self->directions[d] < nsfd_time(&owner->graph) && !self->system.hybrid.lag_count;
    int64_t block_rows =
        (int64_t)initial_count + accumulator_count + self->system.hybrid.held_count;
    valid &= direction_count * block_rows < NSFD_MAX_NODES;
    if (!valid || initial_count != owner->graph.states || !initial_count ||
        initial_count + accumulator_count > MOST_STATES ||
        !nsfd_py_options_fit(&self->options, self->scheme, initial_count)) {
        PyErr_SetString(PyExc_ValueError,
                        "the flows, pulses, initial values, options, quantities and "
                        "directions do not fit");
        return false;
    }
    self->system = (nsfd_system){.graph = &owner->graph,
                                 .flows = self->flows,
                                 .flow_count = flow_count - pulse_count,
                                 .pulse_count = pulse_count,
                                 .accumulator_count = accumulator_count,
                                 .initial = self->initial,
                                 .is_signed = is_signed,
                                 .scheme = self->scheme,
                                 .options = self->options.options,
                                 .quantities = self->quantities,
                                 .quantity_count = quantity_count,
                                 .hybrid = self->system.hybrid,
                                 .directions = self->directions,
                                 .direction_count = direction_count};
    if (!nsfd_py_hybrid_fits(&self->system))
        return nsfd_py_refuse("the triggers, changes, delays and stays do not fit");
    return !self->system.hybrid.stay_count || count_entries(self);
}

void nsfd_py_system_free(nsfd_py_system *self) {
    /* A scheme that refused the model has left the graph usable. */
    if (self->system.graph && self->system.graph->status == NSFD_INVALID)
        self->system.graph->status = NSFD_OK;
    free(self->flows);
    free(self->quantities);
    free(self->initial);
    free(self->directions);
    nsfd_py_hybrid_free(&self->system.hybrid);
    nsfd_py_options_free(&self->options);
}
