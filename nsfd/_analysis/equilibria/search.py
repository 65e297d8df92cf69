"""Finding equilibria."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from nsfd._analysis.common.fractional_order import order_of, turned
from nsfd._analysis.common.ode_system import Mask, System, is_stable, zero_level
from nsfd._analysis.equilibria.algebraic import real_equilibria
from nsfd._analysis.equilibria.balance import Balance, is_equilibrium
from nsfd._analysis.equilibria.equilibrium import Equilibria, Equilibrium, with_counters
from nsfd._analysis.threshold.assumptions import assumptions_of, state_text
from nsfd._analysis.threshold.infection import infected_set
from nsfd._analysis.threshold.reproduction import generation_of
from nsfd._base.errors import ModelError, warn_of
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel

_MOST_FACES = 64
_NEAR_A_FACE = 1e-4  # of a population's size


def _faces(system: System) -> Iterator[Mask]:
    """The sets of compartments outside which nothing fills; the largest and the smallest first."""
    everything = system.active
    yield everything
    faces = [] if system.structure.signed else [system.closure(system.mask([]))]
    seen = {everything.tobytes(), *(face.tobytes() for face in faces)}
    for face in faces:
        if (face == everything).all():
            return
        yield face
        for index in np.flatnonzero(everything & ~face).tolist():
            if (
                len(seen) <= _MOST_FACES
                and (larger := system.closure(face | system.mask([index]))).tobytes() not in seen
            ):
                seen.add(larger.tobytes())
                faces.append(larger)


class Search:
    """Newton's method from many starts, on each face of the orthant that can hold an
    equilibrium."""

    def __init__(self, system: System, effort: float = 1.0):
        self.system = system
        self.infected_set = infected_set(system)
        self.infected = list(self.infected_set.indices)
        self.levels = system.totals @ system.start
        self.count = max(3, int(effort * min(300, 3e6 / system.active.sum() ** 2.5)))
        self.states: list[tuple[Array, bool]] = []
        self.disease_free: list[Array] = []
        with suppress(ModelError):
            self.disease_free.append(
                generation_of(system).disease_free.settle(system, system.parameters).x
            )
        known = [x for x in (system.start, *self.disease_free) if np.isfinite(x).all()]
        self.sizes = np.zeros(system.size)
        for group in system.populations:
            self.sizes[group] = max(np.abs(x[group]).sum() for x in known)
        self.sizes[self.sizes == 0] = self.sizes.max() or 1

    def _starts(self) -> Array:
        rng, shape = np.random.default_rng(0), (self.count, self.system.size)
        spread = np.resize([1.0, 2, 4], self.count)[:, None]
        starts: Array = self.sizes * 10 ** (spread * rng.uniform(-1, 0.25, shape))
        if self.system.structure.signed:
            starts *= rng.choice([-1, 1], shape)
        # Half have their infected scaled down together, as near a threshold.
        starts[::2, self.infected] *= 10 ** rng.uniform(-6, 0, (len(starts[::2]), 1))
        return starts

    def _is_singular(self, x: Array) -> bool:
        eigenvalues = self.system.eigenvalues(x)
        return bool((np.abs(eigenvalues) <= 1e3 * zero_level(eigenvalues)).any())

    def neighbours(self, x: Array) -> Array:
        """The equilibria on which Newton's method leaves nudged copies of a singular point. There
        are some only if it is in a continuum."""
        signed = bool(self.system.structure.signed)
        face = self.system.face_of(x)
        if not face.any() or not self._is_singular(x):
            return np.empty((0, len(x)))
        sizes = self.sizes if signed else x
        nudges = 0.1 * np.random.default_rng(0).uniform(0.2, 1, (2, len(x))) * sizes
        moved = Balance(self.system, face).solve(np.vstack([x - nudges, x + nudges]), self.levels)
        moved = moved[is_equilibrium(self.system, moved)]
        distinct: Array = moved[(np.abs(moved - x) > 1e-3 * sizes).any(axis=1)]
        return distinct

    def add(self, x: Array) -> None:
        for k, (other, continuum) in enumerate(self.states):
            if (np.abs(x - other) <= 1e-6 * np.abs(other) + 1e-10 * self.sizes).all():
                if np.count_nonzero(x) < np.count_nonzero(other):
                    self.states[k] = x, continuum
                return
            if continuum and not x[other == 0].any() and self._is_singular(x):
                return
        is_continuum = len(self.neighbours(x)) > 0
        # Near a multiple root on a face, as at R0 = 1, every state is in balance to rounding.
        if self.system.structure.signed or not (
            is_continuum and ((x > 0) & (x < _NEAR_A_FACE * self.sizes)).any()
        ):
            self.states.append((x, is_continuum))

    def complete(self) -> bool:
        """Whether exact elimination could put all the real roots in place of those found."""
        has_continuum = any(continuum for _, continuum in self.states)
        if (roots := None if has_continuum else real_equilibria(self.system)) is None:
            return False
        is_signed = self.system.structure.signed
        self.states = [(root, False) for root in roots if is_signed or root.min() >= 0]
        return True

    def _search_face(self, face: Mask, starts: Array) -> None:
        system = self.system
        found = Balance(system, face).solve(starts, self.levels) if face.any() else starts[:1] * 0
        if system.structure.signed:  # no face holds a signed variable at exactly zero
            found = np.concatenate([np.where(np.abs(found) > 1e-12 * self.sizes, found, 0), found])
        found = found[is_equilibrium(system, found)]
        rounded = np.round(np.arcsinh(found / self.sizes * 1e9), 6)
        for x in found[np.sort(np.unique(rounded, axis=0, return_index=True)[1])]:
            self.add(x)

    def try_interior(self, count: int) -> None:
        self._search_face(self.system.active, self._starts()[:count])

    def run(self) -> bool:
        """False if there were too many faces to try them all."""
        faces, starts = list(_faces(self.system)), self._starts()
        # Among many faces, that of all the uninfected is not reached, but it may hold a continuum.
        healthy = self.system.active & ~self.system.mask(self.infected)
        is_missed = len(faces) > _MOST_FACES and (self.system.closure(healthy) == healthy).all()
        for face in sorted(faces + [healthy] * bool(is_missed), key=lambda face: -face.sum()):
            self._search_face(face, starts)
        for x in self.disease_free:
            if is_equilibrium(self.system, x):
                self._represent(x)
        return len(faces) <= _MOST_FACES

    def _represent(self, x: Array) -> None:
        """A continuum of disease-free states is shown by the one at which R0 is taken."""
        for k, (other, continuum) in enumerate(self.states):
            if continuum and not other[self.infected].any() and not x[other == 0].any():
                self.states[k] = x, True
                return
        self.add(x)

    def _lacks_a_host(self, x: Array) -> bool:
        ill = set(self.infected)
        hosts = [
            group for group in self.system.populations if ill & set(group) and set(group) - ill
        ]
        return bool(x.any()) and any(
            not x[group].any() and y[group].any() for group in hosts for y in self.disease_free
        )

    def results(self, order: float = 1.0) -> tuple[list[Equilibrium], list[Equilibrium]]:
        found: list[Equilibrium] = []
        absent: list[Equilibrium] = []
        for x, continuum in sorted(
            self.states, key=lambda state: (state[0][self.infected].sum(), *state[0])
        ):
            eigenvalues = self.system.eigenvalues(x)
            values = turned(eigenvalues, order)
            hyperbolic = bool((np.abs(values.real) > zero_level(values)).all()) and not continuum
            free = bool(self.infected) and not x[self.infected].any()
            point = Equilibrium(
                x,
                eigenvalues,
                hyperbolic and is_stable(values),
                hyperbolic,
                free,
                continuum,
                order,
                self.system.model,
            )
            (absent if not point.stable and self._lacks_a_host(x) else found).append(point)
        return found, absent


def find_equilibria(system: System, effort: float = 1.0, order: float = 1.0) -> list[Equilibrium]:
    search = Search(system, effort)
    search.run()
    return search.results(order)[0]


def _doubts_of_kinks(system: System, point: Equilibrium) -> Iterator[str]:
    """At a kink the Jacobian is that of one side, and another side may tell otherwise."""
    if not system.has_kinks or not point.hyperbolic:
        return
    x = point.x
    steps = np.diag(1e-9 * np.where(x == 0, np.abs(x).max() or 1, np.abs(x)))[system.active]
    sides = x + np.vstack([steps, -steps[system.face_of(x)[system.active]]])
    spectra = (turned(system.eigenvalues(side), point.order) for side in sides)
    if any(is_stable(values) != point.stable for values in spectra if np.isfinite(values).all()):
        yield (
            f"a rate has a kink at the equilibrium {state_text(system, x)}, which is stable by the "
            "Jacobian on one side of it and unstable by that on another. So its eigenvalues decide "
            "nothing. Smooth the rate, or try runs that start near it."
        )


def list_equilibria(
    model: BoundModel, params: Mapping[str, float] | None, t: float | None, order: float | None
) -> Equilibria:
    system = System(model, params, t)
    system.require_no_triggers()
    order = order_of(system, order)
    if t is None:
        system.require_autonomous("Pass t= to freeze it at that time.")
    system.warn_of_negative_rates()
    search = Search(system)
    every_face = search.run()
    is_eliminated = search.complete()
    found, absent = search.results(order)
    warn_of(doubt for point in found for doubt in _doubts_of_kinks(system, point))
    affine = bool(found) and all(map(system.exact[0].is_affine, system.exact[1]))
    if is_eliminated:
        how = "Complete: exact elimination gave every real root at which no divisor is zero."
    elif affine:
        how = "Complete: the model is linear."
    else:
        faces = "each face" if every_face else f"only {_MOST_FACES} of the faces"
        how = (
            f"Not proved complete: Newton's method ran from {search.count} starts on {faces} of "
            "the state space."
        )
    result = Equilibria(
        (with_counters(system, point) for point in found),
        is_eliminated or affine,
        how,
        (with_counters(system, point) for point in absent),
    )
    result.infected, result.counters = system.names(search.infected), system.counter_names
    result.assumptions = assumptions_of(system, search.infected_set)
    return result
