/* Graph. Every node is checked as it comes in, so no malformed graph can exist. */
#include "binding/binding.h"

#include "array.h"

static nsfd_graph *graph_of(PyObject *self) {
    return &((nsfd_py_graph *)self)->graph;
}

static bool is_node(const nsfd_graph *graph, long node, bool table) {
    if (node == -1 && PyErr_Occurred())
        return false;
    if (node >= 0 && node < graph->count && (graph->nodes[node].op == NSFD_TABLE) == table)
        return true;
    PyErr_Format(PyExc_ValueError, "%ld is not a %s of this graph", node,
                 table ? "table" : "value");
    return false;
}

bool nsfd_py_is_value(const nsfd_graph *graph, long node) {
    return is_node(graph, node, false);
}

void *nsfd_py_read_all(const nsfd_graph *graph, PyObject *sequence, nsfd_py_reader *read,
                       size_t size, int32_t *count) {
    PyObject *items = PySequence_Tuple(sequence);
    if (!items)
        return NULL;
    Py_ssize_t length = PyTuple_GET_SIZE(items);
    char *array = length < NSFD_MAX_NODES ? NSFD_NEW(char, (size_t)length *size) : NULL;
    if (!array)
        nsfd_py_failed(length < NSFD_MAX_NODES ? NSFD_NO_MEMORY : NSFD_TOO_LARGE);
    for (Py_ssize_t i = 0; array && i < length; i++)
        if (!read(graph, PyTuple_GET_ITEM(items, i), array + (size_t)i * size)) {
            free(array);
            array = NULL;
        }
    Py_DECREF(items);
    *count = (int32_t)length;
    return array;
}

static bool read_node(const nsfd_graph *graph, PyObject *item, void *into) {
    long node = PyLong_AsLong(item);
    *(nsfd_node *)into = (nsfd_node)node;
    return nsfd_py_is_value(graph, node);
}

nsfd_node *nsfd_py_nodes(const nsfd_graph *graph, PyObject *sequence, int32_t *count) {
    return nsfd_py_read_all(graph, sequence, read_node, sizeof(nsfd_node), count);
}

static PyObject *result(const nsfd_graph *graph, nsfd_node node) {
    return nsfd_py_failed(graph->status) ? NULL : PyLong_FromLong(node);
}

PyObject *nsfd_py_node_list(const nsfd_graph *graph, const nsfd_node *nodes, int32_t count) {
    PyObject *list = nsfd_py_failed(graph->status) ? NULL : PyList_New(count);
    for (int32_t i = 0; list && i < count; i++) {
        PyObject *node = PyLong_FromLong(nodes[i]);
        PyList_SET_ITEM(list, i, node);
        if (!node)
            Py_CLEAR(list);
    }
    return list;
}

static PyObject *graph_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"parameters", "states", NULL};
    int parameters, states;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "ii", names, &parameters, &states))
        return NULL;
    PyObject *self = type->tp_alloc(type, 0);
    if (self && nsfd_py_failed(nsfd_graph_init(graph_of(self), parameters, states)))
        Py_CLEAR(self);
    return self;
}

static void graph_dealloc(PyObject *self) {
    nsfd_graph_free(graph_of(self));
    Py_TYPE(self)->tp_free(self);
}

static PyObject *graph_input(PyObject *self, PyObject *args) {
    const nsfd_graph *graph = graph_of(self);
    int index;
    if (!PyArg_ParseTuple(args, "i", &index))
        return NULL;
    if (index < 0 || index > graph->parameters + graph->states)
        return PyErr_Format(PyExc_ValueError, "the graph has no input %d", index);
    return PyLong_FromLong(nsfd_parameter(index));
}

static PyObject *graph_constant(PyObject *self, PyObject *number) {
    double value = PyFloat_AsDouble(number);
    if (value == -1 && PyErr_Occurred())
        return NULL;
    return result(graph_of(self), nsfd_constant(graph_of(self), value));
}

static PyObject *graph_table(PyObject *self, PyObject *sequence) {
    PyArrayObject *entries =
        (PyArrayObject *)PyArray_FROMANY(sequence, NPY_DOUBLE, 1, 1, NPY_ARRAY_IN_ARRAY);
    if (!entries)
        return NULL;
    nsfd_node node =
        nsfd_table(graph_of(self), PyArray_DATA(entries), (size_t)PyArray_SIZE(entries));
    Py_DECREF(entries);
    return result(graph_of(self), node);
}

static PyObject *graph_apply(PyObject *self, PyObject *args) {
#define X(id, name, arity, kind, formula) name,
    static const char *const names[] = {NSFD_GRAPH_OPCODES(X) NULL};
#undef X
    nsfd_graph *graph = graph_of(self);
    const char *name;
    int a, b = NSFD_ZERO, c = NSFD_ZERO;
    if (!PyArg_ParseTuple(args, "si|ii", &name, &a, &b, &c))
        return NULL;
    nsfd_op op = 0;
    while (names[op] && strcmp(names[op], name))
        op++;
    if (!names[op] || PyTuple_GET_SIZE(args) != 1 + nsfd_arity(op))
        return PyErr_Format(PyExc_ValueError, "there is no operation '%s' with %zd operands", name,
                            PyTuple_GET_SIZE(args) - 1);
    if (!is_node(graph, a, false) ||
        !is_node(graph, b, op == NSFD_SEARCHSORTED || op == NSFD_GATHER) ||
        !is_node(graph, c, false))
        return NULL;
    return result(graph, nsfd_apply(graph, op, a, b, c));
}

static bool is_input(const nsfd_graph *graph, nsfd_node node) {
    if (graph->nodes[node].op == NSFD_SLOT)
        return true;
    PyErr_Format(PyExc_ValueError, "node %d is not an input", node);
    return false;
}

static PyObject *graph_differentiate(PyObject *self, PyObject *args) {
    nsfd_graph *graph = graph_of(self);
    PyObject *sequence;
    int slot;
    if (!PyArg_ParseTuple(args, "Oi", &sequence, &slot) || !is_node(graph, slot, false) ||
        !is_input(graph, slot))
        return NULL;
    int32_t count;
    nsfd_node *nodes = nsfd_py_nodes(graph, sequence, &count);
    if (!nodes)
        return NULL;
    nsfd_differentiate(graph, slot, nodes, count);
    PyObject *list = nsfd_py_node_list(graph, nodes, count);
    free(nodes);
    return list;
}

static bool read_input(const nsfd_graph *graph, PyObject *item, void *into) {
    return read_node(graph, item, into) && is_input(graph, *(nsfd_node *)into);
}

static bool set_entry(PyObject *entries, int32_t row, int32_t column, nsfd_node node) {
    PyObject *place = Py_BuildValue("ii", row, column);
    PyObject *value = place ? PyLong_FromLong(node) : NULL;
    bool done = value && PyDict_SetItem(entries, place, value) == 0;
    Py_XDECREF(place);
    Py_XDECREF(value);
    return done;
}

static PyObject *sparse_jacobian(nsfd_graph *graph, const nsfd_node *nodes, int32_t rows,
                                 const nsfd_node *slots, int32_t columns) {
    nsfd_node *column = NSFD_NEW(nsfd_node, rows);
    if (!column)
        return PyErr_NoMemory();
    nsfd_side side = nsfd_choose_side(graph, slots, columns, nodes, rows);
    PyObject *entries = PyDict_New();
    for (int32_t j = 0; entries && !graph->status && j < columns; j++) {
        memcpy(column, nodes, (size_t)rows * sizeof *column);
        nsfd_linearise(graph, side, &slots[j], (nsfd_node[]){NSFD_ONE}, 1, column, rows);
        for (int32_t i = 0; entries && i < rows; i++)
            if (column[i] != NSFD_ZERO && !set_entry(entries, i, j, column[i]))
                Py_CLEAR(entries);
    }
    free(side.probe);
    free(column);
    if (entries && nsfd_py_failed(graph->status))
        Py_CLEAR(entries);
    return entries;
}

static PyObject *graph_jacobian(PyObject *self, PyObject *args) {
    nsfd_graph *graph = graph_of(self);
    PyObject *values, *inputs;
    if (!PyArg_ParseTuple(args, "OO", &values, &inputs))
        return NULL;
    int32_t rows, columns;
    nsfd_node *nodes = nsfd_py_nodes(graph, values, &rows);
    nsfd_node *slots =
        nodes ? nsfd_py_read_all(graph, inputs, read_input, sizeof *slots, &columns) : NULL;
    PyObject *entries = slots ? sparse_jacobian(graph, nodes, rows, slots, columns) : NULL;
    free(nodes);
    free(slots);
    return entries;
}

static PyMethodDef methods[] = {
    {"input", graph_input, METH_VARARGS, NULL},
    {"constant", graph_constant, METH_O, NULL},
    {"table", graph_table, METH_O, NULL},
    {"apply", graph_apply, METH_VARARGS, NULL},
    {"differentiate", graph_differentiate, METH_VARARGS, NULL},
    {"jacobian", graph_jacobian, METH_VARARGS, NULL},
    {0},
};

PyTypeObject nsfd_py_graph_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "nsfd._core.Graph",
    .tp_basicsize = sizeof(nsfd_py_graph),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = graph_new,
    .tp_dealloc = graph_dealloc,
    .tp_methods = methods,
};
