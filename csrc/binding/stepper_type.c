/* Stepper: a scheme's program for one model. */
#include "binding/binding.h"

/* The nodes G(x, y) that are zero when y is the step from x. The graph's last parameters stand for
 * y, h and phi. */
static PyObject *describe_step(nsfd_step *step) {
    nsfd_graph *g = step->graph;
    nsfd_node *rows = nsfd_step_array(step, (size_t)step->rows),
              *y = nsfd_step_array(step, (size_t)step->rows);
    if (!g->status && step->equation) {
        for (int32_t i = 0; i < step->size; i++)
            y[i] = nsfd_parameter(g->parameters - 2 - step->size + i);
        step->equation(step, y, rows);
    }
    for (int32_t i = 0; !g->status && !step->equation && i < step->size; i++)
        rows[i] = nsfd_sub(g, nsfd_parameter(g->parameters - 2 - step->size + i), step->y[i]);
    return nsfd_py_node_list(g, rows, step->size);
}

PyObject *nsfd_py_write_step(PyObject *Py_UNUSED(module), PyObject *description) {
    nsfd_py_system given;
    PyObject *result = NULL;
    if (nsfd_py_system_init(&given, description)) {
        int32_t parameters = given.system.graph->parameters;
        nsfd_step step = {0};
        if (parameters < given.system.graph->states + 2) {
            nsfd_py_failed(NSFD_INVALID);
        } else {
            if (nsfd_step_init(&step, &given.system, nsfd_parameter(parameters - 2),
                               nsfd_parameter(parameters - 1))) {
                step.needs_derivative = true;
                given.scheme->write(&step);
            }
            result = describe_step(&step);
        }
        nsfd_step_free(&step);
    }
    nsfd_py_system_free(&given);
    return result;
}

static PyObject *stepper_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    nsfd_py_system given;
    nsfd_py_stepper *self =
        nsfd_py_system_init(&given, args) ? (nsfd_py_stepper *)PyType_GenericAlloc(type, 0) : NULL;
    if (self && nsfd_py_failed(nsfd_stepper_init(&self->stepper, &given.system, given.scheme)))
        Py_CLEAR(self);
    nsfd_py_system_free(&given);
    return (PyObject *)self;
}

static void stepper_dealloc(PyObject *self) {
    Py_XDECREF(((nsfd_py_program *)self)->machine_code);
    nsfd_stepper_free(&((nsfd_py_stepper *)self)->stepper);
    nsfd_py_free(self);
}

static PyObject *get_instructions(PyObject *self, void *Py_UNUSED(closure)) {
    const nsfd_routine *routines = ((nsfd_py_stepper *)self)->stepper.program.routines;
    return PyLong_FromSize_t(routines[NSFD_STEP].count + routines[NSFD_ITERATE].count +
                             routines[NSFD_SYSTEM].count);
}

static PyObject *get_registers(PyObject *self, void *Py_UNUSED(closure)) {
    return PyLong_FromLong(((nsfd_py_stepper *)self)->stepper.program.registers);
}

static PyGetSetDef properties[] = {
    {"instructions", get_instructions, NULL, NULL, NULL},
    {"registers", get_registers, NULL, NULL, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, stepper_new},
    {Py_tp_dealloc, stepper_dealloc},
    {Py_tp_getset, properties},
    {0},
};

PyType_Spec nsfd_py_stepper_spec = {
    .name = "nsfd._core.Stepper",
    .basicsize = sizeof(nsfd_py_stepper),
    .flags = NSFD_PY_TYPE_FLAGS,
    .slots = slots,
};
