/* Run: one call of a time loop, which several threads may work on. */
#include "binding/binding.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    nsfd_py_batch inputs;
    nsfd_run run;
    nsfd_fixed_plan fixed;
    nsfd_adaptive_plan adaptive;
    PyObject *program, *times, *stops, *x, *summaries, *ok, *counts, *doubts, *troughs, *readings;
    _Atomic(nsfd_firings *) firings;
} run_object;

/* Arrays are copied, so that nothing changes them while the GIL is released. */
enum { OWN_COPY = NPY_ARRAY_IN_ARRAY | NPY_ARRAY_ENSURECOPY };

static bool read_times(run_object *self, PyObject *times, double start, double end) {
    nsfd_run *run = &self->run;
    if (!(self->times = PyArray_FROMANY(times, NPY_DOUBLE, 1, 1, OWN_COPY)))
        return false;
    run->times = PyArray_DATA((PyArrayObject *)self->times);
    run->time_count = PyArray_SIZE((PyArrayObject *)self->times);
    for (int64_t i = 0; i < run->time_count; i++)
        if (!(run->times[i] >= (i ? run->times[i - 1] : start) && run->times[i] <= end))
            return nsfd_py_refuse("times must rise, and lie within the span");
    return true;
}

static bool read_stops(run_object *self, PyObject *stops) {
    nsfd_run *run = &self->run;
    if (stops == Py_None)
        return true;
    if (!(self->stops = PyArray_FROMANY(stops, NPY_DOUBLE, 3, 3, OWN_COPY)))
        return false;
    const npy_intp *shape = PyArray_DIMS((PyArrayObject *)self->stops);
    if (!shape[1] || shape[2] != sizeof(nsfd_stop) / sizeof(double))
        return nsfd_py_refuse("stops must have the shape (rows, stops, 3)");
    run->stops = PyArray_DATA((PyArrayObject *)self->stops);
    run->stop_rows = shape[0];
    run->stops_in_row = shape[1];
    for (int64_t i = 0; i < shape[0] * shape[1]; i++)
        if (!(run->stops[i].time <= ((i + 1) % shape[1] ? run->stops[i + 1].time : INFINITY)) ||
            ((i + 1) % shape[1] == 0 && run->stops[i].time < INFINITY))
            return nsfd_py_refuse("each row of stops must rise, and end at infinity");
    return true;
}

static bool allocate_outputs(run_object *self, int32_t rows, int32_t quantities) {
    const nsfd_batch *batch = &self->inputs.batch;
    nsfd_run *run = &self->run;
    if (quantities && run->time_count)
        return nsfd_py_refuse("a run with summaries has no output times");
    if (quantities) {
        if (!(self->summaries = nsfd_py_batch_array(
                  batch, 2, (npy_intp[]){quantities, NSFD_SUMMARIES}, NPY_DOUBLE)))
            return false;
        run->summaries = PyArray_DATA((PyArrayObject *)self->summaries);
    }
    if (!(self->x =
              nsfd_py_batch_array(batch, 2, (npy_intp[]){run->time_count, rows}, NPY_DOUBLE)) ||
        !(self->ok = nsfd_py_batch_array(batch, 0, NULL, NPY_BOOL)))
        return false;
    /* Most runs have no fault, so an array is made of these only on demand. */
    if (!(run->faults = PyMem_Malloc((size_t)batch->members * sizeof *run->faults)))
        return !nsfd_py_failed(NSFD_NO_MEMORY);
    run->x = PyArray_DATA((PyArrayObject *)self->x);
    run->ok = PyArray_DATA((PyArrayObject *)self->ok);
    memset(run->ok, true, (size_t)batch->members);
    return true;
}

/* A run with summaries keeps no firings. */
static bool allocate_hybrid_outputs(run_object *self, const nsfd_hybrid_slots *slots) {
    nsfd_run *run = &self->run;
    if (slots->triggers.count && !run->summaries)
        run->firings = &self->firings;
    if (!slots->reading_count)
        return true;
    if (!run->times)
        return nsfd_py_refuse("a run with readings needs its output times");
    if (!(self->readings =
              nsfd_py_batch_array(&self->inputs.batch, 2,
                                  (npy_intp[]){run->time_count, slots->reading_count}, NPY_DOUBLE)))
        return false;
    run->readings = PyArray_DATA((PyArrayObject *)self->readings);
    return true;
}

static bool plan_fixed(run_object *self, PyObject *columns, PyObject *shape, PyObject *given,
                       PyObject *times) {
    nsfd_fixed_plan *plan = &self->fixed;
    const nsfd_stepper *stepper = plan->stepper = &((nsfd_py_stepper *)self->program)->stepper;
    if (!nsfd_py_read_fixed_plan(plan, &self->inputs, given, columns, shape))
        return false;
    self->run.time_count = plan->mesh.steps + 1;
    return (times == Py_None || read_times(self, times, plan->mesh.start, plan->mesh.end)) &&
           allocate_outputs(self, stepper->rows, stepper->summaries.quantities) &&
           allocate_hybrid_outputs(self, &stepper->hybrid);
}

static bool plan_adaptive(run_object *self, PyObject *columns, PyObject *shape, PyObject *given,
                          PyObject *times) {
    nsfd_adaptive_plan *plan = &self->adaptive;
    const nsfd_adaptive_program *program = plan->program =
        &((nsfd_py_adaptive_program *)self->program)->program;
    const nsfd_batch *batch = &self->inputs.batch;
    npy_intp counts = sizeof(nsfd_counts) / sizeof(int64_t);
    if (!nsfd_py_read_adaptive_plan(plan, &self->inputs, given, columns, shape) ||
        !read_times(self, times, plan->start, plan->end) ||
        !allocate_outputs(self, program->rows, program->summaries.quantities) ||
        !allocate_hybrid_outputs(self, &program->hybrid) ||
        !(self->counts = nsfd_py_batch_array(batch, 1, &counts, NPY_INT64)) ||
        !(self->doubts = nsfd_py_batch_array(batch, 0, NULL, NPY_UINT8)) ||
        !(self->troughs = nsfd_py_batch_array(
              batch, 2, (npy_intp[]){nsfd_trough_rows(batch), program->size + 1}, NPY_DOUBLE)))
        return false;
    plan->doubts = PyArray_DATA((PyArrayObject *)self->doubts);
    plan->troughs = PyArray_DATA((PyArrayObject *)self->troughs);
    memset(plan->doubts, NSFD_NO_DOUBT, (size_t)self->inputs.batch.members);
    plan->counts = PyArray_DATA((PyArrayObject *)self->counts);
    return true;
}

/* It is read for each run, so that a notebook can set it. */
static bool read_backend(nsfd_batch *batch) {
    static const char *const names[] = {
        [NSFD_INTERPRETER] = "interpreter", [NSFD_AUTOMATIC] = "auto", [NSFD_MACHINE] = "machine"};
    const char *wanted = getenv("NSFD_BACKEND");
    for (batch->backend = 0; batch->backend <= NSFD_MACHINE; batch->backend++)
        if (!strcmp(wanted && *wanted ? wanted : "auto", names[batch->backend]))
            return true;
    PyErr_Format(PyExc_ValueError,
                 "NSFD_BACKEND is '%s'. Unset it, or set it to 'auto', 'interpreter' or 'machine'.",
                 wanted);
    return false;
}

static PyObject *run_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *program, *columns, *shape, *plan, *times, *stops;
    int stop_at_fault;
    if (!PyArg_ParseTuple(args, "OOOOOOp", &program, &columns, &shape, &plan, &times, &stops,
                          &stop_at_fault))
        return NULL;
    bool is_fixed = Py_IS_TYPE(program, nsfd_py_stepper_type);
    if (!is_fixed && !Py_IS_TYPE(program, nsfd_py_adaptive_program_type))
        return PyErr_Format(PyExc_TypeError, "a run needs a Stepper or an AdaptiveProgram");
    run_object *self = (run_object *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->program = Py_NewRef(program);
    self->run.stop_at_fault = stop_at_fault;
    if (!read_stops(self, stops) ||
        !(is_fixed ? plan_fixed : plan_adaptive)(self, columns, shape, plan, times) ||
        !read_backend(&self->inputs.batch))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void run_dealloc(PyObject *object) {
    run_object *self = (run_object *)object;
    PyObject *held[] = {self->program, self->times,   self->stops,     self->x,
                        self->ok,      self->counts,  self->summaries, self->doubts,
                        self->troughs, self->readings};
    for (nsfd_firings *firings = self->firings, *next; firings; firings = next) {
        next = firings->next;
        free(firings->items);
        free(firings);
    }
    nsfd_py_batch_free(&self->inputs);
    PyMem_Free(self->run.faults);
    for (size_t i = 0; i < sizeof held / sizeof *held; i++)
        Py_XDECREF(held[i]);
    nsfd_py_free(self);
}

static PyObject *run_work(PyObject *object, PyObject *callback) {
    run_object *self = (run_object *)object;
    nsfd_batch *batch = &self->inputs.batch;
    nsfd_py_release release;
    nsfd_monitor monitor =
        nsfd_py_release_gil(&release, callback == Py_None ? NULL : callback, object);
    nsfd_status status = self->fixed.stepper
                             ? nsfd_run_fixed(&self->fixed, &self->run, batch, monitor)
                             : nsfd_run_adaptive(&self->adaptive, &self->run, batch, monitor);
    return nsfd_py_acquire_gil(&release, status) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *run_cancel(PyObject *self, PyObject *Py_UNUSED(ignored)) {
    ((run_object *)self)->inputs.batch.cancelled = true;
    return Py_NewRef(Py_None);
}

static PyObject *get_progress(PyObject *object, void *Py_UNUSED(closure)) {
    run_object *self = (run_object *)object;
    double total = (double)self->inputs.batch.members *
                   (self->fixed.stepper ? (double)self->fixed.mesh.steps : 1);
    return PyFloat_FromDouble(total ? fmin(1, (double)self->inputs.batch.steps / total) : 1);
}

static PyObject *get_passages(PyObject *object, void *Py_UNUSED(closure)) {
    run_object *self = (run_object *)object;
    const nsfd_batch *batch = &self->inputs.batch;
    if (batch->backend == NSFD_INTERPRETER)
        return Py_NewRef(Py_None);
    const nsfd_stepper *stepper = self->fixed.stepper;
    const nsfd_program *program = stepper ? &stepper->program : &self->adaptive.program->code;
    int widest = stepper ? NSFD_WIDEST
                         : nsfd_adaptive_widest(self->adaptive.program, batch->instruction_set);
    return nsfd_py_passages(object, batch, self->program, program,
                            nsfd_worker_width(batch, program, widest));
}

static PyObject *get_demands_machine_code(PyObject *self, void *Py_UNUSED(closure)) {
    return PyBool_FromLong(((run_object *)self)->inputs.batch.backend == NSFD_MACHINE);
}

static PyObject *get_backend(PyObject *self, void *Py_UNUSED(closure)) {
    return PyUnicode_FromString(
        ((run_object *)self)->inputs.batch.has_used_machine_code ? "machine" : "interpreter");
}

static PyObject *get_failures(PyObject *self, void *Py_UNUSED(closure)) {
    return PyLong_FromLongLong(((run_object *)self)->inputs.batch.failures);
}

/* A view in the shape of `ok`, which keeps the run alive. */
static PyObject *get_faults(PyObject *object, void *Py_UNUSED(closure)) {
    run_object *self = (run_object *)object;
    PyArrayObject *ok = (PyArrayObject *)self->ok;
    Py_INCREF((PyObject *)nsfd_py_fault_dtype); /* the array takes this reference */
    PyObject *view =
        PyArray_NewFromDescr(&PyArray_Type, nsfd_py_fault_dtype, PyArray_NDIM(ok), PyArray_DIMS(ok),
                             NULL, self->run.faults, NPY_ARRAY_CARRAY_RO, NULL);
    if (view && PyArray_SetBaseObject((PyArrayObject *)view, Py_NewRef(object)) < 0)
        Py_CLEAR(view);
    return view;
}

/* Those of the threads that have finished, with a row for each. */
static PyObject *get_firings(PyObject *self, void *Py_UNUSED(closure)) {
    const nsfd_firings *first = ((run_object *)self)->firings;
    npy_intp shape[] = {0, sizeof(nsfd_firing) / sizeof(double)};
    for (const nsfd_firings *firings = first; firings; firings = firings->next)
        shape[0] += (npy_intp)firings->count;
    PyObject *array = PyArray_SimpleNew(2, shape, NPY_DOUBLE);
    nsfd_firing *rows = array ? PyArray_DATA((PyArrayObject *)array) : NULL;
    for (const nsfd_firings *firings = first; rows && firings; firings = firings->next)
        for (size_t k = 0; k < firings->count; k++)
            *rows++ = firings->items[k];
    return array;
}

static PyMethodDef methods[] = {
    {"work", run_work, METH_O, NULL},
    {"cancel", run_cancel, METH_NOARGS, NULL},
    {0},
};

static PyMemberDef members[] = {
    {"x", T_OBJECT_EX, offsetof(run_object, x), READONLY, NULL},
    {"summaries", T_OBJECT_EX, offsetof(run_object, summaries), READONLY, NULL},
    {"readings", T_OBJECT, offsetof(run_object, readings), READONLY, NULL},
    {"ok", T_OBJECT_EX, offsetof(run_object, ok), READONLY, NULL},
    {"counts", T_OBJECT_EX, offsetof(run_object, counts), READONLY, NULL},
    {"doubts", T_OBJECT_EX, offsetof(run_object, doubts), READONLY, NULL},
    {"troughs", T_OBJECT_EX, offsetof(run_object, troughs), READONLY, NULL},
    {0},
};

static PyGetSetDef properties[] = {
    {"progress", get_progress, NULL, NULL, NULL},
    {"passages", get_passages, NULL, NULL, NULL},
    {"demands_machine_code", get_demands_machine_code, NULL, NULL, NULL},
    {"backend", get_backend, NULL, NULL, NULL},
    {"failures", get_failures, NULL, NULL, NULL},
    {"firings", get_firings, NULL, NULL, NULL},
    {"faults", get_faults, NULL, NULL, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, run_new},     {Py_tp_dealloc, run_dealloc}, {Py_tp_methods, methods},
    {Py_tp_members, members}, {Py_tp_getset, properties},   {0},
};

PyType_Spec nsfd_py_run_spec = {
    .name = "nsfd._core.Run",
    .basicsize = sizeof(run_object),
    .flags = NSFD_PY_TYPE_FLAGS,
    .slots = slots,
};
