"""Branches of equilibria in one parameter, and the points where their stability changes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from nsfd._analysis.common.fractional_order import order_of
from nsfd._analysis.common.ode_system import Mask, System, is_stable, zero_level
from nsfd._analysis.equilibria.centre_manifold import coefficients_at
from nsfd._analysis.equilibria.continuation import Curve, Node, passes
from nsfd._analysis.equilibria.diagram import BifurcationDiagram, Branch, Point
from nsfd._analysis.equilibria.search import find_equilibria
from nsfd._analysis.threshold.assumptions import assumptions_of
from nsfd._analysis.threshold.infection import infected_set
from nsfd._analysis.threshold.reproduction import generation_of, reproduction_numbers
from nsfd._base.errors import ModelError, clip, warn_of
from nsfd._base.values import Array, Value, finite_array
from nsfd._compile.bound import BoundModel
from nsfd._language.lookup import index_of

_SEED_POSITIONS = (0.5, 0.002, 0.25, 0.75, 0.998)
_SEED_SIZES = (1e-7, 1e-5, 1e-3)
_EIGENVECTOR_ROUNDING = 1e-9  # relative to the largest entry
_MATIGNON = (
    "The derivatives are Caputo's, of the model's order q, so stability is by Matignon's test. At "
    "a point called hopf a pair of eigenvalues crosses |arg λ| = qπ/2."
)


class _Threshold(NamedTuple):
    """A crossing at which the disease-free state loses its stability to an endemic branch."""

    value: float
    direction: str
    x: Array


def _unstable_count(node: Node) -> int:
    return int((node.eigenvalues.real > 0).sum())


def _is_hyperbolic(node: Node) -> bool:
    return bool((np.abs(node.eigenvalues.real) > zero_level(node.eigenvalues)).all())


def _crossing(curve: Curve, a: Node, b: Node, rank: int) -> Node:
    """Where the real part of that rank is zero. Sorted real parts are continuous."""
    nodes, ends = [a, b], {0.0: a, 1.0: b}

    def real_part(fraction: float) -> float:
        node = ends[fraction] if fraction in ends else curve.between(a, b, fraction)
        nodes.extend([node] if node else [])
        return float(node.eigenvalues[rank].real) if node else 0.0

    brentq(real_part, 0, 1, xtol=1e-13, disp=False)
    return min(nodes, key=lambda node: abs(node.eigenvalues[rank].real))


class _Diagram:
    def __init__(self, system: System, parameter: int, span: tuple[float, float]):
        self.system, self.parameter, self.span = system, parameter, span
        self.infected_set = infected_set(system)
        self.infected = list(self.infected_set.indices)
        self.traced: list[tuple[Curve, list[Node]]] = []
        self.continua: list[Branch] = []
        self.points: list[Point] = []
        self.thresholds: list[_Threshold] = []

    def curve(self, face: Mask) -> Curve:
        return Curve(self.system, self.parameter, self.span, face)

    def is_traced(self, face: Mask, node: Node) -> bool:
        for curve, nodes in self.traced:
            for a, b in pairwise(nodes) if (curve.face == face).all() else ():
                if passes(a, b, node.v):
                    chord = b.v - a.v
                    twin = curve.between(a, b, float((node.v - a.v) @ chord / (chord @ chord)))
                    if twin is None or np.allclose(twin.v, node.v, rtol=1e-5, atol=1e-5):
                        return True
        return False

    def trace(self, curve: Curve, seed: Node, both_ways: bool = True) -> None:
        if self.is_traced(curve.face, seed):
            return
        ahead = list(curve.follow(seed))
        is_loop = bool(ahead) and ahead[-1] is seed
        behind = (
            curve.follow(seed._replace(tangent=-seed.tangent)) if both_ways and not is_loop else []
        )
        nodes = [
            *(node._replace(tangent=-node.tangent) for node in reversed(list(behind))),
            seed,
            *ahead,
        ]
        if len(nodes) > 1 and not self.is_traced(curve.face, nodes[len(nodes) // 2]):
            self.traced.append((curve, nodes))
            for point, node in list(self.special_points(curve, nodes)):
                self.record(point)
                if point.kind == "transcritical":
                    self.switch(curve, node)

    def record(self, point: Point) -> None:
        near = 1e-6 * (self.span[1] - self.span[0]), 1e-4 * np.abs(point.x).max() + 1e-6
        if not any(
            other.kind == point.kind
            and abs(other.value - point.value) <= near[0]
            and np.abs(other.x - point.x).max() <= near[1]
            for other in self.points
        ):
            self.points.append(point)

    def special_points(self, curve: Curve, nodes: Sequence[Node]) -> Iterator[tuple[Point, Node]]:
        for a, b in pairwise(filter(_is_hyperbolic, nodes)):
            for rank in range(*sorted(map(_unstable_count, (a, b)))):
                node = _crossing(curve, a, b, rank)
                if not self.stays_non_negative(curve, node, rank):
                    continue
                critical = node.eigenvalues[rank]
                if abs(critical.imag) > 1e3 * abs(critical.real) + zero_level(node.eigenvalues):
                    kind = "hopf"
                else:
                    kind = (
                        "fold"
                        if a.tangent[-1] * b.tangent[-1] < 0 and self.is_along(curve, node)
                        else "transcritical"
                    )
                yield Point(kind, node.value, node.x, self.system.model), node

    def linearisation(self, curve: Curve, position: float, x: Array) -> Array:
        return self.system.programs.jacobian(*self.system.columns(x, curve.parameters(position)))

    def modes(self, curve: Curve, node: Node) -> tuple[Array, Array]:
        """The eigenvalues within the level set, and a column for each one's vector."""
        jacobian = self.linearisation(curve, node.v[-1], node.x)
        values, vectors = np.linalg.eig(self.system.tangent.T @ jacobian @ self.system.tangent)
        return values, self.system.tangent @ vectors

    def null_vector(self, curve: Curve, node: Node) -> Array:
        values, vectors = self.modes(curve, node)
        return vectors[:, np.abs(values).argmin()].real

    def stays_non_negative(self, curve: Curve, node: Node, rank: int) -> bool:
        """Whether what starts at a crossing does. The empty compartments must not move along the
        critical mode, or must all rise. A second patch's own threshold, say, lowers the first."""
        values, vectors = self.modes(curve, node)
        # Turning the eigenvalues for a fractional order keeps their moduli.
        critical = np.abs(np.abs(values) - abs(node.eigenvalues[rank])).argmin()
        moved = vectors[~curve.face, critical]
        if np.abs(moved).max(initial=0) < 1e-6:
            return True
        shares = moved / moved[np.abs(moved).argmax()]
        return bool((np.abs(shares - np.abs(shares)) <= _EIGENVECTOR_ROUNDING).all())

    def is_along(self, curve: Curve, node: Node) -> bool:
        return bool(np.abs(self.null_vector(curve, node)[~curve.face]).max(initial=0) < 1e-6)

    def switch(self, curve: Curve, node: Node) -> None:
        """Start the branch that leaves a face where something absent becomes able to invade."""
        vector, empty = self.null_vector(curve, node), ~curve.face
        if self.is_along(curve, node):
            return
        vector = vector / vector[empty][np.abs(vector[empty]).argmax()]
        leaving = self.curve(self.system.closure(curve.face | (vector > 1e-13)))
        # The step must be small beside each filled compartment, such as a small host population.
        room = node.x[curve.face] / np.maximum(np.abs(vector[curve.face]), 1e-300)
        reach = min(room.min(initial=np.inf), node.x.max() or 1)
        for size in _SEED_SIZES:
            # What fills only at second order starts at the square of the step.
            x = np.maximum(node.x + size * reach * vector, size**2 * reach * empty) * leaving.face
            seed = leaving.at(
                node.v[-1], x, np.append((empty & (vector > 1e-13))[leaving.face], 0.0)
            )
            beside = curve.at(seed.v[-1], node.x) if seed and 0 <= seed.v[-1] <= 1 else None
            if seed and beside and _is_hyperbolic(beside):
                is_threshold = (
                    self.infected
                    and not node.x[self.infected].any()
                    and seed.x[self.infected].any()
                )
                if (
                    is_threshold
                    and (beside.eigenvalues[1:].real < 0).all()
                    and abs(node.eigenvalues[0]) <= abs(beside.eigenvalues[0]) / 2
                ):
                    direction = "forward" if _unstable_count(beside) else "backward"
                    self.thresholds.append(_Threshold(node.value, direction, node.x))
                self.trace(leaving, seed, both_ways=False)
                return

    def add_continuum(self) -> None:
        """Of a continuum of disease-free states, the one at which R0 is taken."""
        model, name = self.system.model, list(self.system.model.params)[self.parameter]
        values = np.linspace(*self.span, 101)

        def r0(value: Value) -> Value:
            return reproduction_numbers(model, {name: value}, t=self.system.time, raises=False).r0

        with suppress(ModelError):
            numbers = np.asarray(r0(values))
            generation = generation_of(self.system)

            def state(value: Value) -> Array:
                parameters: list[Value] = [*self.system.parameters]
                parameters[self.parameter] = value
                return generation.disease_free.settle(self.system, parameters).x

            x = np.broadcast_to(state(values), (len(values), self.system.size)).copy()
            stable = np.zeros(len(values), dtype=bool)
            self.continua.append(Branch(values, x, stable, True, model, continuum=True))
            for k in np.flatnonzero((numbers[:-1] - 1) * (numbers[1:] - 1) <= 0):
                value = brentq(lambda p: r0(p) - 1, values[k], values[k + 1], xtol=1e-300)
                self.record(Point("transcritical", value, state(value), self.system.model))

    def explore(self) -> None:
        model, name = self.system.model, list(self.system.model.params)[self.parameter]
        for position in _SEED_POSITIONS:
            value = self.span[0] + position * (self.span[1] - self.span[0])
            system = System(model, {name: value}, self.system.time)
            for point in find_equilibria(system, effort=0.2, order=order_of(system)):
                curve = self.curve(self.system.face_of(point.x))
                if point.continuum and point.disease_free and not self.continua:
                    self.add_continuum()
                elif point.hyperbolic and (seed := curve.at(position, point.x)):
                    self.trace(curve, seed)

    def with_counters(self, values: Value, x: Array) -> Array:
        parameters: list[Value] = [*self.system.parameters]
        parameters[self.parameter] = values
        return self.system.with_counters(x, parameters)

    def branch(self, curve: Curve, nodes: Sequence[Node]) -> Branch:
        rows = [(node.value, node.x, is_stable(node.eigenvalues)) for node in nodes]
        # A branch that leaves a face only tends to the crossing, so join it there.
        for end, place in ((nodes[-1], len(rows)), (nodes[0], 0)):
            for point in self.points:
                near = (
                    abs(point.value - end.value) < 1e-4 * curve.width
                    and np.abs(point.x - end.x).max() < 1e-4 * np.abs(end.x).max()
                )
                if near and point.kind == "transcritical" and not point.x[curve.face].all():
                    rows.insert(place, (point.value, point.x, False))
        values, x, stable = map(
            np.array, zip(*(rows if rows[0][0] <= rows[-1][0] else rows[::-1]), strict=True)
        )
        return Branch(
            values.clip(*self.span),
            x,
            stable,
            bool(self.infected) and not curve.face[self.infected].any(),
            self.system.model,
        )


def trace_branches(
    model: BoundModel,
    parameter: str,
    span: Sequence[float],
    params: Mapping[str, float] | None,
    t: float | None,
) -> BifurcationDiagram:
    ends = finite_array(span, "span")
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"span must be (low, high) with low < high, not {clip(repr(span), 60)}.")
    base = System(model, params, t)
    base.require_no_triggers()
    index = index_of(base.structure, parameter, "parameter")
    if t is None:
        base.require_autonomous("Pass t= to freeze it at that time.")
    low, high = ends.tolist()
    is_fractional = bool(model.structure.order) and (
        min(order_of(System(base.model, {parameter: end}, t)) for end in (low, high)) < 1
    )
    # The totals must be those that hold all along the span, so read them at an unremarkable value.
    diagram = _Diagram(
        System(base.model, {parameter: low + 0.3819660113 * (high - low)}, t), index, (low, high)
    )
    diagram.system.warn_of_negative_rates()
    diagram.explore()
    branches = diagram.continua + [diagram.branch(*traced) for traced in diagram.traced]
    system, doubt = diagram.system, diagram.infected_set.doubt
    first = min(diagram.thresholds, key=lambda threshold: threshold[:2], default=None)
    warn_of([doubt] if doubt and first else [])
    present = [k for k in diagram.infected if any(branch.x[:, k].any() for branch in branches)]
    shown = (present or diagram.infected or [int(system.active.argmax())])[-1]
    return BifurcationDiagram(
        parameter=parameter,
        branches=tuple(
            replace(
                branch,
                x=diagram.with_counters(branch.values, branch.x),
                _parameter=index,
                _time=system.time,
            )
            for branch in sorted(branches, key=lambda branch: not branch.disease_free)
        ),
        points=tuple(
            replace(
                point,
                x=diagram.with_counters(point.value, point.x),
                _parameter=index,
                _time=system.time,
            )
            for point in sorted(diagram.points, key=lambda point: point.value)
        ),
        direction=first.direction if first else None,
        coefficients=(
            coefficients_at(system, diagram.infected, index, first.value, first.x)
            if first
            else None
        ),
        infected=system.names(diagram.infected),
        _shown=model.compartments[shown].partition("[")[0],
        counters=system.counter_names,
        assumptions=assumptions_of(system, diagram.infected_set) + (_MATIGNON,) * is_fractional,
    )
