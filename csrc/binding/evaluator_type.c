/* Evaluator: nodes of a graph as a function over a batch. */
#include "binding/binding.h"
#include "drivers/steady.h"

typedef struct {
    PyObject_HEAD
    nsfd_evaluator evaluator;
} evaluator_object;

static PyObject *evaluator_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"graph", "nodes", NULL};
    nsfd_py_graph *owner;
    PyObject *sequence;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O!O", names, nsfd_py_graph_type, &owner,
                                     &sequence))
        return NULL;
    int32_t count;
    nsfd_node *nodes = nsfd_py_nodes(&owner->graph, sequence, &count);
    evaluator_object *self = nodes ? (evaluator_object *)PyType_GenericAlloc(type, 0) : NULL;
    if (self && nsfd_py_failed(nsfd_evaluator_init(&self->evaluator, &owner->graph, nodes, count)))
        Py_CLEAR(self);
    free(nodes);
    return (PyObject *)self;
}

static void evaluator_dealloc(PyObject *self) {
    nsfd_program_free(&((evaluator_object *)self)->evaluator.program);
    nsfd_py_free(self);
}

static PyObject *evaluator_call(PyObject *self, PyObject *args, PyObject *keywords) {
    static char *names[] = {"columns", "shape", NULL};
    const nsfd_evaluator *evaluator = &((evaluator_object *)self)->evaluator;
    PyObject *columns, *shape, *out = NULL;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OO", names, &columns, &shape))
        return NULL;
    nsfd_py_batch inputs;
    if (nsfd_py_batch_init(&inputs, columns, evaluator->inputs, shape))
        out = nsfd_py_batch_array(&inputs.batch, 1, (npy_intp[]){evaluator->outputs}, NPY_DOUBLE);
    if (out) {
        nsfd_py_release release;
        nsfd_monitor monitor = nsfd_py_release_gil(&release, NULL, NULL);
        nsfd_status status =
            nsfd_evaluate(evaluator, &inputs.batch, monitor, PyArray_DATA((PyArrayObject *)out));
        if (!nsfd_py_acquire_gil(&release, status))
            Py_CLEAR(out);
    }
    nsfd_py_batch_free(&inputs);
    return out;
}

static bool indices_within(PyArrayObject *array, int32_t end) {
    for (npy_intp i = 0; i < PyArray_SIZE(array); i++)
        if ((uint32_t)((const int32_t *)PyArray_DATA(array))[i] >= (uint32_t)end)
            return false;
    return true;
}

static bool read_problem(nsfd_steady_problem *problem, PyArrayObject *slots, PyArrayObject *entries,
                         PyArrayObject *totals) {
    const nsfd_evaluator *evaluator = problem->evaluator;
    npy_intp size = PyArray_SIZE(slots);
    if (size > NSFD_MOST_UNKNOWNS || size + PyArray_SIZE(entries) != evaluator->outputs ||
        PyArray_DIM(totals, 0) != size || PyArray_DIM(totals, 1) != size ||
        !indices_within(slots, evaluator->inputs) ||
        !indices_within(entries, (int32_t)(size * size))) {
        PyErr_SetString(PyExc_ValueError,
                        "the unknowns, entries and totals do not fit the evaluator");
        return false;
    }
    *problem = (nsfd_steady_problem){evaluator, (int32_t)size, PyArray_DATA(slots),
                                     PyArray_DATA(entries), PyArray_DATA(totals)};
    return true;
}

static PyObject *evaluator_settle(PyObject *self, PyObject *args) {
    enum { OWN_COPY = NPY_ARRAY_IN_ARRAY | NPY_ARRAY_ENSURECOPY };
    nsfd_steady_problem problem = {.evaluator = &((evaluator_object *)self)->evaluator};
    PyObject *columns, *shape, *given[3], *out = NULL;
    if (!PyArg_ParseTuple(args, "OOOOO", &columns, &shape, &given[0], &given[1], &given[2]))
        return NULL;
    PyArrayObject *slots = NULL, *entries = NULL, *totals = NULL;
    nsfd_py_batch inputs;
    if (nsfd_py_batch_init(&inputs, columns, problem.evaluator->inputs, shape) &&
        (slots = (PyArrayObject *)PyArray_FROMANY(given[0], NPY_INT32, 1, 1, OWN_COPY)) &&
        (entries = (PyArrayObject *)PyArray_FROMANY(given[1], NPY_INT32, 1, 1, OWN_COPY)) &&
        (totals = (PyArrayObject *)PyArray_FROMANY(given[2], NPY_DOUBLE, 2, 2, OWN_COPY)) &&
        read_problem(&problem, slots, entries, totals))
        out = nsfd_py_batch_array(&inputs.batch, 1, (npy_intp[]){problem.size}, NPY_DOUBLE);
    if (out) {
        nsfd_py_release release;
        nsfd_monitor monitor = nsfd_py_release_gil(&release, NULL, NULL);
        nsfd_status status =
            nsfd_settle(&problem, &inputs.batch, monitor, PyArray_DATA((PyArrayObject *)out));
        if (!nsfd_py_acquire_gil(&release, status))
            Py_CLEAR(out);
    }
    Py_XDECREF((PyObject *)slots);
    Py_XDECREF((PyObject *)entries);
    Py_XDECREF((PyObject *)totals);
    nsfd_py_batch_free(&inputs);
    return out;
}

static PyMethodDef methods[] = {
    {"settle", evaluator_settle, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, evaluator_new},
    {Py_tp_dealloc, evaluator_dealloc},
    {Py_tp_call, evaluator_call},
    {Py_tp_methods, methods},
    {0},
};

PyType_Spec nsfd_py_evaluator_spec = {
    .name = "nsfd._core.Evaluator",
    .basicsize = sizeof(evaluator_object),
    .flags = NSFD_PY_TYPE_FLAGS,
    .slots = slots,
};
