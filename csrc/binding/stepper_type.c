/* Stepper: a scheme's program for one model. */
#include "binding/binding.h"

#include "array.h"

static bool read_flow(const nsfd_graph *graph, PyObject *item, nsfd_flow *flow) {
    if (!PyArg_Parse(item, "(iiii);a flow is (source, target, amount, rate)", &flow->source,
                     &flow->target, &flow->amount, &flow->rate))
        return false;
    bool has_rate = flow->rate != NSFD_NO_NODE;
    if (flow->source < (has_rate ? 0 : NSFD_OUTSIDE) || flow->source >= graph->states ||
        flow->target < NSFD_OUTSIDE || flow->target >= graph->states ||
        flow->source == flow->target) {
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

static PyObject *stepper_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"graph", "flows", "initial", "scheme", NULL};
    nsfd_py_graph *owner;
    PyObject *flow_list, *initial_list;
    const char *name;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O!OOs", names, &nsfd_py_graph_type, &owner,
                                     &flow_list, &initial_list, &name))
        return NULL;
    nsfd_graph *graph = &owner->graph;
    int32_t flow_count, initial_count;
    const nsfd_scheme *scheme = find_scheme(name);
    nsfd_flow *flows = scheme ? read_flows(graph, flow_list, &flow_count) : NULL;
    nsfd_node *initial = flows ? nsfd_py_nodes(graph, initial_list, &initial_count) : NULL;
    nsfd_py_stepper *self = NULL;
    if (initial && initial_count != graph->states)
        PyErr_Format(PyExc_ValueError, "expected %d initial values", graph->states);
    else if (initial)
        self = (nsfd_py_stepper *)type->tp_alloc(type, 0);
    if (self && nsfd_py_failed(nsfd_stepper_init(
                    &self->stepper, &(nsfd_system){graph, flows, flow_count, initial}, scheme)))
        Py_CLEAR(self);
    free(flows);
    free(initial);
    return (PyObject *)self;
}

static void stepper_dealloc(PyObject *self) {
    nsfd_stepper_free(&((nsfd_py_stepper *)self)->stepper);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *get_instructions(PyObject *self, void *Py_UNUSED(closure)) {
    return PyLong_FromSize_t(((nsfd_py_stepper *)self)->stepper.program.routines[NSFD_STEP].count);
}

static PyObject *get_registers(PyObject *self, void *Py_UNUSED(closure)) {
    return PyLong_FromLong(((nsfd_py_stepper *)self)->stepper.program.registers);
}

static PyGetSetDef properties[] = {
    {"instructions", get_instructions, NULL, NULL, NULL},
    {"registers", get_registers, NULL, NULL, NULL},
    {0},
};

PyTypeObject nsfd_py_stepper_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "nsfd._core.Stepper",
    .tp_basicsize = sizeof(nsfd_py_stepper),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = stepper_new,
    .tp_dealloc = stepper_dealloc,
    .tp_getset = properties,
};
