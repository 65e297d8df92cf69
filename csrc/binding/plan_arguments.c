/* A driver's plan, from the attributes of a FixedPlan or an AdaptivePlan
 * (nsfd/_compile/layouts.py). They are read by name, so Python knows no order of fields or of
 * columns. */
#include "binding/binding.h"

#define ATTRIBUTES(X)                                                                              \
    X(mesh)                                                                                        \
    X(start)                                                                                       \
    X(end)                                                                                         \
    X(h) X(last_h) X(steps) X(is_backward) X(summary_end) X(phi) X(last_phi) X(rtol) X(atol)       \
        X(max_step) X(has_jumps) X(stop_row)

/* Made on import, since a short run would notice the making. */
static struct {
#define X(name) PyObject *name;
    ATTRIBUTES(X)
#undef X
} names;

bool nsfd_py_plans_init(void) {
#define X(name)                                                                                    \
    if (!(names.name = PyUnicode_InternFromString(#name)))                                         \
        return false;
    ATTRIBUTES(X)
#undef X
    return true;
}

static PyObject *attribute(PyObject *plan, PyObject *name) {
    PyObject *value = PyObject_GetAttr(plan, name);
    if (!value && PyErr_ExceptionMatches(PyExc_AttributeError))
        PyErr_Format(PyExc_TypeError, "the plan of this run needs the field %R", name);
    return value;
}

static bool read_double(PyObject *plan, PyObject *name, double *into) {
    PyObject *value = attribute(plan, name);
    *into = value ? PyFloat_AsDouble(value) : -1;
    Py_XDECREF(value);
    return *into != -1 || !PyErr_Occurred();
}

static bool read_integer(PyObject *plan, PyObject *name, int64_t *into) {
    PyObject *value = attribute(plan, name);
    *into = value ? PyLong_AsLongLong(value) : -1;
    Py_XDECREF(value);
    return *into != -1 || !PyErr_Occurred();
}

static bool read_flag(PyObject *plan, PyObject *name, bool *into) {
    PyObject *value = attribute(plan, name);
    int truth = value ? PyObject_IsTrue(value) : -1;
    Py_XDECREF(value);
    *into = truth > 0;
    return truth >= 0;
}

static bool append_columns(PyObject *columns, PyObject *plan, PyObject *const *fields, int count) {
    bool appended = true;
    for (int k = 0; appended && k < count; k++) {
        PyObject *value = attribute(plan, fields[k]);
        appended = value && PyList_Append(columns, value) == 0;
        Py_XDECREF(value);
    }
    return appended;
}

static bool read_mesh(PyObject *plan, nsfd_mesh *mesh) {
    PyObject *given = attribute(plan, names.mesh);
    bool read = given && read_double(given, names.start, &mesh->start) &&
                read_double(given, names.end, &mesh->end) &&
                read_double(given, names.h, &mesh->h) &&
                read_double(given, names.last_h, &mesh->last_h) &&
                read_integer(given, names.steps, &mesh->steps);
    Py_XDECREF(given);
    if (!read)
        return false;
    double extent =
        fabs(mesh->end) + fabs(mesh->start) + mesh->h * (double)mesh->steps + mesh->last_h;
    if (!(mesh->steps >= 0 && mesh->steps < INT64_C(1) << 53 && mesh->h > 0 && mesh->last_h > 0 &&
          mesh->start <= mesh->end && extent < 1e300))
        return nsfd_py_refuse("invalid mesh");
    return true;
}

bool nsfd_py_read_fixed_plan(PyObject *given, nsfd_fixed_plan *plan, PyObject *columns) {
    PyObject *fields[NSFD_FIXED_COLUMNS] = {[NSFD_FIXED_PHI] = names.phi,
                                            [NSFD_FIXED_LAST_PHI] = names.last_phi,
                                            [NSFD_FIXED_STOP_ROW] = names.stop_row};
    bool is_backward;
    if (!read_mesh(given, &plan->mesh) || !read_flag(given, names.is_backward, &is_backward) ||
        !read_double(given, names.summary_end, &plan->summary_end))
        return false;
    plan->direction = is_backward ? -1 : 1;
    return append_columns(columns, given, fields, NSFD_FIXED_COLUMNS);
}

bool nsfd_py_read_adaptive_plan(PyObject *given, nsfd_adaptive_plan *plan, PyObject *columns) {
    PyObject *fields[NSFD_ADAPTIVE_COLUMNS] = {[NSFD_ADAPTIVE_MAX_STEP] = names.max_step,
                                               [NSFD_ADAPTIVE_STOP_ROW] = names.stop_row};
    if (!read_double(given, names.start, &plan->start) ||
        !read_double(given, names.end, &plan->end) ||
        !read_double(given, names.rtol, &plan->rtol) ||
        !read_flag(given, names.has_jumps, &plan->has_jumps) ||
        !append_columns(columns, given, fields, NSFD_ADAPTIVE_COLUMNS))
        return false;
    if (!(plan->start <= plan->end && fabs(plan->start) + fabs(plan->end) < 1e300 &&
          plan->rtol > 0))
        return nsfd_py_refuse("invalid span or tolerance");
    PyObject *atol = attribute(given, names.atol);
    Py_ssize_t end = PyList_GET_SIZE(columns);
    bool extended = atol && PyList_SetSlice(columns, end, end, atol) == 0;
    Py_XDECREF(atol);
    return extended;
}
