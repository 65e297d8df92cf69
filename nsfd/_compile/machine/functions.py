"""A passage as a function in LLVM's intermediate language, of the type nsfd_machine_code.

The interpreter takes one instruction through all the lanes of a block. This takes a group of lanes
through a whole *stretch* of instructions, so values stay in the processor's registers, and only
what is read later is stored. Library functions and operations on arrays lie between the stretches.
They go to the interpreter, which serves all the lanes at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import NamedTuple

from nsfd._base.native import core
from nsfd._compile.machine.arithmetic import Arithmetic
from nsfd._compile.machine.formulas import formula_of

_LONGEST_FOR_TWO_VECTORS = 200
# Pointers have types, which LLVM needs up to version 14 and still reads after it.
_INTERPRETER = "void (i8*, i32, i32, i32, i32)* %interpreter"
_ARGUMENTS = f"double* %registers, i64 %times, i8* %block, {_INTERPRETER}"


class _Instruction(NamedTuple):
    opcode: int
    written: list[int]
    read: list[int]
    routine: int  # its position in the passage
    place: int  # in that routine


class _Stretch(NamedTuple):
    """Instructions that are all compiled, or all interpreted and of one routine."""

    instructions: list[_Instruction]
    is_compiled: bool
    kept: list[int]  # the registers that it writes for what follows


def _stretches(instructions: list[_Instruction], first_temporary: int) -> list[_Stretch]:
    def kind(instruction: _Instruction) -> int | None:
        return instruction.routine if formula_of(instruction.opcode) is None else None

    runs = [(key is None, list(run)) for key, run in groupby(instructions, kind)]
    stretches, read_later = [], set[int]()
    for is_compiled, run in reversed(runs):
        written = sorted({register for each in run for register in each.written})
        kept = [r for r in written if r < first_temporary or r in read_later]
        stretches.append(_Stretch(run, is_compiled, kept))
        for instruction in reversed(run):
            read_later.difference_update(instruction.written)
            read_later.update(instruction.read)
    return stretches[::-1]


class _Writer(Arithmetic):
    def __init__(self, passages: core.Passages, passage: int, lanes: int):
        super().__init__(lanes)
        self._passage, self._width = passage, passages.width
        self._constants = dict(enumerate(passages.constants, passages.first_constant))
        self._label = "start"  # of the basic block in hand
        self._group = "%registers"  # the address of its first lane in register 0

    def _address(self, register: int) -> str:
        offset = register * self._width
        first = self.emit(f"getelementptr double, double* {self._group}, i64 {offset}")
        return f"{self.doubles}* " + self.emit(f"bitcast double* {first} to {self.doubles}*")

    def load(self, register: int) -> str:
        """As volatile, or LLVM takes cubic time to find which loads and stores are independent."""
        if register in self._constants:
            return self.number(self._constants[register])
        return self.emit(f"load volatile {self.doubles}, {self._address(register)}, align 8")

    def store(self, register: int, value: str) -> None:
        """As volatile, or a selection becomes a masked store, which is very slow on AMD's AVX2."""
        address = self._address(register)
        self.lines.append(f"store volatile {self.doubles} {value}, {address}, align 8")

    @contextmanager
    def loop(self, end: str, stride: int, values: dict[int, str]) -> Iterator[str]:
        """Gives the index. What `values` holds is carried from each turn to the next."""
        before, head, after = self._label, self.new_name(), self.new_name()
        index, first = f"%{self.new_name()}", dict(values)
        carried = {register: f"%{self.new_name()}" for register in values}
        self.lines += [f"br label %{head}", f"{head}:"]
        self._label, start = head, len(self.lines)
        values |= carried
        yield index
        following = self.emit(f"add i64 {index}, {stride}")
        goes_on = self.emit(f"icmp slt i64 {following}, {end}")
        self.lines += [f"br i1 {goes_on}, label %{head}, label %{after}", f"{after}:"]
        merges = [(index, "i64", "0", following)]
        merges += [(name, self.doubles, first[r], values[r]) for r, name in carried.items()]
        self.lines[start:start] = [
            f"{name} = phi {kind} [{initial}, %{before}], [{latest}, %{self._label}]"
            for name, kind, initial, latest in merges
        ]
        self._label = after

    @contextmanager
    def each_group(self) -> Iterator[None]:
        if self.lanes == self._width:
            yield
            return
        with self.loop(str(self._width), self.lanes, {}) as lane:
            self._group = self.emit(f"getelementptr double, double* %registers, i64 {lane}")
            yield

    def compute(self, stretch: _Stretch, values: dict[int, str], stores: bool) -> None:
        """`values` has the registers that are in hand. With `stores`, each result that is kept is
        stored at once, which frees its place."""
        last_writer = {each.written[0]: each for each in stretch.instructions}
        kept = set(stretch.kept if stores else ())
        for instruction in stretch.instructions:
            for register in instruction.read:
                if register not in values:
                    values[register] = self.load(register)
            formula, (target,) = formula_of(instruction.opcode), instruction.written
            assert formula is not None
            values[target] = self.evaluate(formula, [values[r] for r in instruction.read])
            if target in kept and last_writer[target] is instruction:
                self.store(target, values[target])

    def run_once(self, stretch: _Stretch) -> None:
        if stretch.is_compiled:
            with self.each_group():
                self.compute(stretch, {}, stores=True)
            return
        first = stretch.instructions[0]
        where = self._passage, first.routine, first.place, len(stretch.instructions)
        self.lines.append(
            f"call void %interpreter(i8* %block, {', '.join(f'i32 {k}' for k in where)})"
        )

    def repeat_in_registers(self, stretch: _Stretch) -> None:
        values = {register: self.load(register) for register in stretch.kept}
        with self.loop("%times", 1, values):
            self.compute(stretch, values, stores=False)
        for register in stretch.kept:
            self.store(register, values[register])


class Function(NamedTuple):
    name: str
    text: str
    declarations: set[str]


def _lanes_in_a_group(instructions: int) -> int:
    """Two vectors hide the latency of each other's instructions, and more would spill out of the
    processor's registers. So do two in a long passage."""
    return core.VECTOR_LANES * (1 if instructions > _LONGEST_FOR_TWO_VECTORS else 2)


def write_function(passages: core.Passages, passage: int) -> Function:
    is_repeated, routines = passages.describe(passage)
    instructions = [
        _Instruction(*instruction, position, index)
        for position, routine in enumerate(routines)
        for index, instruction in enumerate(routine)
    ]
    stretches = _stretches(instructions, passages.first_temporary)
    lanes = min(passages.width, _lanes_in_a_group(len(instructions)))
    writer = _Writer(passages, passage, lanes)
    # Of several groups, one takes its step while another waits for a division, which is worth more.
    if is_repeated and lanes == passages.width and [s.is_compiled for s in stretches] == [True]:
        writer.repeat_in_registers(stretches[0])
    elif is_repeated:
        with writer.loop("%times", 1, {}):
            for stretch in stretches:
                writer.run_once(stretch)
    else:
        for stretch in stretches:
            writer.run_once(stretch)
    name, body = f"passage{passage}", "\n".join(writer.lines)
    text = f"define void @{name}({_ARGUMENTS}) nounwind {{\nstart:\n{body}\nret void\n}}"
    return Function(name, text, writer.declarations)
