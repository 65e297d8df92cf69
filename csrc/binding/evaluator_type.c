/* Evaluator: nodes of a graph as a function over a batch. */
#include "binding/binding.h"
#include "drivers/evaluate.h"

typedef struct {
    PyObject_HEAD
    nsfd_evaluator evaluator;
} evaluator_object;

static PyObject *evaluator_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"graph", "nodes", NULL};
    nsfd_py_graph *owner;
    PyObject *sequence;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O!O", names, &nsfd_py_graph_type, &owner,
                                     &sequence))
        return NULL;
    int32_t count;
    nsfd_node *nodes = nsfd_py_nodes(&owner->graph, sequence, &count);
    evaluator_object *self = nodes ? (evaluator_object *)type->tp_alloc(type, 0) : NULL;
    if (self && nsfd_py_failed(nsfd_evaluator_init(&self->evaluator, &owner->graph, nodes, count)))
        Py_CLEAR(self);
    free(nodes);
    return (PyObject *)self;
}

static void evaluator_dealloc(PyObject *self) {
    nsfd_program_free(&((evaluator_object *)self)->evaluator.program);
    Py_TYPE(self)->tp_free(self);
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
        nsfd_monitor monitor = nsfd_py_release_gil(&release, NULL);
        nsfd_status status =
            nsfd_evaluate(evaluator, &inputs.batch, monitor, PyArray_DATA((PyArrayObject *)out));
        if (!nsfd_py_acquire_gil(&release, status))
            Py_CLEAR(out);
    }
    nsfd_py_batch_free(&inputs);
    return out;
}

PyTypeObject nsfd_py_evaluator_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "nsfd._core.Evaluator",
    .tp_basicsize = sizeof(evaluator_object),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = evaluator_new,
    .tp_dealloc = evaluator_dealloc,
    .tp_call = evaluator_call,
};
