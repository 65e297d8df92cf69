/* Functions of a stack of matrices. */
#include "binding/binding.h"
#include "matrix/matrix.h"

enum { LARGEST_ORDER = 20000 };

static PyArrayObject *read_stack(PyObject *object) {
    PyArrayObject *stack =
        (PyArrayObject *)PyArray_FROMANY(object, NPY_DOUBLE, 3, 3, NPY_ARRAY_IN_ARRAY);
    if (!stack)
        return NULL;
    npy_intp n = PyArray_DIM(stack, 1), size = PyArray_SIZE(stack);
    bool valid = n == PyArray_DIM(stack, 2) && n > 0 && n <= LARGEST_ORDER;
    for (npy_intp i = 0; valid && i < size; i++)
        valid = isfinite(((const double *)PyArray_DATA(stack))[i]);
    if (!valid) {
        PyErr_Format(PyExc_ValueError, "matrices must be finite and square, of order 1 to %d",
                     LARGEST_ORDER);
        Py_CLEAR(stack);
    }
    return stack;
}

PyObject *nsfd_py_spectral_radius(PyObject *Py_UNUSED(module), PyObject *object) {
    PyArrayObject *stack = read_stack(object);
    if (!stack)
        return NULL;
    npy_intp count = PyArray_DIM(stack, 0), n = PyArray_DIM(stack, 1);
    PyObject *out = PyArray_SimpleNew(1, &count, NPY_DOUBLE);
    if (out) {
        const double *a = PyArray_DATA(stack);
        double *radii = PyArray_DATA((PyArrayObject *)out);
        nsfd_py_release release;
        nsfd_monitor monitor = nsfd_py_release_gil(&release, NULL);
        nsfd_workspace space;
        nsfd_status status = nsfd_workspace_init(&space, (int)n);
        npy_intp stretch = (1 << 20) / ((n + 4) * (n + 4) * (n + 4)) + 1;
        for (npy_intp i = 0; !status && i < count; i++) {
            status = nsfd_spectral_radius(&space, a + i * n * n, &radii[i]);
            if ((i + 1) % stretch == 0 && !monitor.go_on(monitor.context))
                status = NSFD_INTERRUPTED;
        }
        nsfd_workspace_free(&space);
        if (!nsfd_py_acquire_gil(&release, status))
            Py_CLEAR(out);
    }
    Py_DECREF(stack);
    return out;
}
