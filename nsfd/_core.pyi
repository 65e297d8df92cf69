from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

INSTRUCTION_SET: str
INSTRUCTION_SETS: list[str]
FAULTS: list[str]
FAULT_DTYPE: np.dtype[np.void]
LAYOUT: dict[str, int]
SAME_INSTANT: float
OPERATIONS: list[tuple[str, int]]
OPCODES: list[tuple[str, int, str, str]]
VECTOR_LANES: int
HAS_FMA: bool
SCHEMES: list[str]

_Flows: TypeAlias = Sequence[tuple[int, ...]]
_Crawl: TypeAlias = tuple[int, tuple[int, int, float], float]

@final
class Graph:
    def __new__(cls, parameters: int, states: int) -> Graph: ...
    def input(self, index: int, /) -> int: ...
    def slot(self) -> int: ...
    def constant(self, value: float, /) -> int: ...
    def table(self, entries: ArrayLike, /) -> int: ...
    def apply(self, operation: str, /, *operands: int) -> int: ...
    def contract(
        self, block: tuple[int, int, int, int, int], vector: Sequence[int], /
    ) -> list[int]: ...
    def differentiate(self, nodes: Sequence[int], input: int, /) -> list[int]: ...
    def jvp(
        self, nodes: Sequence[int], inputs: Sequence[int], tangents: Sequence[int], /
    ) -> list[int]: ...
    def jacobian(
        self, nodes: Sequence[int], inputs: Sequence[int], /
    ) -> dict[tuple[int, int], int]: ...
    def schur_complement(
        self, entries: Sequence[tuple[int, int, int]], order: int, /
    ) -> tuple[dict[tuple[int, int], int], list[int]]: ...

@final
class Evaluator:
    def __new__(cls, graph: Graph, nodes: Sequence[int]) -> Evaluator: ...
    def __call__(
        self, columns: Sequence[ArrayLike], shape: tuple[int, ...]
    ) -> NDArray[np.float64]: ...
    def settle(
        self,
        columns: Sequence[ArrayLike],
        shape: tuple[int, ...],
        slots: ArrayLike,
        entries: ArrayLike,
        totals: ArrayLike,
        /,
    ) -> NDArray[np.float64]: ...

@final
class Stepper:
    def __new__(
        cls,
        graph: Graph,
        flows: _Flows,
        pulses: int,
        initial: Sequence[int],
        signed: bool,
        scheme: str,
        options: dict[str, Any],
        quantities: Sequence[tuple[int, int, int, int]] = ...,
        hybrid: object = ...,  # a CoreHybrid of _compile/hybrid.py
        directions: Sequence[int] = ...,
        /,
    ) -> Stepper: ...
    @property
    def instructions(self) -> int: ...
    @property
    def registers(self) -> int: ...

@final
class AdaptiveProgram:
    def __new__(
        cls,
        graph: Graph,
        flows: _Flows,
        pulses: int,
        initial: Sequence[int],
        signed: bool,
        scheme: str,
        options: dict[str, Any],
        quantities: Sequence[tuple[int, int, int, int]] = ...,
        hybrid: object = ...,
        directions: Sequence[int] = ...,
        /,
    ) -> AdaptiveProgram: ...

@final
class Passages:
    @property
    def width(self) -> int: ...
    @property
    def first_constant(self) -> int: ...
    @property
    def first_temporary(self) -> int: ...
    @property
    def constants(self) -> list[float]: ...
    def interpreted(self) -> list[tuple[int, int, int, int, int]]: ...
    def describe(
        self, passage: int, /
    ) -> tuple[bool, list[list[tuple[int, list[int], list[int]]]]]: ...
    def install(self, passage: int, address: int, holder: object, /) -> None: ...

@final
class Run:
    def __new__(
        cls,
        program: Stepper | AdaptiveProgram,
        columns: Sequence[ArrayLike],
        shape: tuple[int, ...],
        plan: object,  # a FixedPlan or an AdaptivePlan of _compile/layouts.py
        times: ArrayLike | None,
        stops: ArrayLike | None,
        stop_at_fault: bool,
        /,
    ) -> Run: ...
    @property
    def counts(self) -> NDArray[np.int64]: ...
    @property
    def doubts(self) -> NDArray[np.uint8]: ...
    @property
    def troughs(self) -> NDArray[np.float64]: ...
    def work(self, callback: Callable[[Run, _Crawl | None], object] | None, /) -> None: ...
    @property
    def passages(self) -> Passages | None: ...
    @property
    def demands_machine_code(self) -> bool: ...
    @property
    def backend(self) -> str: ...
    def cancel(self) -> None: ...
    @property
    def x(self) -> NDArray[np.float64]: ...
    @property
    def summaries(self) -> NDArray[np.float64]: ...
    @property
    def readings(self) -> NDArray[np.float64] | None: ...
    @property
    def firings(self) -> NDArray[np.float64]: ...
    @property
    def ok(self) -> NDArray[np.bool_]: ...
    @property
    def faults(self) -> NDArray[np.void]: ...
    @property
    def failures(self) -> int: ...
    @property
    def progress(self) -> float: ...

def scheme_traits(scheme: str, options: dict[str, Any], /) -> dict[str, Any]: ...
def write_step(
    graph: Graph,
    flows: _Flows,
    pulses: int,
    initial: Sequence[int],
    signed: bool,
    scheme: str,
    options: dict[str, Any],
    /,
) -> list[int]: ...
def matrix_query(name: str, stack: ArrayLike, tolerance: float, /) -> NDArray[np.float64]: ...
