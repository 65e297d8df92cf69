"""A scheme's options and traits. csrc/schemes/registry.h defines them, under the same names."""

from enum import Enum, auto
from typing import NamedTuple

from nsfd._base.native import core


class Options(NamedTuple):
    """Each scheme reads those that it needs."""

    theta: float = 0.0
    theta_hat: float = 0.0
    stages: int = 2
    update_order: tuple[int, ...] = ()
    fractional_order: float = 1.0
    memory: tuple[tuple[float, float], ...] = ()  # pairs of a weight and a decay
    allows_negative: bool = False
    explicit_first: bool = False
    has_jumps: bool = False


NO_OPTIONS = Options()


class Form(Enum):
    """The formula of the step."""

    OTHER = auto()
    PATANKAR = auto()
    PRODUCTIVE = auto()
    WEIGHTED = auto()
    THETA = auto()
    KAHAN = auto()
    EXPONENTIAL = auto()
    RUNGE_KUTTA = auto()
    MPRK = auto()


class Stage(NamedTuple):
    """A row of a tableau. It weighs the states before it, of which x is the first."""

    weights: tuple[float, ...]
    denominator: int
    time: float


class Method(NamedTuple):
    """A scheme with its options, and what its row of the registry claims for it.

    `name` finds the row again, and `label` is for the user. Code decides by the traits alone.
    """

    name: str
    label: str
    options: Options
    order: int
    form: Form
    tableau: tuple[Stage, ...]
    takes_signed: bool
    needs_options: bool
    exact: bool
    positive: bool
    conservative: bool
    combines_right_sides: bool
    keeps_linear_law: bool
    keeps_equilibria: bool
    only_equilibria_fixed: bool
    symmetric: bool
    runs_backwards: bool
    has_memory: bool
    adaptive: bool
    sequential: bool
    explicit_columns: bool
    mean_of_euler_steps: bool
    implicit_sinks: bool
    explicit_sinks: bool
    splits_regularly: bool
    phi_for_sign: bool
    phi_for_stability: bool

    @property
    def is_euler(self) -> bool:
        """Whether the step is y = x + φ g(x)."""
        if self.form is Form.THETA:
            return self.options.theta == 0
        return self.form is Form.RUNGE_KUTTA and len(self.tableau) == 1

    @property
    def has_explicit_part(self) -> bool:
        """Whether the sign is at risk from one explicit part, which a bound on φ holds back."""
        return self.phi_for_sign or self.is_euler

    def with_options(self, **changes: object) -> "Method":
        """For options that depend on the run, and that change no trait."""
        return self._replace(options=self.options._replace(**changes))  # type: ignore[arg-type]


def registered(name: str, options: Options = NO_OPTIONS, label: str = "") -> Method:
    traits = core.scheme_traits(name, options._asdict())
    traits["form"] = Form[traits["form"]]
    traits["tableau"] = tuple(Stage(**row) for row in traits["tableau"])
    return Method(name, label or name, options, **traits)
