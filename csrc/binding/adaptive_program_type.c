/* AdaptiveProgram: the adaptive solver's program for one model. */
#include "binding/binding.h"

static PyObject *adaptive_program_new(PyTypeObject *type, PyObject *args,
                                      PyObject *Py_UNUSED(keywords)) {
    nsfd_py_system given;
    nsfd_py_adaptive_program *self = nsfd_py_system_init(&given, args)
                                         ? (nsfd_py_adaptive_program *)PyType_GenericAlloc(type, 0)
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
    nsfd_py_free(self);
}

static PyType_Slot slots[] = {
    {Py_tp_new, adaptive_program_new},
    {Py_tp_dealloc, adaptive_program_dealloc},
    {0},
};

PyType_Spec nsfd_py_adaptive_program_spec = {
    .name = "nsfd._core.AdaptiveProgram",
    .basicsize = sizeof(nsfd_py_adaptive_program),
    .flags = NSFD_PY_TYPE_FLAGS,
    .slots = slots,
};
