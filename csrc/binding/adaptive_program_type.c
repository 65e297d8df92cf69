/* AdaptiveProgram: the adaptive solver's program for one model. */
#include "binding/binding.h"

static PyObject *adaptive_program_new(PyTypeObject *type, PyObject *args,
                                      PyObject *Py_UNUSED(keywords)) {
    nsfd_py_system given;
    nsfd_py_adaptive_program *self = nsfd_py_system_init(&given, args)
                                         ? (nsfd_py_adaptive_program *)type->tp_alloc(type, 0)
                                         : NULL;
    if (self &&
        nsfd_py_failed(nsfd_adaptive_program_init(&self->program, &given.system, given.scheme)))
        Py_CLEAR(self);
    nsfd_py_system_free(&given);
    return (PyObject *)self;
}

static void adaptive_program_dealloc(PyObject *self) {
    Py_XDECREF(((nsfd_py_program *)self)->machine_code);
    nsfd_adaptive_program_free(&((nsfd_py_adaptive_program *)self)->program);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject nsfd_py_adaptive_program_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "nsfd._core.AdaptiveProgram",
    .tp_basicsize = sizeof(nsfd_py_adaptive_program),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = adaptive_program_new,
    .tp_dealloc = adaptive_program_dealloc,
};
