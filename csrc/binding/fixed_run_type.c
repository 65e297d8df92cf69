/* FixedRun: one call of the fixed-step driver, which several threads may work on. */
#include "binding/binding.h"
#include "drivers/fixed.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    nsfd_py_batch inputs;
    nsfd_fixed_run run;
    PyObject *stepper, *times, *x, *ok, *faults;
} run_object;

static bool check_mesh(const nsfd_mesh *mesh) {
    if (mesh->steps >= 0 && mesh->steps < INT64_C(1) << 53 && mesh->h > 0 && mesh->last_h > 0 &&
        mesh->start <= mesh->end && isfinite(mesh->end - mesh->start + mesh->h + mesh->last_h))
        return true;
    PyErr_SetString(PyExc_ValueError, "invalid mesh");
    return false;
}

/* A copy, so that nothing changes the times while the GIL is released. */
static bool read_times(run_object *self, PyObject *times) {
    nsfd_fixed_run *run = &self->run;
    run->time_count = run->mesh.steps + 1;
    if (times == Py_None)
        return true;
    self->times =
        PyArray_FROMANY(times, NPY_DOUBLE, 1, 1, NPY_ARRAY_IN_ARRAY | NPY_ARRAY_ENSURECOPY);
    if (!self->times)
        return false;
    run->times = PyArray_DATA((PyArrayObject *)self->times);
    run->time_count = PyArray_SIZE((PyArrayObject *)self->times);
    for (int64_t i = 0; i < run->time_count; i++)
        if (!(run->times[i] >= (i ? run->times[i - 1] : run->mesh.start) &&
              run->times[i] <= run->mesh.end)) {
            PyErr_SetString(PyExc_ValueError, "times must rise, and lie within the mesh");
            return false;
        }
    return true;
}

static bool allocate_outputs(run_object *self) {
    const nsfd_batch *batch = &self->inputs.batch;
    nsfd_fixed_run *run = &self->run;
    if (!(self->x = nsfd_py_batch_array(batch, 2, (npy_intp[]){run->time_count, run->stepper->rows},
                                        NPY_DOUBLE)) ||
        !(self->ok = nsfd_py_batch_array(batch, 0, NULL, NPY_BOOL)) ||
        !(self->faults = nsfd_py_batch_array(batch, 1, (npy_intp[]){3}, NPY_DOUBLE)))
        return false;
    run->x = PyArray_DATA((PyArrayObject *)self->x);
    run->ok = PyArray_DATA((PyArrayObject *)self->ok);
    run->faults = PyArray_DATA((PyArrayObject *)self->faults);
    memset(run->ok, true, (size_t)batch->members);
    return true;
}

static PyObject *run_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"stepper", "columns",       "shape",     "mesh",
                            "times",   "stop_at_fault", "backwards", NULL};
    nsfd_py_stepper *owner;
    PyObject *columns, *shape, *times;
    nsfd_mesh mesh;
    long long steps;
    int stop_at_fault, backwards = false;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O!OO(ddddL)Op|p", names,
                                     &nsfd_py_stepper_type, &owner, &columns, &shape, &mesh.start,
                                     &mesh.end, &mesh.h, &mesh.last_h, &steps, &times,
                                     &stop_at_fault, &backwards))
        return NULL;
    mesh.steps = steps;
    run_object *self = check_mesh(&mesh) ? (run_object *)type->tp_alloc(type, 0) : NULL;
    if (!self)
        return NULL;
    const nsfd_stepper *stepper = &owner->stepper;
    self->stepper = Py_NewRef(owner);
    self->run = (nsfd_fixed_run){.stepper = stepper,
                                 .mesh = mesh,
                                 .direction = backwards ? -1 : 1,
                                 .stop_at_fault = stop_at_fault};
    if (!nsfd_py_batch_init(&self->inputs, columns, stepper->parameters + stepper->size + 2,
                            shape) ||
        !read_times(self, times) || !allocate_outputs(self))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void run_dealloc(PyObject *object) {
    run_object *self = (run_object *)object;
    nsfd_py_batch_free(&self->inputs);
    Py_XDECREF(self->stepper);
    Py_XDECREF(self->times);
    Py_XDECREF(self->x);
    Py_XDECREF(self->ok);
    Py_XDECREF(self->faults);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *run_work(PyObject *object, PyObject *callback) {
    run_object *self = (run_object *)object;
    nsfd_py_release release;
    nsfd_monitor monitor = nsfd_py_release_gil(&release, callback == Py_None ? NULL : callback);
    nsfd_status status = nsfd_run_fixed(&self->run, &self->inputs.batch, monitor);
    return nsfd_py_acquire_gil(&release, status) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *run_cancel(PyObject *self, PyObject *Py_UNUSED(ignored)) {
    ((run_object *)self)->inputs.batch.cancelled = true;
    Py_RETURN_NONE;
}

static PyObject *get_progress(PyObject *object, void *Py_UNUSED(closure)) {
    run_object *self = (run_object *)object;
    double total = (double)self->inputs.batch.members * (double)self->run.mesh.steps;
    return PyFloat_FromDouble(total ? fmin(1, (double)self->inputs.batch.steps / total) : 1);
}

static PyObject *get_failures(PyObject *self, void *Py_UNUSED(closure)) {
    return PyLong_FromLongLong(((run_object *)self)->inputs.batch.failures);
}

static PyMethodDef methods[] = {
    {"work", run_work, METH_O, NULL},
    {"cancel", run_cancel, METH_NOARGS, NULL},
    {0},
};

static PyMemberDef members[] = {
    {"x", T_OBJECT_EX, offsetof(run_object, x), READONLY, NULL},
    {"ok", T_OBJECT_EX, offsetof(run_object, ok), READONLY, NULL},
    {"faults", T_OBJECT_EX, offsetof(run_object, faults), READONLY, NULL},
    {0},
};

static PyGetSetDef properties[] = {
    {"progress", get_progress, NULL, NULL, NULL},
    {"failures", get_failures, NULL, NULL, NULL},
    {0},
};

PyTypeObject nsfd_py_fixed_run_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "nsfd._core.FixedRun",
    .tp_basicsize = sizeof(run_object),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = run_new,
    .tp_dealloc = run_dealloc,
    .tp_methods = methods,
    .tp_members = members,
    .tp_getset = properties,
};
