/* Graph. Every node is checked as it comes in, so no malformed graph can exist. */
#include "binding/binding.h"

#include "array.h"
#include "elimination/elimination.h"
#include "graph/arrays.h"
#include "graph/columns.h"

enum { LARGEST_ORDER = 1 << 19 };

static nsfd_graph *graph_of(PyObject *self) {
    return &((nsfd_py_graph *)self)->graph;
}

static bool is_node(const nsfd_graph *graph, long long node, bool table) {
    if (node == -1 && PyErr_Occurred())
        return false;
    if (node >= 0 && node < graph->count) {
        nsfd_op op = (nsfd_op)graph->nodes[node].op;
        if (op != NSFD_LIST && !nsfd_is_array_operation(op) && (op == NSFD_TABLE) == table)
            return true;
    }
    PyErr_Format(PyExc_ValueError, "%lld is not a %s of this graph", node,
                 table ? "table" : "value");
    return false;
}

bool nsfd_py_is_value(const nsfd_graph *graph, long long node) {
    return is_node(graph, node, false);
}

void *nsfd_py_read_all(const nsfd_graph *graph, PyObject *sequence, nsfd_py_reader *read,
                       size_t size, int32_t *count) {
    PyObject *items = PySequence_Tuple(sequence);
    if (!items)
        return NULL;
    Py_ssize_t length = PyTuple_Size(items);
    char *array = length < NSFD_MAX_NODES ? NSFD_NEW(char, (size_t)length *size) : NULL;
    if (!array)
        nsfd_py_failed(length < NSFD_MAX_NODES ? NSFD_NO_MEMORY : NSFD_TOO_LARGE);
    for (Py_ssize_t i = 0; array && i < length; i++)
        if (!read(graph, PyTuple_GetItem(items, i), array + (size_t)i * size)) {
            free(array);
            array = NULL;
        }
    Py_DECREF(items);
    *count = (int32_t)length;
    return array;
}

static bool read_node(const nsfd_graph *graph, PyObject *item, void *into) {
    long long node = PyLong_AsLongLong(item);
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
        PyList_SetItem(list, i, node);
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
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (self && nsfd_py_failed(nsfd_graph_init(graph_of(self), parameters, states)))
        Py_CLEAR(self);
    return self;
}

static void graph_dealloc(PyObject *self) {
    nsfd_graph_free(graph_of(self));
    nsfd_py_free(self);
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

static PyObject *graph_slot(PyObject *self, PyObject *Py_UNUSED(ignored)) {
    return result(graph_of(self), nsfd_new_slot(graph_of(self), NSFD_PER_STEP));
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
    if (!names[op] || PyTuple_Size(args) != 1 + nsfd_arity(op))
        return PyErr_Format(PyExc_ValueError, "there is no operation '%s' with %zd operands", name,
                            PyTuple_Size(args) - 1);
    if (!is_node(graph, a, false) ||
        !is_node(graph, b, op == NSFD_SEARCHSORTED || op == NSFD_GATHER) ||
        !is_node(graph, c, false))
        return NULL;
    return result(graph, nsfd_apply(graph, op, a, b, c));
}

/* Entry (i, j) is the parameter first + i*row_stride + j*column_stride. */
typedef struct {
    int first, rows, columns, row_stride, column_stride;
} parameter_block;

static bool is_of_parameters(const nsfd_graph *graph, parameter_block b) {
    if (b.first < 0 || b.rows < 1 || b.columns < 1 || b.row_stride < 0 || b.column_stride < 0 ||
        b.first + (int64_t)(b.rows - 1) * b.row_stride >=
            graph->parameters - (int64_t)(b.columns - 1) * b.column_stride) {
        PyErr_SetString(PyExc_ValueError, "the block is not a matrix of the graph's parameters");
        return false;
    }
    return (int64_t)b.rows * b.columns < NSFD_MAX_NODES || !nsfd_py_failed(NSFD_TOO_LARGE);
}

static PyObject *contraction(nsfd_graph *graph, parameter_block b, const nsfd_node *vector) {
    nsfd_node *results = NSFD_NEW(nsfd_node, b.rows + b.rows * b.columns);
    if (!results)
        return PyErr_NoMemory();
    nsfd_node *matrix = results + b.rows;
    for (int i = 0; i < b.rows; i++)
        for (int j = 0; j < b.columns; j++)
            matrix[i * b.columns + j] =
                nsfd_parameter(b.first + i * b.row_stride + j * b.column_stride);
    nsfd_contract(graph, matrix, vector, b.rows, b.columns, results);
    PyObject *list = nsfd_py_node_list(graph, results, b.rows);
    free(results);
    return list;
}

static PyObject *graph_contract(PyObject *self, PyObject *args) {
    nsfd_graph *graph = graph_of(self);
    parameter_block b;
    PyObject *sequence, *list = NULL;
    if (!PyArg_ParseTuple(args, "(iiiii)O", &b.first, &b.rows, &b.columns, &b.row_stride,
                          &b.column_stride, &sequence) ||
        !is_of_parameters(graph, b))
        return NULL;
    int32_t count;
    nsfd_node *vector = nsfd_py_nodes(graph, sequence, &count);
    if (vector && count != b.columns)
        PyErr_Format(PyExc_ValueError, "expected a vector of %d nodes, not %d", b.columns, count);
    else if (vector)
        list = contraction(graph, b, vector);
    free(vector);
    return list;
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

static PyObject *graph_jvp(PyObject *self, PyObject *args) {
    nsfd_graph *graph = graph_of(self);
    PyObject *values, *inputs, *rates, *list = NULL;
    if (!PyArg_ParseTuple(args, "OOO", &values, &inputs, &rates))
        return NULL;
    int32_t count, moving, given;
    nsfd_node *nodes = nsfd_py_nodes(graph, values, &count),
              *slots = nodes ? nsfd_py_read_all(graph, inputs, read_input, sizeof *slots, &moving)
                             : NULL,
              *tangents = slots ? nsfd_py_nodes(graph, rates, &given) : NULL;
    if (tangents && (given == moving || nsfd_py_refuse("each input needs one tangent"))) {
        nsfd_jvp(graph, slots, tangents, moving, nodes, count);
        list = nsfd_py_node_list(graph, nodes, count);
    }
    free(nodes);
    free(slots);
    free(tangents);
    return list;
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
    nsfd_side side = nsfd_choose_side(graph, slots, columns, nodes, rows);
    nsfd_columns column;
    nsfd_columns_init(&column, graph, side, nodes, rows);
    PyObject *entries = PyDict_New();
    for (int32_t j = 0; entries && j < columns && nsfd_take_column(&column, slots[j]); j++)
        for (int32_t k = 0; entries && k < column.count; k++)
            if (!set_entry(entries, column.rows[k], j, column.values[column.rows[k]]))
                Py_CLEAR(entries);
    nsfd_columns_free(&column);
    free(side.probe);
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

typedef struct {
    int32_t row, column;
    nsfd_node value;
} given_entry;

static bool read_entry(const nsfd_graph *graph, PyObject *item, void *into) {
    given_entry *entry = into;
    if (!PyArg_Parse(item, "(iii);an entry is (row, column, node)", &entry->row, &entry->column,
                     &entry->value))
        return false;
    if (entry->row < 0 || entry->row >= LARGEST_ORDER || entry->column < 0 ||
        entry->column >= LARGEST_ORDER) {
        PyErr_Format(PyExc_ValueError, "the entry %R is outside any matrix", item);
        return false;
    }
    return nsfd_py_is_value(graph, entry->value);
}

/* The entries of diag(d) - N from row and column `first` on, numbered from there. */
static PyObject *trailing_block(const nsfd_sparse *m, const nsfd_node *d, int32_t first) {
    PyObject *entries = PyDict_New();
    for (int32_t i = first; entries && i < m->size; i++)
        if (d[i] != NSFD_ZERO && !set_entry(entries, i - first, i - first, d[i]))
            Py_CLEAR(entries);
    for (size_t e = 1; entries && e < m->entry_count; e++) {
        nsfd_entry n = m->entries[e];
        if (n.row >= first && n.column >= first &&
            !set_entry(entries, n.row - first, n.column - first, nsfd_negate(m->graph, n.value)))
            Py_CLEAR(entries);
    }
    return entries;
}

static PyObject *schur_complement(nsfd_graph *graph, const given_entry *given, int32_t count,
                                  int32_t order) {
    int32_t size = order;
    for (int32_t e = 0; e < count; e++)
        size = Py_MAX(size, 1 + Py_MAX(given[e].row, given[e].column));
    nsfd_node *d = NSFD_NEW(nsfd_node, size);
    if (!d)
        return PyErr_NoMemory();
    nsfd_sparse m;
    if (nsfd_sparse_init(&m, graph, size)) {
        for (int32_t e = 0; e < count; e++)
            nsfd_add_entry(&m, d, given[e].row, given[e].column, given[e].value);
        nsfd_schur_complement(&m, d, order);
    }
    PyObject *entries = nsfd_py_failed(graph->status) ? NULL : trailing_block(&m, d, order);
    PyObject *pivots = entries ? nsfd_py_node_list(graph, d, order) : NULL;
    PyObject *both = pivots ? PyTuple_Pack(2, entries, pivots) : NULL;
    Py_XDECREF(entries);
    Py_XDECREF(pivots);
    nsfd_sparse_free(&m);
    free(d);
    return both;
}

static PyObject *graph_schur_complement(PyObject *self, PyObject *args) {
    nsfd_graph *graph = graph_of(self);
    PyObject *sequence;
    int order;
    if (!PyArg_ParseTuple(args, "Oi", &sequence, &order))
        return NULL;
    if (order < 0 || order > LARGEST_ORDER)
        return PyErr_Format(PyExc_ValueError, "a block cannot have the order %d", order);
    int32_t count;
    given_entry *given = nsfd_py_read_all(graph, sequence, read_entry, sizeof *given, &count);
    PyObject *both = given ? schur_complement(graph, given, count, order) : NULL;
    free(given);
    return both;
}

static PyMethodDef methods[] = {
    {"input", graph_input, METH_VARARGS, NULL},
    {"slot", graph_slot, METH_NOARGS, NULL},
    {"constant", graph_constant, METH_O, NULL},
    {"table", graph_table, METH_O, NULL},
    {"apply", graph_apply, METH_VARARGS, NULL},
    {"contract", graph_contract, METH_VARARGS, NULL},
    {"differentiate", graph_differentiate, METH_VARARGS, NULL},
    {"jvp", graph_jvp, METH_VARARGS, NULL},
    {"jacobian", graph_jacobian, METH_VARARGS, NULL},
    {"schur_complement", graph_schur_complement, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, graph_new},
    {Py_tp_dealloc, graph_dealloc},
    {Py_tp_methods, methods},
    {0},
};

PyType_Spec nsfd_py_graph_spec = {
    .name = "nsfd._core.Graph",
    .basicsize = sizeof(nsfd_py_graph),
    .flags = NSFD_PY_TYPE_FLAGS,
    .slots = slots,
};
