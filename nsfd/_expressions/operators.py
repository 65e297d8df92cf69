"""Every operator of the language, listed once. What depends on the operator is read from here."""

import math
import operator
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Form(Enum):
    """How it is written."""

    ARITHMETIC = auto()
    COMPARISON = auto()
    LOGIC = auto()
    FUNCTION = auto()
    TABLE = auto()


class Continuity(Enum):
    """Within its domain: poles do not count."""

    SMOOTH = auto()
    KINKS = auto()
    JUMPS = auto()


class Breaks(Enum):
    """Where it jumps or has a kink."""

    NOWHERE = auto()
    TIES = auto()  # two arguments are equal
    ZEROS = auto()  # an argument is 0
    CONDITION = auto()  # the first argument is 0
    INTEGERS = auto()  # the argument is whole
    MULTIPLES = auto()  # the first argument is a multiple of the second
    KNOTS = auto()  # the first argument is at a knot


class Monotonicity(Enum):
    NONE = auto()
    RISING = auto()  # never falls as an argument rises
    RISING_FROM_ZERO = auto()  # the same, and taken to be defined from 0 on
    EVEN = auto()  # rises with the argument's magnitude
    WAVE = auto()  # between -1 and 1, with the period 2π
    SAWTOOTH = auto()  # between 0 and the second argument


class Operator(NamedTuple):
    """`arity` is the least and the most arguments. `evaluate` is None for a sum and a product,
    which have signs.

    `opcode` is the core's operation, which carries the derivative; without one the translator
    composes it of several. `sbml` is the MathML element and `sympy` the attribute of SymPy, if
    there is one. Those of an operator that `floors` its argument take the floor of it. `latex`
    is a sign between the arguments, or has % in their place.

    A derived function has an `expansion` into other operators, as model text in x and y, which
    serves wherever it has no name. The core takes `computed` instead, if that rounds better. Its
    name yields to a model's own: if there is a definition `ceil`, then ceil(t) is that.
    """

    name: str
    form: Form = Form.FUNCTION
    arity: tuple[int, float] = (1, 1)
    evaluate: Callable[..., float] | None = None
    continuity: Continuity = Continuity.SMOOTH
    breaks: Breaks = Breaks.NOWHERE
    monotonicity: Monotonicity = Monotonicity.NONE
    opcode: str = ""
    sbml: str = ""
    sympy: str = ""
    floors: bool = False
    latex: str = ""
    expansion: str = ""
    computed: str = ""


def table_parts(args: Sequence[T]) -> tuple[T, Sequence[T], Sequence[T]]:
    """The argument, the knots and the values of a table."""
    count = len(args) // 2
    return args[0], args[1 : 1 + count], args[1 + count :]


def _steps(*args: float) -> float:
    x, knots, values = table_parts(args)
    return values[max(sum(knot <= x for knot in knots) - 1, 0)]


def _interp(*args: float) -> float:
    x, knots, values = table_parts(args)
    k = sum(knot <= x for knot in knots)
    if k in (0, len(knots)):
        return values[max(k - 1, 0)]
    weight = (x - knots[k - 1]) / (knots[k] - knots[k - 1])
    return (1 - weight) * values[k - 1] + weight * values[k]


def _floor(x: float) -> float:
    return float(math.floor(x)) if math.isfinite(x) else x


def _smooth(name: str, monotonicity: Monotonicity, sbml: str = "", latex: str = "") -> Operator:
    """A function that Python, the core and SymPy call by our name."""
    return Operator(
        name=name,
        evaluate=getattr(math, name),
        monotonicity=monotonicity,
        opcode=name,
        sbml=sbml or name,
        sympy=name,
        latex=latex or rf"\{name}\left(%\right)",
    )


def _derived(name: str, monotonicity: Monotonicity, expansion: str) -> Operator:
    return _smooth(name, monotonicity)._replace(opcode="", expansion=expansion)


def _logarithm(base: int) -> Operator:
    """The nearest whole power is taken out first, so that log10(1000) is 3 exactly."""
    whole = f"max(-200, min(200, floor(log(x)/log({base}) + 0.5)))"
    return Operator(
        name=f"log{base}",
        evaluate=getattr(math, f"log{base}"),
        monotonicity=Monotonicity.RISING_FROM_ZERO,
        latex=rf"\log_{{{base}}}\left(%\right)",
        expansion=f"log(x)/log({base})",
        computed=f"{whole} + log(x/{base}^{whole})/log({base})",
    )


def _extreme(name: str, evaluate: Callable[..., float]) -> Operator:
    return Operator(
        name=name,
        arity=(2, math.inf),
        evaluate=evaluate,
        continuity=Continuity.KINKS,
        breaks=Breaks.TIES,
        monotonicity=Monotonicity.RISING,
        opcode=name,
        sbml=name,
        sympy=name.title(),
        latex=rf"\{name}\left(%\right)",
    )


def _comparison(
    name: str, evaluate: Callable[..., float], opcode: str, sbml: str, sympy: str, latex: str
) -> Operator:
    return Operator(
        name=name,
        form=Form.COMPARISON,
        arity=(2, 2),
        evaluate=evaluate,
        continuity=Continuity.JUMPS,
        breaks=Breaks.TIES,
        opcode=opcode,
        sbml=sbml,
        sympy=sympy,
        latex=latex,
    )


def _connective(name: str, most: float, evaluate: Callable[..., float], latex: str) -> Operator:
    return Operator(
        name=name,
        form=Form.LOGIC,
        arity=(1, most),
        evaluate=evaluate,
        continuity=Continuity.JUMPS,
        breaks=Breaks.ZEROS,
        sbml=name,
        sympy=name.title(),
        latex=latex,
    )


def _table(name: str, evaluate: Callable[..., float], continuity: Continuity) -> Operator:
    return Operator(
        name=name,
        form=Form.TABLE,
        arity=(3, math.inf),
        evaluate=evaluate,
        continuity=continuity,
        breaks=Breaks.KNOTS,
        latex=rf"\mathrm{{{name}}}(%)",
    )


_ROWS = (
    Operator(name="sum", form=Form.ARITHMETIC, arity=(1, math.inf), sbml="plus", sympy="Add"),
    Operator(name="product", form=Form.ARITHMETIC, arity=(1, math.inf), sbml="times", sympy="Mul"),
    Operator(
        name="power",
        form=Form.ARITHMETIC,
        arity=(2, 2),
        evaluate=math.pow,
        opcode="pow",
        sbml="power",
        sympy="Pow",
    ),
    _comparison("<", operator.lt, opcode="<", sbml="lt", sympy="Lt", latex="<"),
    _comparison("<=", operator.le, opcode="<=", sbml="leq", sympy="Le", latex=r"\leq"),
    _comparison(">", operator.gt, opcode="", sbml="gt", sympy="Gt", latex=">"),
    _comparison(">=", operator.ge, opcode="", sbml="geq", sympy="Ge", latex=r"\geq"),
    _comparison("==", operator.eq, opcode="==", sbml="eq", sympy="Eq", latex="="),
    _comparison("!=", operator.ne, opcode="!=", sbml="neq", sympy="Ne", latex=r"\neq"),
    _connective("and", math.inf, lambda *values: all(values), latex=r"\wedge"),
    _connective("or", math.inf, lambda *values: any(values), latex=r"\vee"),
    _connective("not", 1, operator.not_, latex=r"\neg"),
    Operator(
        name="if",
        form=Form.LOGIC,
        arity=(3, 3),
        evaluate=lambda condition, then, otherwise: then if condition else otherwise,
        continuity=Continuity.JUMPS,
        breaks=Breaks.CONDITION,
        opcode="select",
        sbml="piecewise",
        sympy="Piecewise",
    ),
    _smooth("exp", Monotonicity.RISING),
    _smooth("log", Monotonicity.RISING_FROM_ZERO, sbml="ln"),
    _smooth("sqrt", Monotonicity.RISING_FROM_ZERO, sbml="root", latex=r"\sqrt{%}"),
    Operator(
        name="abs",
        evaluate=abs,
        continuity=Continuity.KINKS,
        breaks=Breaks.ZEROS,
        monotonicity=Monotonicity.EVEN,
        opcode="abs",
        sbml="abs",
        sympy="Abs",
        latex=r"\left|%\right|",
    ),
    _smooth("sin", Monotonicity.WAVE),
    _smooth("cos", Monotonicity.WAVE),
    _smooth("tanh", Monotonicity.RISING),
    _smooth("atan", Monotonicity.RISING, sbml="arctan", latex=r"\arctan\left(%\right)"),
    Operator(
        name="floor",
        evaluate=_floor,
        continuity=Continuity.JUMPS,
        breaks=Breaks.INTEGERS,
        monotonicity=Monotonicity.RISING,
        opcode="floor",
        sbml="floor",
        sympy="floor",
        latex=r"\lfloor %\rfloor ",
    ),
    Operator(
        name="factorial",
        evaluate=lambda x: math.gamma(math.floor(x) + 1),
        continuity=Continuity.JUMPS,
        breaks=Breaks.INTEGERS,
        monotonicity=Monotonicity.RISING_FROM_ZERO,
        opcode="factorial",
        sbml="factorial",
        sympy="factorial",
        floors=True,
        latex=r"\lfloor %\rfloor !",
    ),
    Operator(
        name="ceil",
        evaluate=lambda x: 0 - _floor(-x),
        continuity=Continuity.JUMPS,
        breaks=Breaks.INTEGERS,
        monotonicity=Monotonicity.RISING,
        sbml="ceiling",
        sympy="ceiling",
        latex=r"\lceil %\rceil ",
        expansion="-floor(-x)",
    ),
    Operator(
        name="mod",
        arity=(2, 2),
        evaluate=lambda x, y: math.copysign(x - y * _floor(x / y), y),
        continuity=Continuity.JUMPS,
        breaks=Breaks.MULTIPLES,
        monotonicity=Monotonicity.SAWTOOTH,
        latex=r"\mathrm{mod}\left(%\right)",
        expansion="x - y*floor(x/y)",
        # Rounding at a multiple must not change the sign, which is that of y.
        computed="abs(x - y*floor(x/y))*(1 if y > 0 else -1)",
    ),
    _logarithm(10),
    _logarithm(2),
    _derived("tan", Monotonicity.NONE, "sin(x)/cos(x)"),
    _derived("sinh", Monotonicity.RISING, "tanh(x)*(exp(x) + exp(-x))/2"),
    _derived("cosh", Monotonicity.EVEN, "(exp(x) + exp(-x))/2"),
    _extreme("min", min),
    _extreme("max", max),
    _table("interp", _interp, Continuity.KINKS),
    _table("steps", _steps, Continuity.JUMPS),
)

OPERATORS = {row.name: row for row in _ROWS}
FUNCTIONS = tuple(row.name for row in _ROWS if row.form is Form.FUNCTION)
TABLES = tuple(row.name for row in _ROWS if row.form is Form.TABLE)
COMPARISONS: dict[str, Callable[..., Any]] = {
    row.name: row.evaluate for row in _ROWS if row.form is Form.COMPARISON and row.evaluate
}
JUMPS = frozenset(row.name for row in _ROWS if row.continuity is Continuity.JUMPS)
WAVES = frozenset(row.name for row in _ROWS if row.monotonicity is Monotonicity.WAVE)
