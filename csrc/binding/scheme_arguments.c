/* A scheme's options from Python, and its traits to Python. Both go by name. */
#include "binding/binding.h"

const nsfd_scheme *nsfd_py_find_scheme(const char *name) {
    const nsfd_scheme *scheme = nsfd_find_scheme(name);
    if (!scheme)
        PyErr_Format(PyExc_ValueError, "there is no scheme '%s'", name);
    return scheme;
}

static bool read_position(const nsfd_graph *Py_UNUSED(graph), PyObject *item, void *into) {
    return PyArg_Parse(item, "i", (int32_t *)into);
}

static bool read_memory_term(const nsfd_graph *Py_UNUSED(graph), PyObject *item, void *into) {
    nsfd_memory_term *term = into;
    return PyArg_Parse(item, "(dd);a term of the memory is (weight, decay)", &term->weight,
                       &term->decay);
}

static bool is_weight(double value) {
    return value >= 0 && value <= 1;
}

bool nsfd_py_options_init(nsfd_py_options *self, PyObject *dictionary) {
    static char *names[] = {
        "theta",  "theta_hat",       "stages",         "update_order", "fractional_order",
        "memory", "allows_negative", "explicit_first", "has_jumps",    NULL};
    *self = (nsfd_py_options){.options = {.stages = 2, .fractional_order = 1}};
    nsfd_options *options = &self->options;
    PyObject *order = NULL, *memory = NULL;
    int allows_negative = false, explicit_first = false, has_jumps = false;
    if (!PyDict_Check(dictionary)) {
        PyErr_SetString(PyExc_TypeError, "the options of a scheme are a dict");
        return false;
    }
    PyObject *no_arguments = PyTuple_New(0);
    bool parsed = no_arguments &&
                  PyArg_ParseTupleAndKeywords(
                      no_arguments, dictionary, "|$ddiOdOppp:options", names, &options->theta,
                      &options->theta_hat, &options->stages, &order, &options->fractional_order,
                      &memory, &allows_negative, &explicit_first, &has_jumps);
    Py_XDECREF(no_arguments);
    if (!parsed)
        return false;
    options->allows_negative = allows_negative;
    options->explicit_first = explicit_first;
    options->has_jumps = has_jumps;
    if (!is_weight(options->theta) || !is_weight(options->theta_hat) ||
        !is_weight(options->fractional_order) || (options->stages != 1 && options->stages != 2)) {
        PyErr_Format(PyExc_ValueError, "an option is out of its range in %R", dictionary);
        return false;
    }
    /* Reading one sequence may run code that drops the other from the dict. */
    Py_XINCREF(memory);
    if (order)
        self->update_order =
            nsfd_py_read_all(NULL, order, read_position, sizeof(int32_t), &self->update_count);
    bool done = !order || self->update_order;
    if (done && memory) {
        self->memory = nsfd_py_read_all(NULL, memory, read_memory_term, sizeof(nsfd_memory_term),
                                        &options->memory_count);
        done = self->memory;
    }
    Py_XDECREF(memory);
    options->update_order = self->update_count ? self->update_order : NULL;
    options->memory = self->memory;
    return done;
}

bool nsfd_py_options_fit(const nsfd_py_options *self, const nsfd_scheme *scheme, int32_t size) {
    if (!scheme->traits.sequential)
        return true;
    for (int32_t k = 0; k < self->update_count; k++)
        if (self->update_order[k] < 0 || self->update_order[k] >= size)
            return false;
    return self->update_count == size;
}

void nsfd_py_options_free(nsfd_py_options *self) {
    free(self->update_order);
    free(self->memory);
}

/* Puts an item in a new tuple; on failure the tuple goes too, and becomes NULL. */
static void put(PyObject **tuple, int position, PyObject *item) {
    PyTuple_SetItem(*tuple, position, item);
    if (!item)
        Py_CLEAR(*tuple);
}

static PyObject *tableau_rows(const nsfd_tableau *tableau) {
    int count = tableau ? tableau->count : 0;
    PyObject *rows = PyTuple_New(count);
    for (int r = 0; rows && r < count; r++) {
        const nsfd_stage *row = &tableau->rows[r];
        PyObject *weights = PyTuple_New(r + 1);
        for (int k = 0; weights && k <= r; k++)
            put(&weights, k, PyFloat_FromDouble(row->weights[k]));
        put(&rows, r,
            Py_BuildValue("{sNsisd}", "weights", weights, "denominator", row->denominator, "time",
                          nsfd_stage_time(row)));
    }
    return rows;
}

static PyObject *traits_by_name(nsfd_traits traits) {
#define X(id) #id,
    static const char *const forms[] = {NSFD_FORMS(X)};
#undef X
    PyObject *result = Py_BuildValue("{sisssN}", "order", traits.order, "form", forms[traits.form],
                                     "tableau", tableau_rows(traits.tableau));
#define X(name)                                                                                    \
    if (result && PyDict_SetItemString(result, #name, traits.name ? Py_True : Py_False) < 0)       \
        Py_CLEAR(result);
    NSFD_FLAGS(X)
#undef X
    return result;
}

PyObject *nsfd_py_scheme_traits(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    PyObject *dictionary, *result = NULL;
    if (!PyArg_ParseTuple(args, "sO", &name, &dictionary))
        return NULL;
    const nsfd_scheme *scheme = nsfd_py_find_scheme(name);
    if (!scheme)
        return NULL;
    nsfd_py_options given;
    if (nsfd_py_options_init(&given, dictionary))
        result = traits_by_name(nsfd_traits_of(scheme, &given.options));
    nsfd_py_options_free(&given);
    return result;
}
