/* Pair: the adaptive solver's program for one model. */
#include "binding/binding.h"

static PyObject *pair_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    nsfd_py_system given;
    nsfd_py_pair *self =
        nsfd_py_system_init(&given, args) ? (nsfd_py_pair *)type->tp_alloc(type, 0) : NULL;
    if (self && nsfd_py_failed(nsfd_pair_init(&self->pair, &given.system, given.scheme)))
        Py_CLEAR(self);
    nsfd_py_system_free(&given);
    return (PyObject *)self;
}

static void pair_dealloc(PyObject *self) {
    nsfd_pair_free(&((nsfd_py_pair *)self)->pair);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject nsfd_py_pair_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "nsfd._core.Pair",
    .tp_basicsize = sizeof(nsfd_py_pair),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = pair_new,
    .tp_dealloc = pair_dealloc,
};
