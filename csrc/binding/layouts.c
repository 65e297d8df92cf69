/* The layouts of the arrays that Python shares with the drivers, for nsfd/_compile/layouts.py. */
#include "binding/binding.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
/* The position of a field in a struct whose fields all have one type. */
#define POSITION(type, field) (offsetof(type, field) / sizeof((type){0}.field))

static const struct {
    const char *name;
    long value;
} constants[] = {
    {"SUMMARY_LAST", NSFD_LAST},
    {"SUMMARY_HIGHEST", NSFD_HIGHEST},
    {"SUMMARY_WHEN", NSFD_WHEN},
    {"SUMMARY_AREA", NSFD_AREA},
    {"WANTS_LAST", NSFD_SUMMARY_BIT(NSFD_LAST)},
    {"WANTS_HIGHEST", NSFD_SUMMARY_BIT(NSFD_HIGHEST)},
    {"WANTS_WHEN", NSFD_SUMMARY_BIT(NSFD_WHEN)},
    {"WANTS_AREA", NSFD_SUMMARY_BIT(NSFD_AREA)},
    {"DOUBT_LOW_STATES", NSFD_DOUBT_LOW_STATES},
    {"DOUBT_RUN", NSFD_DOUBT_RUN},
    {"TROUGH_STATES", NSFD_TROUGH_STATES},
    {"TROUGH_LEVELS", NSFD_TROUGH_LEVELS},
    {"COUNT_ACCEPTED", POSITION(nsfd_counts, accepted)},
    {"COUNT_REJECTED", POSITION(nsfd_counts, rejected)},
    {"COUNT_STIFF", POSITION(nsfd_counts, stiff)},
    {"STOP_TIME", POSITION(nsfd_stop, time)},
    {"STOP_PHI_BEFORE", POSITION(nsfd_stop, phi_before)},
    {"STOP_PHI_AFTER", POSITION(nsfd_stop, phi_after)},
    {"UNTRACKED", NSFD_UNTRACKED},
    {"NO_TRIGGER", NSFD_NO_TRIGGER},
    {"NO_LAG", NSFD_NO_LAG},
    {"FIRING_MEMBER", POSITION(nsfd_firing, member)},
    {"FIRING_TRIGGER", POSITION(nsfd_firing, trigger)},
    {"FIRING_TIME", POSITION(nsfd_firing, time)},
    {"NO_NODE", NSFD_NO_NODE},
};

PyArray_Descr *nsfd_py_fault_dtype;

static PyObject *constant_table(void) {
    PyObject *table = PyDict_New();
    for (size_t i = 0; table && i < COUNT_OF(constants); i++) {
        PyObject *value = PyLong_FromLong(constants[i].value);
        if (!value || PyDict_SetItemString(table, constants[i].name, value) < 0)
            Py_CLEAR(table);
        Py_XDECREF(value);
    }
    return table;
}

static PyObject *fault_dtype(void) {
    PyObject *fields = Py_BuildValue(
        "{s[sss]s[sss]s[nnn]sn}", "names", "kind", "index", "time", "formats", "i4", "i4", "f8",
        "offsets", (Py_ssize_t)offsetof(nsfd_fault, kind), (Py_ssize_t)offsetof(nsfd_fault, index),
        (Py_ssize_t)offsetof(nsfd_fault, time), "itemsize", (Py_ssize_t)sizeof(nsfd_fault));
    bool made = fields && PyArray_DescrConverter(fields, &nsfd_py_fault_dtype);
    Py_XDECREF(fields);
    return made ? Py_NewRef((PyObject *)nsfd_py_fault_dtype) : NULL;
}

bool nsfd_py_add_layouts(PyObject *module) {
    return nsfd_py_add(module, "LAYOUT", constant_table()) &&
           nsfd_py_add(module, "FAULT_DTYPE", fault_dtype()) &&
           nsfd_py_add(module, "SAME_INSTANT", PyFloat_FromDouble(NSFD_SAME_INSTANT));
}
