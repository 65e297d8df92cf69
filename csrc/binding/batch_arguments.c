/* A batch from Python values, and work on it without the GIL. */
#include "binding/binding.h"

#include "array.h"

static bool read_shape(nsfd_batch *batch, PyObject *shape) {
    if (!PyTuple_Check(shape) || PyTuple_Size(shape) > NSFD_MAX_AXES) {
        PyErr_Format(PyExc_TypeError, "shape must be a tuple of at most %d lengths", NSFD_MAX_AXES);
        return false;
    }
    batch->axes = (int)PyTuple_Size(shape);
    batch->members = 1;
    for (int axis = 0; axis < batch->axes; axis++) {
        Py_ssize_t length = batch->shape[axis] = PyLong_AsSsize_t(PyTuple_GetItem(shape, axis));
        if (length < 0 || __builtin_mul_overflow(batch->members, length, &batch->members) ||
            batch->members > INT64_MAX >> 16) {
            if (!PyErr_Occurred())
                PyErr_Format(PyExc_ValueError, "%R is not the shape of a batch", shape);
            return false;
        }
    }
    return true;
}

static bool read_array(nsfd_py_batch *self, Py_ssize_t index, PyObject *item) {
    const nsfd_batch *batch = &self->batch;
    PyArrayObject *array = (PyArrayObject *)PyArray_FROM_OTF(item, NPY_DOUBLE, NPY_ARRAY_ALIGNED);
    if (!array)
        return false;
    bool kept = (self->arrays || (self->arrays = PyList_New(0))) &&
                PyList_Append(self->arrays, (PyObject *)array) == 0;
    Py_DECREF(array);
    if (!kept)
        return false;
    ptrdiff_t *strides = batch->axes ? self->strides + index * batch->axes : NULL;
    int skipped = batch->axes - PyArray_NDIM(array);
    bool fits = skipped >= 0;
    for (int axis = 0; fits && axis < PyArray_NDIM(array); axis++) {
        npy_intp length = PyArray_DIM(array, axis);
        fits = length == 1 || length == batch->shape[skipped + axis];
        strides[skipped + axis] = length == 1 ? 0 : PyArray_STRIDE(array, axis);
    }
    if (!fits)
        PyErr_Format(PyExc_ValueError, "column %zd does not broadcast to the batch", index);
    batch->columns[index] = (nsfd_column){.data = PyArray_DATA(array), .strides = strides};
    return fits;
}

bool nsfd_py_batch_begin(nsfd_py_batch *self, Py_ssize_t count, PyObject *shape) {
    nsfd_batch *batch = &self->batch;
    memset(self, 0, sizeof *self);
    batch->instruction_set = nsfd_py_instruction_set;
    if (!read_shape(batch, shape))
        return false;
    batch->columns = NSFD_NEW(nsfd_column, count);
    if (batch->axes)
        self->strides = NSFD_NEW(ptrdiff_t, count * batch->axes);
    if (!batch->columns || (batch->axes && !self->strides))
        return !nsfd_py_failed(NSFD_NO_MEMORY);
    return true;
}

bool nsfd_py_read_column(nsfd_py_batch *self, Py_ssize_t index, PyObject *item) {
    if (!PyFloat_Check(item))
        return read_array(self, index, item);
    self->batch.columns[index].value = PyFloat_AsDouble(item);
    return true;
}

bool nsfd_py_read_columns(nsfd_py_batch *self, Py_ssize_t first, Py_ssize_t count,
                          PyObject *columns) {
    PyObject *items = PySequence_Tuple(columns);
    bool read = items && PyTuple_Size(items) == count;
    if (items && !read)
        PyErr_Format(PyExc_ValueError, "expected %zd columns, not %zd", count, PyTuple_Size(items));
    for (Py_ssize_t i = 0; read && i < count; i++)
        read = nsfd_py_read_column(self, first + i, PyTuple_GetItem(items, i));
    Py_XDECREF(items);
    return read;
}

bool nsfd_py_batch_init(nsfd_py_batch *self, PyObject *columns, Py_ssize_t count, PyObject *shape) {
    return nsfd_py_batch_begin(self, count, shape) && nsfd_py_read_columns(self, 0, count, columns);
}

void nsfd_py_batch_free(nsfd_py_batch *self) {
    Py_XDECREF(self->arrays);
    free(self->batch.columns);
    free(self->strides);
}

PyObject *nsfd_py_batch_array(const nsfd_batch *batch, int extra, const npy_intp *lengths,
                              int type) {
    npy_intp shape[NPY_MAXDIMS];
    for (int axis = 0; axis < batch->axes + extra; axis++)
        shape[axis] = axis < batch->axes ? batch->shape[axis] : lengths[axis - batch->axes];
    return PyArray_SimpleNew(batch->axes + extra, shape, type);
}

static PyObject *call_back(const nsfd_py_release *release, const nsfd_crawl *crawl) {
    if (!crawl)
        return PyObject_CallFunctionObjArgs(release->callback, release->run, Py_None, NULL);
    return PyObject_CallFunction(release->callback, "O(L(iid)d)", release->run,
                                 (long long)crawl->member, crawl->cause.kind, crawl->cause.index,
                                 crawl->cause.time, crawl->steps_left);
}

static bool go_on(void *context, const nsfd_crawl *crawl) {
    nsfd_py_release *release = context;
    PyEval_RestoreThread(release->thread);
    release->raised = PyErr_CheckSignals() < 0;
    if (!release->raised && release->callback) {
        PyObject *returned = call_back(release, crawl);
        release->raised = !returned;
        Py_XDECREF(returned);
    }
    release->thread = PyEval_SaveThread();
    return !release->raised;
}

nsfd_monitor nsfd_py_release_gil(nsfd_py_release *release, PyObject *callback, PyObject *run) {
    *release = (nsfd_py_release){.thread = PyEval_SaveThread(), .callback = callback, .run = run};
    return (nsfd_monitor){go_on, release};
}

bool nsfd_py_acquire_gil(nsfd_py_release *release, nsfd_status status) {
    PyEval_RestoreThread(release->thread);
    return !release->raised && (status == NSFD_INTERRUPTED || !nsfd_py_failed(status));
}
