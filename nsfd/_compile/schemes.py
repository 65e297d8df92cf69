"""The classes of `nsfd.schemes`."""

from collections.abc import Iterable
from dataclasses import dataclass

from nsfd._base.names import split_names
from nsfd._base.values import finite_number


def _weight(scheme: object, name: str) -> None:
    value = finite_number(getattr(scheme, name), name)
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value:g}.")
    object.__setattr__(scheme, name, value)


@dataclass(frozen=True)
class Weighted:
    """Scheme (57) of Anguelov, Dumont, Lubuma and Shillor (2014). It is conservative.

    A flow with a state-free rate r moves r (θ y + (1 - θ) x) of its source, and any other flow θ̂
    r(x) y + (1 - θ̂) r(y) x. The order is 2 at (0.5, 0.5), and otherwise 1.

    Args:
        theta: θ, from 0 to 1.
        theta_hat: θ̂, from 0 to 1.
    """

    __module__ = "nsfd.schemes"

    theta: float
    theta_hat: float

    def __post_init__(self) -> None:
        _weight(self, "theta")
        _weight(self, "theta_hat")


@dataclass(frozen=True)
class Theta:
    """The nonstandard θ-methods (16) and (17) of Anguelov et al. (2020). They keep no sign.

    With two stages y = x + φ (θ g(y) + (1 - θ) g(x)), and with one y = x + φ g(θ y + (1 - θ) x).

    Args:
        theta: θ, the weight of the new state y against the old state x, from 0 to 1.
        stages: 1 or 2.
    """

    __module__ = "nsfd.schemes"

    theta: float
    stages: int = 2

    def __post_init__(self) -> None:
        _weight(self, "theta")
        if self.stages not in (1, 2):
            raise ValueError(f"stages must be 1 or 2, not {self.stages!r}.")


@dataclass(frozen=True)
class GaussSeidel:
    """Scheme (60) of Anguelov et al. (2020), which updates the compartments one after another.

    It is non-negative, and conservative if every transfer goes forward in that order.

    Args:
        order: the compartments, in the order of their updates. A stratified name stands for its
            strata, first to last. The default is the model's order, rearranged only if that sends
            every transfer forward.
    """

    __module__ = "nsfd.schemes"

    order: Iterable[str] | None = None

    def __post_init__(self) -> None:
        if self.order is not None:
            object.__setattr__(self, "order", split_names(self.order))


@dataclass(frozen=True)
class Caputo:
    """Reads the model with Caputo derivatives.

    It is scheme (22) of Hoang and Ehrhardt (2023), with the term for the initial value, and is
    non-negative and conservative for every step. Its fast memory is within 1e-9 of the direct sum.
    Its error is O(h) at a fixed t > 0, but O(h^order) in the first steps.

    Args:
        order: that of the derivatives, above 0 and at most 1.
    """

    __module__ = "nsfd.schemes"

    order: float

    def __post_init__(self) -> None:
        _weight(self, "order")
        if self.order == 0:
            raise ValueError("the order of a Caputo derivative must be above 0.")
