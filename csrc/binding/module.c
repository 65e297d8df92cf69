/* The module nsfd._core. */
#define NSFD_IMPORTS_NUMPY
#include "binding/binding.h"
#include "matrix/matrix.h"

const nsfd_instruction_set *nsfd_py_instruction_set;
PyTypeObject *nsfd_py_graph_type, *nsfd_py_stepper_type, *nsfd_py_adaptive_program_type,
    *nsfd_py_passages_type;

bool nsfd_py_failed(nsfd_status status) {
    switch (status) {
    case NSFD_OK:
        return false;
    case NSFD_NO_MEMORY:
        PyErr_NoMemory();
        break;
    case NSFD_TOO_LARGE:
        PyErr_Format(PyExc_OverflowError, "the program needs more than %d operations",
                     NSFD_MAX_NODES);
        break;
    case NSFD_TOO_LARGE_TO_BE_IMPLICIT:
        PyErr_Format(PyExc_OverflowError,
                     "Weighted, Theta and 'reversible' take a Jacobian of up to %d entries, and up "
                     "to %d compartments unless it stays sparse in elimination ('implicit' and "
                     "'mprk22' need no Jacobian)",
                     NSFD_MOST_IMPLICIT_ENTRIES, NSFD_MOST_DENSE_ORDER);
        break;
    case NSFD_TOO_COUPLED:
        PyErr_Format(PyExc_OverflowError,
                     "the linear system of a step fills more than %d entries in elimination "
                     "('jacobi' and 'gauss-seidel' solve none)",
                     NSFD_MOST_FILLED_ENTRIES);
        break;
    case NSFD_TOO_COUPLED_TO_DIFFERENTIATE:
        PyErr_Format(PyExc_OverflowError,
                     "the derivative of a step, which gradients, consistency and phi='stable' "
                     "need, is taken "
                     "only where its elimination has up to %d multiply-adds",
                     NSFD_MOST_DIFFERENTIATED_WORK);
        break;
    case NSFD_INVALID:
        PyErr_SetString(PyExc_ValueError, "invalid argument to the core");
        break;
    case NSFD_INTERRUPTED:
        PyErr_SetString(PyExc_RuntimeError, "the work was cancelled");
        break;
    case NSFD_NO_CONVERGENCE:
        PyErr_SetString(PyExc_ArithmeticError, "LAPACK did not converge; rescale the matrix");
        break;
    }
    return true;
}

void nsfd_py_append(PyObject **list, PyObject *item) {
    if (*list && (!item || PyList_Append(*list, item) < 0))
        Py_CLEAR(*list);
    Py_XDECREF(item);
}

void nsfd_py_free(void *object) {
    PyTypeObject *type = Py_TYPE((PyObject *)object);
    PyObject_Free(object);
    Py_DECREF((PyObject *)type);
}

bool nsfd_py_refuse(const char *message) {
    PyErr_SetString(PyExc_ValueError, message);
    return false;
}

bool nsfd_py_add(PyObject *module, const char *name, PyObject *value) {
    bool added = value && PyModule_AddObjectRef(module, name, value) == 0;
    Py_XDECREF(value);
    return added;
}

static bool add_instruction_sets(PyObject *module) {
    const char *wanted = getenv("NSFD_SIMD");
    PyObject *names = PyList_New(0);
    for (const nsfd_instruction_set *set = nsfd_instruction_sets; names && set->name; set++) {
        if (!set->available())
            continue;
        nsfd_py_append(&names, PyUnicode_FromString(set->name));
        if (!wanted || !*wanted || !strcmp(wanted, set->name))
            nsfd_py_instruction_set = set;
    }
    if (names && !nsfd_py_instruction_set) {
        PyErr_Format(
            PyExc_ImportError,
            "NSFD_SIMD is '%s', but this machine has only %R; unset it or choose one of those",
            wanted, names);
        Py_CLEAR(names);
    }
    return nsfd_py_add(module, "INSTRUCTION_SETS", names) &&
           PyModule_AddStringConstant(module, "INSTRUCTION_SET", nsfd_py_instruction_set->name) ==
               0;
}

static bool add_schemes(PyObject *module) {
    PyObject *rows = PyList_New(0);
    for (const nsfd_scheme *const *scheme = nsfd_schemes; rows && *scheme; scheme++)
        nsfd_py_append(&rows, PyUnicode_FromString((*scheme)->name));
    return nsfd_py_add(module, "SCHEMES", rows);
}

static bool add_faults(PyObject *module) {
#define X(id, name) name,
    static const char *const faults[] = {NSFD_FAULTS(X)};
#undef X
    PyObject *names = PyList_New(0);
    for (size_t i = 0; names && i < sizeof faults / sizeof *faults; i++)
        nsfd_py_append(&names, PyUnicode_FromString(faults[i]));
    return nsfd_py_add(module, "FAULTS", names);
}

static bool add_operations(PyObject *module) {
    PyObject *rows = PyList_New(0);
#define X(id, name, arity, kind, formula) nsfd_py_append(&rows, Py_BuildValue("si", name, arity));
    NSFD_GRAPH_OPCODES(X)
#undef X
    return nsfd_py_add(module, "OPERATIONS", rows);
}

/* The module is never unloaded, so `kept` holds its reference for good. */
static bool add_type(PyObject *module, PyType_Spec *spec, PyTypeObject **kept) {
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
    bool added = type && PyModule_AddType(module, type) == 0;
    if (kept)
        *kept = type;
    else
        Py_XDECREF((PyObject *)type);
    return added;
}

static bool add_types(PyObject *module) {
    return add_type(module, &nsfd_py_graph_spec, &nsfd_py_graph_type) &&
           add_type(module, &nsfd_py_evaluator_spec, NULL) &&
           add_type(module, &nsfd_py_stepper_spec, &nsfd_py_stepper_type) &&
           add_type(module, &nsfd_py_adaptive_program_spec, &nsfd_py_adaptive_program_type) &&
           add_type(module, &nsfd_py_run_spec, NULL) &&
           add_type(module, &nsfd_py_passages_spec, &nsfd_py_passages_type);
}

static PyMethodDef functions[] = {
    {"write_step", nsfd_py_write_step, METH_VARARGS, NULL},
    {"scheme_traits", nsfd_py_scheme_traits, METH_VARARGS, NULL},
    {"matrix_query", nsfd_py_matrix_query, METH_VARARGS, NULL},
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "nsfd._core", .m_size = -1,
                                 .m_methods = functions};

PyMODINIT_FUNC PyInit__core(void) {
    import_array();
    nsfd_lapack_init();
    PyObject *module = PyModule_Create(&definition);
    bool ready = module && add_instruction_sets(module) && add_schemes(module) &&
                 add_faults(module) && add_operations(module) && nsfd_py_add_opcodes(module) &&
                 nsfd_py_add_layouts(module) && nsfd_py_plans_init() && add_types(module);
    if (!ready)
        Py_CLEAR(module);
    return module;
}
