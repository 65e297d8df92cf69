"""The analysis as the solver takes it. Each part loads on first use, since most runs need none."""

from nsfd._base.values import Array, Value
from nsfd._compile.traits import Method
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import Denominator, PaperRule, StepRules


def _automatic(batch: Batch, method: Method, stable: bool) -> Denominator | None:
    from nsfd._analysis.discrete.automatic_phi import automatic

    return automatic(batch, method, stable)


def _broken_hypothesis(batch: Batch, method: Method, rule: PaperRule, phi: Value) -> str:
    from nsfd._analysis.discrete.paper_rules import broken_hypothesis

    return broken_hypothesis(batch, method, rule, phi)


def _reversible_bound(batch: Batch) -> Array | None:
    from nsfd._analysis.discrete.reversible_bound import step_bounds

    return step_bounds(batch)


STEP_RULES = StepRules(_automatic, _broken_hypothesis, _reversible_bound)
