"""One scheme on one model at one step: what the checks of `consistency` share."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.discrete.automatic_phi import sign_rate
from nsfd._analysis.discrete.reversible_bound import step_bounds
from nsfd._analysis.discrete.step_map import first_failure
from nsfd._analysis.equilibria.equilibrium import Equilibrium
from nsfd._analysis.equilibria.search import find_equilibria
from nsfd._analysis.regions.derivation import derive, negative_flow
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.regions.region import Region, is_of_counters, to_region
from nsfd._analysis.threshold.assumptions import state_text
from nsfd._analysis.threshold.infection import find_infected
from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.layouts import Fault, FixedPlan, Mesh
from nsfd._compile.memory import with_horizon
from nsfd._compile.recipes import Recipe
from nsfd._compile.traits import Form, Method
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import Denominator
from nsfd._solver.fixed import value_at
from nsfd._solver.jobs import Job
from nsfd._solver.threads import complete

SAMPLES = 900
SAMPLE_TIMES = (0.0, 0.3, 0.7, 1.6, 4.1, 11.0, 37.0, 97.0, 190.0, 283.0, 1000.0)


class Discrete:
    """`region` is the user's, and takes the place of the derived one."""

    def __init__(
        self,
        system: System,
        method: Method,
        h: float,
        denominator: Denominator | None,
        region: Polytope | None = None,
    ):
        self.region = region
        self.system, self.method, self.h, self.denominator = system, method, h, denominator
        self.batch = Batch(system.model, [*system.model.columns], ())
        self.phi = float(self.phis(np.array([h]))[0])

    def phis(self, steps: Array) -> Array:
        with np.errstate(all="ignore"):
            values = [self.denominator(h) if self.denominator else h for h in steps.tolist()]
        if np.ndim(value_at(self.denominator, self.h)):
            raise ValueError("consistency takes one model, so phi must give one number.")
        return np.array(np.minimum(np.array(values, dtype=float), 1e30))

    def step_where(self, bound: float) -> float:
        """The h up to which φ(h) is within a bound."""
        if self.denominator is None or bound == math.inf:
            return bound
        return first_failure(
            lambda steps: self.phis(steps) <= bound * (1 + 1e-14),
            1e-3 * min(bound, self.h),
            1e6 * max(bound, self.h),
        )

    @cached_property
    def infected(self) -> list[int]:
        return list(find_infected(self.system))

    @cached_property
    def polytope(self) -> Polytope:
        return self.region or derive(self.system, self.infected, cover_start=True)

    @cached_property
    def inside(self) -> Region:
        return to_region(self.system, self.polytope)

    @cached_property
    def flow_that_may_be_negative(self) -> str | None:
        """The counters' flows count too, at any value of the counters."""
        limits = [limit for limit in self.polytope.limits if not is_of_counters(self.system, limit)]
        return negative_flow(self.system.whole.structure, Polytope(self.polytope.ring, limits))

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        order = self.method.options.fractional_order
        return find_equilibria(self.system, order=order) if self.system.is_autonomous else []

    @cached_property
    def sign_bound(self) -> float | None:
        """The φ up to which the explicit part of the step, or AL23's argument, keeps the sign."""
        if self.method.form is Form.KAHAN:
            bound = step_bounds(self.batch)
            ceilings = np.array(derive(self.system, self.infected).ceilings)[self.system.active]
            in_domain = (ceilings >= self.system.start.sum() * (1 - 1e-12)).all()
            return float(bound) if bound is not None and in_domain else None
        with suppress(ModelError):
            q = float(sign_rate(self.batch, self.method))
            return 1 / q if q else math.inf
        return None

    @cached_property
    def samples(self) -> Array:
        """States of the region, many on its faces; the initial state is the first, unless a
        given region leaves it out."""
        system, rng = self.system, np.random.default_rng(0)
        if self.polytope.is_bounded and not system.structure.signed:
            points = self.polytope.sample(SAMPLES)
        else:
            size = np.abs(system.start).sum() or 1
            points = (
                size
                * rng.dirichlet(np.full(system.size, 0.3), SAMPLES)
                * rng.uniform(0, 2, (SAMPLES, 1))
            )
        points[points < 1e-9 * points.max(axis=0)] = 0
        points = np.vstack([system.start, points * system.active])
        return points if self.region is None else points[self.inside.contains(points)]

    def advance(
        self, states: Array, steps: int = 1, h: float | None = None, start: float = 0.0
    ) -> tuple[Array, list[str]]:
        """The states after some steps, NaN where the run stopped, and the faults that stopped
        it."""
        method, size = self.method, self.h if h is None else h
        phi = float(self.phis(np.array([size]))[0])
        if method.has_memory:
            phi, method = phi**method.options.fractional_order, with_horizon(method, 10_000)
        options = method.options._replace(allows_negative=method.form is Form.KAHAN)
        end = start + steps * size
        job = Job(
            Recipe(method.name, options),
            columns=[*self.system.parameters, *states.T],
            shape=states.shape[:1],
            plan=FixedPlan(Mesh(start, end, size, size, steps), end, phi, phi),
            times=np.array([end]),
            stops=None,
            stop_at_fault=False,
        )
        run = job.start(self.system.whole.model)
        complete(run)
        return run.x[:, 0], [
            "" if ok else Fault.of(record).kind
            for ok, record in zip(run.ok, run.faults, strict=True)
        ]

    def describe(self, x: Array) -> str:
        return state_text(self.system, x)
