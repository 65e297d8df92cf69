"""Formulas as LLVM instructions on vectors of doubles.

No instruction has a fast-math flag, and only MAD is fused. So LLVM may not change any rounding.
"""

import struct
from collections.abc import Sequence

from nsfd._base.native import core
from nsfd._compile.machine.formulas import Formula, Operand

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_LOGIC = {"&&": "and", "||": "or"}
_INTRINSICS = ("fabs", "sqrt", "floor")


def _bits(value: float) -> int:
    return int(struct.unpack("<Q", struct.pack("<d", value))[0])


class Arithmetic:
    """Writes the lines of one function. A value is the text of an LLVM operand."""

    def __init__(self, lanes: int):
        self.lanes = lanes
        self.doubles, self._integers, self._truths = map(self._type, ("double", "i64", "i1"))
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self._names = 0

    def _type(self, scalar: str) -> str:
        return scalar if self.lanes == 1 else f"<{self.lanes} x {scalar}>"

    def _spread(self, scalar: str, text: str) -> str:
        return text if self.lanes == 1 else f"<{', '.join([f'{scalar} {text}'] * self.lanes)}>"

    def number(self, value: float) -> str:
        return self._spread("double", f"0x{_bits(value):016X}")

    def new_name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def emit(self, instruction: str) -> str:
        value = f"%{self.new_name()}"
        self.lines.append(f"{value} = {instruction}")
        return value

    def evaluate(self, formula: Formula, operands: Sequence[str]) -> str:
        if isinstance(formula, float):
            return self.number(formula)
        if isinstance(formula, Operand):
            return operands[formula.position]
        return self._apply(formula.name, *(self.evaluate(f, operands) for f in formula.operands))

    def _apply(self, name: str, *values: str) -> str:
        doubles, listed = self.doubles, ", ".join(values)
        if name in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[name]} {doubles} {listed}")
        if name in _COMPARISONS:
            return self.emit(f"fcmp {_COMPARISONS[name]} {doubles} {listed}")
        if name in _LOGIC:
            return self.emit(f"{_LOGIC[name]} {self._truths} {listed}")
        if name in _INTRINSICS:
            return self._intrinsic(name, *values)
        match name, values:
            case "?", (condition, then, otherwise):
                return self.emit(
                    f"select {self._truths} {condition}, {doubles} {then}, {doubles} {otherwise}"
                )
            case "MAD", (a, b, c):
                if core.HAS_FMA:
                    return self._intrinsic("fma", a, b, c)
                return self._apply("+", self._apply("*", a, b), c)
            case "NSFD_LOWER", (a, b):
                return self._apply("?", self._apply("<", b, a), b, a)
            case "nsfd_approx_pow", (a, b):
                return self._approximate_power(a, b)
        raise NotImplementedError(f"the function {name} of an opcode has no machine code")

    def _intrinsic(self, name: str, *values: str) -> str:
        suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
        function = f"{self.doubles} @llvm.{name}.{suffix}"
        self.declarations.add(f"declare {function}({', '.join([self.doubles] * len(values))})")
        return self.emit(f"call {function}({', '.join(f'{self.doubles} {v}' for v in values)})")

    def _on_bits(self, value: str, *operations: tuple[str, int]) -> str:
        bits = self.emit(f"bitcast {self.doubles} {value} to {self._integers}")
        for name, operand in operations:
            bits = self.emit(f"{name} {self._integers} {bits}, {self._spread('i64', str(operand))}")
        return self.emit(f"bitcast {self._integers} {bits} to {self.doubles}")

    def _approximate_power(self, a: str, b: str) -> str:
        """nsfd_approx_pow of csrc/graph/opcodes.h."""
        one = self.number(2.0**52 + 1023 * 2.0**40)
        shifted = self._on_bits(self._apply("fabs", a), ("lshr", 12), ("or", _bits(2.0**52)))
        scaled = self._apply("*", b, self._apply("-", shifted, one))
        return self._on_bits(self._apply("+", scaled, one), ("shl", 12))
