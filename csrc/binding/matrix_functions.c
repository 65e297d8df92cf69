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

static const struct query {
    const char *name;
    nsfd_query *answer;
    int vectors; /* that follow the first number of the answer */
} queries[] = {
    {"metzler", nsfd_is_metzler, 0},
    {"compartmental", nsfd_is_compartmental, 0},
    {"irreducible", nsfd_is_irreducible, 0},
    {"dominant", nsfd_is_dominant, 0},
    {"strictly dominant", nsfd_is_strictly_dominant, 0},
    {"radius", nsfd_spectral_radius, 0},
    {"abscissa", nsfd_spectral_abscissa, 0},
    {"hurwitz", nsfd_is_hurwitz, 0},
    {"semistable", nsfd_is_semistable, 0},
    {"schur", nsfd_is_schur, 0},
    {"perron", nsfd_perron, 2},
    {0},
};

static nsfd_status answer_all(const struct query *query, const double *a, npy_intp count,
                              npy_intp n, double tolerance, double *out, nsfd_monitor monitor) {
    npy_intp stretch = (1 << 20) / ((n + 4) * (n + 4) * (n + 4)) + 1;
    nsfd_workspace space;
    nsfd_status status = nsfd_workspace_init(&space, (int)n);
    for (npy_intp i = 0; !status && i < count; i++) {
        status =
            query->answer(&space, a + i * n * n, tolerance, out + i * (1 + query->vectors * n));
        if ((i + 1) % stretch == 0 && !monitor.go_on(monitor.context, NULL))
            status = NSFD_INTERRUPTED;
    }
    nsfd_workspace_free(&space);
    return status;
}

PyObject *nsfd_py_matrix_query(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    PyObject *object;
    double tolerance;
    if (!PyArg_ParseTuple(args, "sOd", &name, &object, &tolerance))
        return NULL;
    const struct query *query = queries;
    while (query->name && strcmp(query->name, name))
        query++;
    if (!query->name)
        return PyErr_Format(PyExc_ValueError, "there is no query '%s'", name);
    PyArrayObject *stack = read_stack(object);
    if (!stack)
        return NULL;
    npy_intp count = PyArray_DIM(stack, 0), n = PyArray_DIM(stack, 1),
             shape[] = {count, 1 + query->vectors * n};
    PyObject *out = PyArray_SimpleNew(2, shape, NPY_DOUBLE);
    if (out) {
        nsfd_py_release release;
        nsfd_monitor monitor = nsfd_py_release_gil(&release, NULL, NULL);
        nsfd_status status = answer_all(query, PyArray_DATA(stack), count, n, tolerance,
                                        PyArray_DATA((PyArrayObject *)out), monitor);
        if (!nsfd_py_acquire_gil(&release, status))
            Py_CLEAR(out);
    }
    Py_DECREF(stack);
    return out;
}
