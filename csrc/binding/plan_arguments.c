/* A driver's plan, from the attributes of a FixedPlan or an AdaptivePlan
 * (nsfd/_compile/layouts.py). They are read by name, so Python knows no order of fields or of
 * columns. */
#include "binding/binding.h"

// clang-format off
#define ATTRIBUTES(X) \
    X(mesh) X(start) X(end) X(h) X(last_h) X(steps) X(is_backward) X(summary_end) \
    X(phi) X(last_phi) X(rtol) X(atol) X(max_step) X(has_jumps) X(stop_row) X(most_steps)
// clang-format on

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

static bool read_column(PyObject *plan, PyObject *name, nsfd_py_batch *batch, int32_t index) {
    PyObject *value = attribute(plan, name);
    bool read = value && nsfd_py_read_column(batch, index, value);
    Py_XDECREF(value);
    return read;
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

bool nsfd_py_read_fixed_plan(nsfd_fixed_plan *plan, nsfd_py_batch *batch, PyObject *given,
                             PyObject *columns, PyObject *shape) {
    int32_t inputs = plan->stepper->parameters + plan->stepper->size;
    bool is_backward;
    if (!read_mesh(given, &plan->mesh) || !read_flag(given, names.is_backward, &is_backward) ||
        !read_double(given, names.summary_end, &plan->summary_end))
        return false;
    plan->direction = is_backward ? -1 : 1;
    return nsfd_py_batch_begin(batch, inputs + NSFD_FIXED_COLUMNS, shape) &&
           nsfd_py_read_columns(batch, 0, inputs, columns) &&
           read_column(given, names.phi, batch, inputs + NSFD_FIXED_PHI) &&
           read_column(given, names.last_phi, batch, inputs + NSFD_FIXED_LAST_PHI) &&
           read_column(given, names.stop_row, batch, inputs + NSFD_FIXED_STOP_ROW);
}

bool nsfd_py_read_adaptive_plan(nsfd_adaptive_plan *plan, nsfd_py_batch *batch, PyObject *given,
                                PyObject *columns, PyObject *shape) {
    int32_t size = plan->program->size, inputs = plan->program->parameters + size,
            first_atol = inputs + NSFD_ADAPTIVE_COLUMNS;
    if (!read_double(given, names.start, &plan->start) ||
        !read_double(given, names.end, &plan->end) ||
        !read_double(given, names.rtol, &plan->rtol) ||
        !read_double(given, names.most_steps, &plan->most_steps) ||
        !read_flag(given, names.has_jumps, &plan->has_jumps))
        return false;
    if (!(plan->start <= plan->end && fabs(plan->start) + fabs(plan->end) < 1e300 &&
          plan->rtol > 0))
        return nsfd_py_refuse("invalid span or tolerance");
    PyObject *atol = attribute(given, names.atol);
    bool read = atol && nsfd_py_batch_begin(batch, first_atol + size, shape) &&
                nsfd_py_read_columns(batch, 0, inputs, columns) &&
                read_column(given, names.max_step, batch, inputs + NSFD_ADAPTIVE_MAX_STEP) &&
                read_column(given, names.stop_row, batch, inputs + NSFD_ADAPTIVE_STOP_ROW) &&
                nsfd_py_read_columns(batch, first_atol, size, atol);
    Py_XDECREF(atol);
    return read;
}
