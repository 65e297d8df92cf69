"""The hypotheses of Kamgang and Sallet's theorem, for z' = A2(x) z and the uninfected y.

They are H1-H5 of Theorem 1 in Anguelov, Dumont, Lubuma and Shillor (2014). H5 is taken strictly.
Then z' <= Ā z makes z decay, with no need of irreducibility or of H4's clause on equality, so limit
sets lie in z = 0, where by H2 the only compact invariant set is the disease-free state.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from nsfd._analysis.common.findings import Finding, as_hypothesis
from nsfd._analysis.common.ode_system import System, is_stable
from nsfd._analysis.common.simulation import final_states, without_flows_into
from nsfd._analysis.regions.derivation import (
    derivative_of,
    derive,
    keeps_signs,
    negative_flow,
)
from nsfd._analysis.regions.given import given_region, outward_face
from nsfd._analysis.regions.polytope import Polytope, negated
from nsfd._analysis.regions.region import Region, to_region
from nsfd._analysis.regions.tightening import tighten
from nsfd._analysis.stability.hurwitz import certify_hurwitz
from nsfd._analysis.stability.infection_free import InfectionFree
from nsfd._analysis.threshold.disease_free import DiseaseFree
from nsfd._base import matrix
from nsfd._base.values import Array
from nsfd._expressions.operators import JUMPS
from nsfd._expressions.polynomials import Polynomial, without

__all__ = ["Hypotheses", "certify_hurwitz"]

CLAIMS = {
    "H1": "The region is bounded, and runs stay in it.",
    "H2": "Without infection, every run in the region tends to the disease-free state.",
    "H3": (
        "The infected compartments obey z' = A2(x) z, where the matrix A2(x) has no negative "
        "entry off its diagonal."
    ),
    "H4": "The matrix A2(x) has a constant upper bound Ā on the region.",
    "H5": "All eigenvalues of Ā have negative real parts.",
}
_SAMPLES, _RUNS, _SLACK = 3000, 12, 1e-9


def _finding(name: str, status: str, reason: str) -> Finding:
    return as_hypothesis(Finding(name, CLAIMS[name], status, reason))


class Hypotheses:
    def __init__(
        self,
        system: System,
        finder: DiseaseFree,
        disease_free: Array,
        limits: Iterable[str] | None,
    ):
        self.system, self.finder, self.disease_free = system, finder, disease_free
        self.infected = infected = finder.infected
        self.is_given = limits is not None
        self.outer = derive(system, infected) if limits is None else given_region(system, limits)
        self.polytope = (
            tighten(system, self.outer, infected) if self.outer.is_bounded else self.outer
        )
        self.region: Region = to_region(system, self.polytope)
        self.bound: Array | None = None

    @cached_property
    def samples(self) -> Array:
        return self.polytope.sample(_SAMPLES)

    def findings(self, bound: Array | None) -> list[Finding]:
        first = self.dissipative()
        if not self.polytope.is_bounded:
            return [
                first,
                *(
                    _finding(
                        name, "inconclusive", "This cannot be checked without a bounded region."
                    )
                    for name in list(CLAIMS)[1:]
                ),
            ]
        return [
            first,
            self.attracting(),
            self.metzler(),
            self.bounded_above(bound),
            self.stable_bound(),
        ]

    def dissipative(self) -> Finding:
        system = self.system
        if not self.outer.is_bounded:
            free = system.listed(np.flatnonzero(np.isinf(self.outer.ceilings)))
            return _finding(
                "H1",
                "inconclusive",
                f"No upper limit could be derived for {free}. If you know one, pass it as region=.",
            )
        if self.is_given and (limit := outward_face(system, self.outer)):
            face = to_region(system, Polytope(self.outer.ring, [limit]))
            return _finding("H1", "inconclusive", f"Runs could not be shown to stay within {face}.")
        flow = negative_flow(system.structure, self.outer)
        if flow and not keeps_signs(system, self.outer):
            points = self.outer.sample(_SAMPLES)
            faces = [np.where(np.arange(system.size) == i, 0, points) for i in range(system.size)]
            if all(
                (system.rhs(x)[:, i] >= -_SLACK * np.abs(system.amounts(x)).max()).all()
                for i, x in enumerate(faces)
            ):
                return _finding(
                    "H1",
                    "sampled",
                    f"The totals are bounded, but it is not proved that the flow {flow} keeps the "
                    "compartments non-negative. It did so at all the states tested.",
                )
            return _finding(
                "H1", "inconclusive", f"The flow {flow} can make a compartment negative."
            )
        return _finding(
            "H1",
            "proved",
            "An empty compartment cannot decrease, and a total that has reached a limit of the "
            "region stays there or moves back inside. So the region is compact and positively "
            "invariant.",
        )

    def is_continuous(self) -> bool:
        ring, sides = self.system.exact
        return all(
            ring.atoms[v - ring.size].operation.op not in JUMPS
            and all(map(math.isfinite, self.polytope.variable_range(v)))
            for v in ring.atoms_in(sides)
        )

    @cached_property
    def starts(self) -> str:
        """The runs that tend to the region, in words."""
        system = self.system
        floors = [
            [monomial[0] for monomial in form]
            for form, low, _ in self.polytope.limits
            if low > 0
            and all(form != each.form or each.low <= 0 for each in self.outer.limits)
            and derivative_of(system, form).get((), 0) <= 0
        ]
        conditions = [*map(str, to_region(system, self.outer).limits)]
        conditions += dict.fromkeys(
            f"{' + '.join(system.names(group))} > 0"
            for group in (*floors, *self.infection_free.seeds)
        )
        return f"every non-negative start with {', '.join(conditions)}."

    @cached_property
    def infection_free(self) -> InfectionFree:
        return InfectionFree(self.system, self.infected, self.polytope, self.disease_free)

    def attracting(self) -> Finding:
        system, target = self.system, self.disease_free
        healthy = np.flatnonzero(~system.mask(self.infected))
        if not self.region.contains(target):
            return _finding("H2", "inconclusive", "The disease-free state is not in the region.")
        within = (
            null_space(system.totals[:, healthy])
            if system.totals[:, healthy].any()
            else np.eye(len(healthy))
        )
        jacobian = within.T @ system.jacobian(target)[np.ix_(healthy, healthy)] @ within
        # Terms that cancel leave rounding, which must not pass for a negative eigenvalue.
        jacobian += 1e-12 * system.gross_rate(target) * np.eye(len(jacobian))
        if not np.isfinite(jacobian).all() or not is_stable(
            eigenvalues := np.linalg.eigvals(jacobian).astype(complex)
        ):
            return _finding(
                "H2",
                "inconclusive",
                "Even without infection, the Jacobian at the disease-free state does not "
                "show that nearby runs return to it: that needs all its eigenvalues to have "
                "negative real parts.",
            )
        if self.is_continuous() and self.infection_free.settles():
            return _finding(
                "H2",
                "proved",
                "Without infection the equations split into groups, each of which depends only "
                "on itself and on earlier groups. Each group is linear and stable, or is "
                "cooperative and sublinear, as logistic growth is. So each tends to one state, "
                "except that a population with no inflow stays empty if it starts empty.",
            )
        rates = np.abs(eigenvalues.real)
        starts = self.finder.start(self.samples[:: _SAMPLES // _RUNS])
        # Returning the infected can change a weighted total.
        starts = starts[np.isclose(starts @ system.totals.T, system.totals @ target).all(axis=-1)]
        ends = self._run_without_infection(starts, 60 / rates.min(initial=1))
        if len(ends) and (np.abs(ends - target) <= 1e-5 * np.array(self.polytope.ceilings)).all():
            return _finding(
                "H2",
                "sampled",
                f"No proof was found. The claim was tested on {len(ends)} runs without infection, "
                "and all of them ended at the disease-free state.",
            )
        return _finding(
            "H2",
            "inconclusive",
            "No proof was found, and test runs without infection were not all seen to reach the "
            "disease-free state.",
        )

    def _run_without_infection(self, starts: Array, end: float) -> Array:
        structure = without_flows_into(self.system.structure, self.infected)
        return final_states(self.system, starts, end, structure)

    @cached_property
    def entries(self) -> dict[tuple[int, int], Polynomial] | None:
        """A2. A loss with no infected factor is left out, which can only raise the bound."""
        position = {index: k for k, index in enumerate(self.infected)}
        entries: dict[tuple[int, int], Polynomial] = {}
        for index, row in position.items():
            rest: Polynomial = {}
            for monomial, value in self.system.exact[1][index].items():
                factors = [variable for variable in monomial if variable in position]
                if not factors:
                    rest[monomial] = value
                    continue
                factor = (
                    index
                    if index in factors and value < 0
                    else max(factors, key=lambda v: ((index, v) in self._drivers, v != index))
                )
                entries.setdefault((row, position[factor]), {})[without(monomial, factor)] = value
            if self.polytope.supremum(rest) > 0:
                return None
        return entries

    @cached_property
    def _drivers(self) -> set[tuple[int, int]]:
        """The pairs in which the second alone of the infected gives the first a gain, which other
        terms adjust."""
        ill = set(self.infected)
        return {
            (index, factors[0])
            for index in self.infected
            for monomial, value in self.system.exact[1][index].items()
            if value > 0 and len(factors := [v for v in monomial if v in ill]) == 1
        }

    def metzler(self) -> Finding:
        if self.entries is not None and all(
            i == j or self.polytope.is_nonpositive(negated(p)) for (i, j), p in self.entries.items()
        ):
            return _finding(
                "H3",
                "proved",
                "Every flow into an infected compartment has an infected compartment as a "
                "factor, which gives the matrix. None of its entries off the diagonal is "
                "negative on the region. The matrix need not be irreducible, because H5 asks for "
                "strictly negative real parts.",
            )
        right_sides = self.system.rhs(self.samples * ~self.system.mask(self.infected))[
            :, self.infected
        ]
        if (right_sides == 0).all():
            return _finding(
                "H3",
                "sampled",
                "No proof was found, because the signs of the entries of A2 could not be "
                "established. At all the states tested, no infection arose where there was none.",
            )
        return _finding(
            "H3",
            "fails",
            "At some states with no infection, the infected compartments do not stay empty.",
        )

    def _suprema(self) -> Array | None:
        if self.entries is None:
            return None
        suprema = np.zeros((len(self.infected),) * 2)
        for (i, j), p in self.entries.items():
            suprema[i, j] = max(self.polytope.supremum(p), -math.inf if i == j else 0)
        return suprema if np.isfinite(suprema).all() else None

    def _holds_at_samples(self, bound: Array) -> bool:
        small = self.samples * np.where(self.system.mask(self.infected), 1e-4, 1)
        points = np.concatenate([self.samples, small[self.region.contains(small)]])
        z = points[:, self.infected]
        return bool(
            (
                self.system.rhs(points)[:, self.infected] <= z @ (bound + _SLACK * np.abs(bound)).T
            ).all()
        )

    def bounded_above(self, given: Array | None) -> Finding:
        suprema = self._suprema()
        if given is None:
            candidate, title = (
                self.system.jacobian(self.disease_free)[np.ix_(self.infected, self.infected)],
                "The value of A2 at the disease-free state",
            )
        else:
            candidate, title = given, "The given matrix"
        if suprema is not None and (suprema <= candidate + _SLACK * np.abs(candidate)).all():
            self.bound = np.maximum(candidate, suprema)
            return _finding(
                "H4",
                "proved",
                f"{title} serves as Ā. It is proved that no entry of A2(x) exceeds the "
                "matching entry of that matrix anywhere in the region.",
            )
        holds = matrix.is_metzler(candidate) and self._holds_at_samples(candidate)
        if suprema is not None and given is None and (certify_hurwitz(suprema) or not holds):
            self.bound = suprema
            return _finding(
                "H4",
                "proved",
                "Each entry of Ā is a proved upper bound of the matching entry of A2(x) on "
                "the region.",
            )
        if holds:
            self.bound = candidate
            return _finding(
                "H4",
                "sampled",
                f"No proof was found. {title} was tried as Ā, and z' <= Ā z held at all the "
                f"{_SAMPLES} states tested.",
            )
        return _finding(
            "H4",
            "inconclusive" if given is None else "fails",
            f"{title} was tried as Ā, but it is not an upper bound at some states of the region.",
        )

    def stable_bound(self) -> Finding:
        if self.bound is None:
            return _finding(
                "H5", "inconclusive", "This cannot be checked, because H4 gave no bound."
            )
        abscissa = (
            f"The largest real part of an eigenvalue is {matrix.spectral_abscissa(self.bound):.6g}"
        )
        if certify_hurwitz(self.bound):
            return _finding(
                "H5",
                "proved",
                f"{abscissa}. Its sign is certain, because exact arithmetic shows that Ā v < 0 "
                "for a positive vector v.",
            )
        return _finding(
            "H5",
            "fails",
            f"{abscissa}. The theorem of Kamgang and Sallet therefore does not apply.",
        )
