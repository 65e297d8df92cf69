"""Whether a scheme keeps the threshold R0 = 1."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.findings import NOT_APPLICABLE, Finding
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.fixed_points import why_no_multipliers
from nsfd._analysis.discrete.step_map import first_failure, scan_range, step_derivatives
from nsfd._analysis.threshold.generation import Generation
from nsfd._analysis.threshold.reproduction import NextGeneration, generation_of, linearise
from nsfd._base import matrix
from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.programs import Programs


class Threshold:
    """The step at the disease-free state, split as T + F: without new infections, and their
    part."""

    def __init__(self, case: Discrete):
        self.case, system = case, case.system
        self.generation: Generation = generation_of(system)
        self.linear: NextGeneration = linearise(system, self.generation)
        structure, flows = system.structure, tuple(self.generation.others)
        rates = dict(zip(structure.flows, structure.rates, strict=True))
        self._transitions = Programs(
            structure._replace(flows=flows, rates=tuple(map(rates.get, flows)), two_way=())
        )

    def blocks(self, phis: Array) -> tuple[Array, Array]:
        """The infected block of the whole step's derivative, and T."""
        system, method, z = self.case.system, self.case.method, self.generation.infected
        whole = step_derivatives(system, method, self.linear.x, phis)
        rest = step_derivatives(system, method, self.linear.x, phis, self._transitions)
        return whole[:, z][:, :, z], rest[:, z][:, :, z]

    def numbers(self, phis: Array) -> Array:
        """The spectral radius of F (I - T)^-1; NaN where T is not stable."""
        whole, rest = self.blocks(phis)
        defined = np.array(np.isfinite(whole + rest).all(axis=(1, 2)))
        defined[defined] = matrix.is_schur(rest[defined])
        numbers = np.full(len(phis), np.nan)
        numbers[defined] = matrix.spectral_radius(
            (whole - rest)[defined] @ np.linalg.inv(np.eye(whole.shape[1]) - rest[defined])
        )
        return numbers


def threshold_of(case: Discrete) -> Threshold | str:
    """Or why there is none."""
    if not case.system.is_autonomous:
        return "The model depends on time, so it has no disease-free equilibrium."
    if case.method.exact:
        return "A linear model has no threshold."
    try:
        return Threshold(case)
    except ModelError as error:
        return f"The model has no R0. The cause is this: {error}"


def discrete_r0(case: Discrete, threshold: Threshold | str) -> tuple[Finding, float | None]:
    finding = partial(
        Finding, "discrete R0", "The scheme's own R0 is on the same side of 1 as the model's."
    )
    if isinstance(threshold, str):
        return finding(NOT_APPLICABLE, threshold), None
    if reason := why_no_multipliers(case.method):
        return finding("inconclusive", reason), None
    r0, number = threshold.linear.r0, float(threshold.numbers(np.array([case.phi]))[0])

    def holds(steps: Array) -> NDArray[np.bool_]:
        numbers = threshold.numbers(case.phis(steps))
        return np.isclose(numbers, r0, rtol=1e-7) | ((numbers - 1) * (r0 - 1) > 0)

    limit = first_failure(holds, *scan_range(np.linalg.eigvals(threshold.linear.V).astype(complex)))
    if math.isnan(number):
        return finding(
            "fails",
            "Even without new infections, the infected compartments do not empty under the "
            "scheme, so it has no R0 at this step.",
            limit,
        ), None
    return finding(
        "proved" if holds(np.array([case.h]))[0] else "fails",
        f"The scheme's R0 is {number:.10g}, and the model's is {r0:.10g}. The claim is only "
        "about their side of 1; a smaller step brings them closer.",
        limit,
    ), number
