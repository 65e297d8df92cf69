"""Denominator functions, and what the solver asks of the analysis to choose and check one."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.values import Array, Value, finite_value, real_array
from nsfd._compile.bound import BoundModel
from nsfd._compile.traits import Method
from nsfd._solver.batch import Batch

Denominator: TypeAlias = Callable[[float], ArrayLike]
Phi: TypeAlias = str | Denominator


def with_rate(denominator: Any, q: Value) -> Denominator:
    """One of nsfd.denominators, with another q."""
    other = copy.copy(denominator)
    other.q = q
    return cast(Denominator, other)


# At 1/q itself a multiplier of the step can have modulus 1, and a run then never settles.
SAFETY_FACTOR = 0.9


class PaperRule(NamedTuple):
    """A paper's hypotheses. `check` says what is wrong with a model, if anything is. A rule that
    `is_exact` is of no use to another scheme, even one that is safe at any step."""

    name: str
    is_for: Callable[[Method], bool]
    meant_for: str
    check: Callable[[BoundModel], str] | None = None
    keeps_sign: bool = True
    is_exact: bool = False


class BuiltinDenominator:
    """φ stops rising at `cap`."""

    def __init__(self, name: str, q: ArrayLike, cap: Value = np.inf, rule: PaperRule | None = None):
        self._name, self._cap, self._rule = name, cap, rule
        self.q = finite_value(q, "the rate q", ValueError)

    def __call__(self, h: ArrayLike) -> Value:
        step = real_array(h, "h")
        with np.errstate(all="ignore"):
            z = self.q * step
            if self._name == "rational":
                phi = step / (1 + z * z)
            else:
                numerator = -np.expm1(-z) if self._name == "exponential" else np.tanh(z)
                phi = np.where(abs(z) < 1e-17, step, numerator / self.q)
        phi = np.clip(phi, -self._cap, self._cap) if np.any(self._cap < np.inf) else phi
        return phi if phi.ndim else float(phi)

    def __repr__(self) -> str:
        return f"nsfd.denominators.{self._name}({self.q!r})"


class StepRules(NamedTuple):
    """What a fixed-step run needs of the analysis, which lies above the solver.

    Attributes:
        automatic: the denominator of phi="auto" or, if its last argument is set, of "stable".
        broken_hypothesis: a warning if a paper's denominator is used outside its range, or "".
        reversible_bound: the step up to which each member is proved to keep its domain, if known.
    """

    automatic: Callable[[Batch, Method, bool], Denominator | None]
    broken_hypothesis: Callable[[Batch, Method, PaperRule, Value], str]
    reversible_bound: Callable[[Batch], Array | None]
