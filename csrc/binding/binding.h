/* What the files of the extension module share. They keep to the stable ABI of Python 3.11, and
 * avoid Py_RETURN_NONE, which in later headers takes no reference. */
#ifndef NSFD_BINDING_H
#define NSFD_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL nsfd_numpy_api
#ifndef NSFD_IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <numpy/arrayobject.h>

#include "drivers/adaptive.h"
#include "drivers/fixed.h"

typedef struct {
    PyObject_HEAD
    nsfd_graph graph;
} nsfd_py_graph;

/* What a Stepper and an AdaptiveProgram start with. `machine_code` is NULL, or a list of the
 * objects that own the code of its passages. */
typedef struct {
    PyObject_HEAD
    PyObject *machine_code;
} nsfd_py_program;

typedef struct {
    nsfd_py_program base;
    nsfd_stepper stepper;
} nsfd_py_stepper;

typedef struct {
    nsfd_py_program base;
    nsfd_adaptive_program program;
} nsfd_py_adaptive_program;

/* No type can be subclassed or changed. */
#define NSFD_PY_TYPE_FLAGS (Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE)
extern PyType_Spec nsfd_py_graph_spec, nsfd_py_evaluator_spec, nsfd_py_stepper_spec,
    nsfd_py_adaptive_program_spec, nsfd_py_run_spec, nsfd_py_passages_spec;

/* module.c */

/* Chosen once, when the module is imported. */
extern const nsfd_instruction_set *nsfd_py_instruction_set;
extern PyTypeObject *nsfd_py_graph_type, *nsfd_py_stepper_type, *nsfd_py_adaptive_program_type,
    *nsfd_py_passages_type;
/* The end of every destructor: frees the object, and gives up its reference to its type. */
void nsfd_py_free(void *object);
/* False for NSFD_OK; otherwise true, with an exception set. */
bool nsfd_py_failed(nsfd_status status);
/* Sets a ValueError, and gives false. */
bool nsfd_py_refuse(const char *message);
/* Adds a value to the module, and gives up the reference. NULL is a failure. */
bool nsfd_py_add(PyObject *module, const char *name, PyObject *value);
/* Appends and gives up a reference; on failure the list goes too, and becomes NULL. */
void nsfd_py_append(PyObject **list, PyObject *item);

/* layouts.c */

extern PyArray_Descr *nsfd_py_fault_dtype;
bool nsfd_py_add_layouts(PyObject *module);

/* graph_type.c. These set an exception when they fail. */

bool nsfd_py_is_value(const nsfd_graph *graph, long long node);
/* A new array, to be freed, of the items of a sequence as `read` gives them. */
typedef bool nsfd_py_reader(const nsfd_graph *graph, PyObject *item, void *into);
void *nsfd_py_read_all(const nsfd_graph *graph, PyObject *sequence, nsfd_py_reader *read,
                       size_t size, int32_t *count);
/* A new array of the nodes in a sequence, to be freed. */
nsfd_node *nsfd_py_nodes(const nsfd_graph *graph, PyObject *sequence, int32_t *count);

PyObject *nsfd_py_node_list(const nsfd_graph *graph, const nsfd_node *nodes, int32_t count);

/* batch_arguments.c */

typedef struct {
    nsfd_batch batch;
    PyObject *arrays; /* keeps the columns' data alive */
    ptrdiff_t *strides;
} nsfd_py_batch;

/* `columns` holds floats and arrays that broadcast to `shape`. Free it whatever the result. */
bool nsfd_py_batch_init(nsfd_py_batch *self, PyObject *columns, Py_ssize_t count, PyObject *shape);
/* The same in stages, for columns that come from several places. */
bool nsfd_py_batch_begin(nsfd_py_batch *self, Py_ssize_t count, PyObject *shape);
bool nsfd_py_read_column(nsfd_py_batch *self, Py_ssize_t index, PyObject *item);
bool nsfd_py_read_columns(nsfd_py_batch *self, Py_ssize_t first, Py_ssize_t count,
                          PyObject *columns);
void nsfd_py_batch_free(nsfd_py_batch *self);
/* An uninitialised array of the batch's shape followed by `extra` more axes. */
PyObject *nsfd_py_batch_array(const nsfd_batch *batch, int extra, const npy_intp *lengths,
                              int type);

/* Work without the GIL. The monitor takes it back to run signal handlers and the callback. */
typedef struct {
    PyThreadState *thread;
    PyObject *callback, *run; /* callback(run, crawl or None), unless it is NULL */
    bool raised;
} nsfd_py_release;

nsfd_monitor nsfd_py_release_gil(nsfd_py_release *release, PyObject *callback, PyObject *run);
/* False if an exception is set, by the monitor or for the status. Being cancelled is none. */
bool nsfd_py_acquire_gil(nsfd_py_release *release, nsfd_status status);

/* plan_arguments.c */

bool nsfd_py_plans_init(void);
/* These fill in a plan that has its program, and make the batch of the model's columns and the
 * plan's. Free the batch whatever the result. */
bool nsfd_py_read_fixed_plan(nsfd_fixed_plan *plan, nsfd_py_batch *batch, PyObject *given,
                             PyObject *columns, PyObject *shape);
bool nsfd_py_read_adaptive_plan(nsfd_adaptive_plan *plan, nsfd_py_batch *batch, PyObject *given,
                                PyObject *columns, PyObject *shape);

/* scheme_arguments.c */

typedef struct {
    nsfd_options options;
    int32_t *update_order, update_count;
    nsfd_memory_term *memory;
} nsfd_py_options;

/* NULL, with an exception set, if there is none. */
const nsfd_scheme *nsfd_py_find_scheme(const char *name);
/* From a dict by the names of nsfd_options. Free it whatever the result. */
bool nsfd_py_options_init(nsfd_py_options *self, PyObject *dictionary);
/* Whether the scheme can use them on a model with `size` compartments. */
bool nsfd_py_options_fit(const nsfd_py_options *self, const nsfd_scheme *scheme, int32_t size);
void nsfd_py_options_free(nsfd_py_options *self);
PyObject *nsfd_py_scheme_traits(PyObject *module, PyObject *args);

/* hybrid_arguments.c */

/* Fills one that is all zero. Free it whatever the result. */
bool nsfd_py_hybrid_init(nsfd_hybrid_system *hybrid, const nsfd_graph *graph, PyObject *given);
/* Whether each index in the system's hybrid part is in its range. */
bool nsfd_py_hybrid_fits(const nsfd_system *system);
void nsfd_py_hybrid_free(nsfd_hybrid_system *hybrid);

/* system_arguments.c */

typedef struct {
    nsfd_system system;
    const nsfd_scheme *scheme;
    nsfd_flow *flows;
    nsfd_quantity *quantities;
    nsfd_node *initial, *directions;
    nsfd_py_options options;
} nsfd_py_system;

/* From the tuple (graph, flows, pulse count, initial, signed, scheme, options), which may go on
 * with quantities and a hybrid system. Free it whatever the result. */
bool nsfd_py_system_init(nsfd_py_system *self, PyObject *description);
void nsfd_py_system_free(nsfd_py_system *self);

/* stepper_type.c */

PyObject *nsfd_py_write_step(PyObject *module, PyObject *args);

/* passages_type.c */

/* `owner` is the Stepper or AdaptiveProgram that holds the program. */
PyObject *nsfd_py_passages(PyObject *run, const nsfd_batch *batch, PyObject *owner,
                           const nsfd_program *program, int width);
/* The table of opcodes, and what machine code must know of the interpreter. */
bool nsfd_py_add_opcodes(PyObject *module);

/* matrix_functions.c */

PyObject *nsfd_py_matrix_query(PyObject *module, PyObject *args);

#endif
