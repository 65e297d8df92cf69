/* Passages: a program at one width, as the writer of machine code sees it (program/machine.h). */
#include "binding/binding.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    PyObject *run, *owner; /* the run keeps the owner and the batch alive */
    const nsfd_batch *batch;
    const nsfd_program *program;
    nsfd_machine *machine;
    int width, first_constant, first_temporary;
} passages_object;

PyObject *nsfd_py_passages(PyObject *run, const nsfd_batch *batch, PyObject *owner,
                           const nsfd_program *program, int width) {
    passages_object *self = PyObject_New(passages_object, nsfd_py_passages_type);
    if (self) {
        self->run = Py_NewRef(run);
        self->owner = owner;
        self->batch = batch;
        self->program = program;
        self->machine = nsfd_machine_for(program, width);
        self->width = width;
        self->first_constant = program->slots;
        self->first_temporary = program->first_temporary;
    }
    return (PyObject *)self;
}

/* A heap type with no constructor of its own would be pickled, as an empty object. */
static PyObject *passages_new(PyTypeObject *Py_UNUSED(type), PyObject *Py_UNUSED(args),
                              PyObject *Py_UNUSED(keywords)) {
    return PyErr_Format(PyExc_TypeError, "only a run makes Passages");
}

static void passages_dealloc(PyObject *self) {
    Py_DECREF(((passages_object *)self)->run);
    nsfd_py_free(self);
}

/* For each passage that has no code: its number, how often it was interpreted in all and in this
 * run, its instructions, and the dispatches that the interpreter makes of those. */
static PyObject *passages_interpreted(PyObject *object, PyObject *Py_UNUSED(ignored)) {
    passages_object *self = (passages_object *)object;
    PyObject *rows = PyList_New(0);
    for (int32_t p = 0; rows && p < self->program->passage_count; p++) {
        const nsfd_passage *passage = &self->program->passages[p];
        Py_ssize_t instructions = 0, dispatches = 0;
        for (int k = 0; k < passage->routine_count; k++) {
            const nsfd_routine *routine = passage->routines[k];
            bool uses_strips = routine->strips && self->width == NSFD_NARROW;
            instructions += (Py_ssize_t)routine->count;
            dispatches += uses_strips ? 0 : (Py_ssize_t)routine->count;
            for (size_t s = 0; uses_strips && s < routine->strip_count; s++)
                dispatches += (Py_ssize_t)routine->strips[s].singles_before +
                              routine->strips[s].length / NSFD_STRIP_GROUP;
        }
        if (instructions && !self->machine->code[p])
            nsfd_py_append(&rows,
                           Py_BuildValue("iLLnn", p, (long long)self->machine->interpreted[p],
                                         (long long)self->batch->interpreted[p], instructions,
                                         dispatches));
    }
    return rows;
}

static bool is_passage(const passages_object *self, int index) {
    return (index >= 0 && index < self->program->passage_count) ||
           nsfd_py_refuse("the program has no such passage");
}

static PyObject *register_list(const int32_t *registers, int32_t count) {
    PyObject *list = PyList_New(0);
    for (int32_t k = 0; list && k < count; k++)
        nsfd_py_append(&list, PyLong_FromLong(registers[k]));
    return list;
}

/* Its opcode, and the registers that it writes and reads. A matrix of parameters is left out. */
static PyObject *describe_instruction(const nsfd_program *program, const nsfd_instruction *i) {
    if (!nsfd_is_array_operation((nsfd_op)i->op))
        return Py_BuildValue("iNN", i->op, register_list(&i->target, 1),
                             register_list(i->operand, nsfd_arity((nsfd_op)i->op)));
    const nsfd_call *call = &program->calls[i->operand[0]];
    PyObject *read = register_list(program->lists + call->operands[1], call->lengths[1]);
    for (int32_t k = 0; read && call->matrix == NSFD_NO_MATRIX && k < call->lengths[0]; k++)
        nsfd_py_append(&read, PyLong_FromLong(program->lists[call->operands[0] + (size_t)k]));
    return Py_BuildValue("iNN", i->op,
                         register_list(program->lists + call->results, call->result_count), read);
}

/* Whether it is repeated, and the instructions of each of its routines. */
static PyObject *passages_describe(PyObject *object, PyObject *args) {
    passages_object *self = (passages_object *)object;
    int index;
    if (!PyArg_ParseTuple(args, "i", &index) || !is_passage(self, index))
        return NULL;
    const nsfd_passage *passage = &self->program->passages[index];
    PyObject *routines = PyList_New(0);
    for (int k = 0; routines && k < passage->routine_count; k++) {
        const nsfd_routine *routine = passage->routines[k];
        PyObject *code = PyList_New(0);
        for (size_t i = 0; code && i < routine->count; i++)
            nsfd_py_append(&code, describe_instruction(self->program, &routine->instructions[i]));
        nsfd_py_append(&routines, code);
    }
    return Py_BuildValue("ON", passage->is_repeated ? Py_True : Py_False, routines);
}

/* The code at `address` must last as long as `holder`, which the program then keeps. */
static PyObject *passages_install(PyObject *object, PyObject *args) {
    passages_object *self = (passages_object *)object;
    PyObject **held = &((nsfd_py_program *)self->owner)->machine_code, *holder;
    int index;
    unsigned long long address;
    if (!PyArg_ParseTuple(args, "iKO", &index, &address, &holder) || !is_passage(self, index) ||
        !(*held || (*held = PyList_New(0))) || PyList_Append(*held, holder) < 0)
        return NULL;
    self->machine->code[index] = (nsfd_machine_code *)(uintptr_t)address;
    return Py_NewRef(Py_None);
}

static PyObject *get_constants(PyObject *object, void *Py_UNUSED(closure)) {
    const nsfd_program *program = ((passages_object *)object)->program;
    PyObject *list = PyList_New(0);
    for (int32_t k = 0; list && k < program->constant_count; k++)
        nsfd_py_append(&list, PyFloat_FromDouble(program->constants[k]));
    return list;
}

static PyMethodDef methods[] = {
    {"interpreted", passages_interpreted, METH_NOARGS, NULL},
    {"describe", passages_describe, METH_VARARGS, NULL},
    {"install", passages_install, METH_VARARGS, NULL},
    {0},
};

static PyMemberDef members[] = {
    {"width", T_INT, offsetof(passages_object, width), READONLY, NULL},
    {"first_constant", T_INT, offsetof(passages_object, first_constant), READONLY, NULL},
    {"first_temporary", T_INT, offsetof(passages_object, first_temporary), READONLY, NULL},
    {0},
};

static PyGetSetDef properties[] = {{"constants", get_constants, NULL, NULL, NULL}, {0}};

static PyType_Slot slots[] = {
    {Py_tp_new, passages_new}, {Py_tp_dealloc, passages_dealloc}, {Py_tp_methods, methods},
    {Py_tp_members, members},  {Py_tp_getset, properties},        {0},
};

PyType_Spec nsfd_py_passages_spec = {
    .name = "nsfd._core.Passages",
    .basicsize = sizeof(passages_object),
    .flags = NSFD_PY_TYPE_FLAGS,
    .slots = slots,
};

bool nsfd_py_add_opcodes(PyObject *module) {
    PyObject *rows = PyList_New(0);
#define X(id, name, arity, kind, formula)                                                          \
    nsfd_py_append(&rows, Py_BuildValue("siss", #id, arity, #kind, #formula));
    NSFD_OPCODES(X)
#undef X
#define X(id, argument) nsfd_py_append(&rows, Py_BuildValue("siss", #id, 0, "ARRAYS", ""));
    NSFD_ARRAY_OPCODES(X, )
#undef X
    return nsfd_py_add(module, "OPCODES", rows) &&
           nsfd_py_add(module, "VECTOR_LANES",
                       PyLong_FromLong(nsfd_py_instruction_set->vector_lanes)) &&
           nsfd_py_add(module, "HAS_FMA", PyBool_FromLong(nsfd_py_instruction_set->has_fma));
}
