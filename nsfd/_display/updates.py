"""A scheme's update equations for one model, as expressions. The tests hold them against the core.

A value at a time level is a name with that level raised, such as "S^n+1".
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

from nsfd._compile.traits import Form, Method
from nsfd._expressions.expression import (
    ONE,
    TIME,
    Expr,
    fold,
    number,
    product,
    signed_sum,
    times,
    total,
    variable,
)
from nsfd._expressions.terms import degree_of
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.structure import Structure

Equation = tuple[Expr, Expr]
FlowTerm = Callable[[Flow, Expr | None], Expr]


def _time_level(fraction: float) -> str:
    """Such as "n" or "n+1/2"."""
    return f"n+{Fraction(fraction).limit_denominator()}" if fraction else "n"


def _mean(weights: Sequence[float], terms: Sequence[Expr]) -> Expr:
    """With equal weights outside the bracket, and sixths as fractions."""
    pairs = [(weight, term) for weight, term in zip(weights, terms, strict=True) if weight]
    for divisor in (1, 2, 4, 6):
        if all(abs(weight * divisor - round(weight * divisor)) < 1e-12 for weight, _ in pairs):
            whole = signed_sum(
                (1 if w > 0 else -1, times(number(abs(round(w * divisor))), term))
                for w, term in pairs
            )
            return product([(1, whole), (-1, number(divisor))])
    return total(times(number(weight), term) for weight, term in pairs)


class Level:
    """The model's expressions at one state and time. With no label, definitions are written out."""

    def __init__(
        self, structure: Structure, label: str, fraction: float = 0.5, state: Sequence[Expr] = ()
    ):
        names = structure.compartments
        self.state = list(state) or [
            variable("state", f"{name}^{label}", k) for k, name in enumerate(names)
        ]
        self._label, self._time = (
            label,
            variable(
                "time", structure.time + (f"^{_time_level(fraction)}" if label != "-" else "")
            ),
        )
        self._images: dict[Expr, Expr] = {}

    def _image(self, node: Expr, args: list[Expr]) -> Expr:
        if node.uses < TIME or node.op in ("held", "delay"):
            return node
        if node.op in ("state", "time"):
            return self.state[node.index] if node.op == "state" else self._time
        if node.op == "definition":
            return (
                Expr(node.op, args, name=f"{node.name}^{self._label}") if self._label else args[0]
            )
        return Expr(node.op, args, node.signs)

    def __call__(self, root: Expr) -> Expr:
        return fold(root, self._image, self._images)


class Updates:
    def __init__(self, structure: Structure, method: Method):
        self.structure, self.method = structure, method
        self.flows = [*zip(structure.flows, structure.rates, strict=True)]
        self.phi = variable("parameter", "varphi(h)" if "varphi" in structure.symbols else "varphi")
        self.levels: dict[str, Level] = {}
        self.x, self.y = self.level("n"), self.level("n+1")

    def level(self, label: str, fraction: float = 0.5, state: Sequence[Expr] = ()) -> Level:
        self.levels[label] = Level(self.structure, label, fraction, state)
        return self.levels[label]

    def sides(self, term: FlowTerm) -> list[Expr]:
        return right_sides(self.structure, [term(flow, rate) for flow, rate in self.flows])

    def quotients(
        self,
        sides: list[Expr],
        new: Level | None = None,
        old: Level | None = None,
        divisor: Expr | None = None,
    ) -> Iterator[Equation]:
        for y, x, side in zip((new or self.y).state, (old or self.x).state, sides, strict=True):
            yield (
                Expr("product", (signed_sum([(1, y), (-1, x)]), divisor or self.phi), (1, -1)),
                side,
            )

    def right_sides_at(self, level: Level) -> list[Expr]:
        return self.sides(lambda flow, _: level(flow.amount))

    def implicit(self) -> Iterator[Equation]:
        x, method = self.x, self.method
        on_new = {
            flow.source
            for flow, rate in self.flows
            if rate and (rate.has_state or not method.explicit_columns)
        }

        def term(flow: Flow, rate: Expr | None) -> Expr:
            return (
                times(x(rate), self.y.state[flow.source])
                if rate and flow.source in on_new
                else x(flow.amount)
            )

        if not method.has_memory:
            return self.quotients(self.sides(term))
        power = Expr("power", (self.phi, number(method.options.fractional_order)))
        return self.quotients(self.sides(term), old=self.level("*"), divisor=power)

    def in_turn(self) -> Iterator[Equation]:
        x, donors = self.x, list(self.x.state)
        for index in self.method.options.update_order or range(len(donors)):
            newest = self.level("", state=donors) if self.method.sequential else x
            gains = [
                (
                    1,
                    times(x(rate), donors[flow.source])
                    if rate
                    else (newest if flow.source == OUTSIDE else x)(flow.amount),
                )
                for flow, rate in self.flows
                if flow.target == index
            ]
            own = [(flow, rate) for flow, rate in self.flows if flow.source == index]
            gains += [(-1, x(flow.amount)) for flow, rate in own if not rate]
            top = total([x.state[index], times(self.phi, signed_sum(gains))])
            bottom = total([ONE, times(self.phi, total(x(rate) for _, rate in own if rate))])
            yield self.y.state[index], product([(1, top), (-1, bottom)])
            if self.method.sequential:
                donors[index] = self.y.state[index]

    def blend(self, weight: float) -> Level:
        pairs = zip(self.y.state, self.x.state, strict=True)
        return Level(
            self.structure, "", state=[_mean([weight, 1 - weight], pair) for pair in pairs]
        )

    def weighted(self, theta: float, hat: float, polarised: bool = False) -> Iterator[Equation]:
        x, y, middle = self.x, self.y, self.blend(0.5)

        def term(flow: Flow, rate: Expr | None) -> Expr:
            amount, j = flow.amount, flow.source
            if not amount.has_state:
                return x(amount)
            if rate and rate.has_state:
                return _mean(
                    [hat, 1 - hat], [times(x(rate), y.state[j]), times(y(rate), x.state[j])]
                )
            if rate:
                return times(x(rate), _mean([theta, 1 - theta], [y.state[j], x.state[j]]))
            if polarised and degree_of(amount) == 2:
                return _mean([2, -0.5, -0.5], [middle(amount), x(amount), y(amount)])
            return _mean([theta, 1 - theta], [y(amount), x(amount)])

        return self.quotients(self.sides(term))

    def theta(self, theta: float, stages: int) -> Iterator[Equation]:
        if stages == 1:
            return self.quotients(self.right_sides_at(self.blend(theta)))
        pairs = zip(self.right_sides_at(self.y), self.right_sides_at(self.x), strict=True)
        return self.quotients([_mean([theta, 1 - theta], pair) for pair in pairs])

    def runge_kutta(self) -> Iterator[Equation]:
        level, derivatives = self.level("n", 0), list[list[Expr]]()
        if self.method.is_euler:
            yield from self.quotients(self.right_sides_at(level))
            return
        rows = self.method.tableau
        for stage, row in enumerate(rows, 1):
            derivatives.append(
                [
                    variable("parameter", f"{name}^\\prime({stage})")
                    for name in self.structure.compartments
                ]
            )
            yield from zip(derivatives[-1], self.right_sides_at(level), strict=True)
            level = self.y if stage == len(rows) else self.level(f"({stage + 1})", row.time)
            for new, old, *own in zip(level.state, self.x.state, *derivatives, strict=True):
                yield new, total([old, times(self.phi, _mean(row.weights, own))])

    def patankar_stage(
        self, new: Level, weights: Mapping[Level, float], divisor: Level
    ) -> Iterator[Equation]:
        def term(flow: Flow, rate: Expr | None) -> Expr:
            if rate and weights == {divisor: 1}:
                return times(divisor(rate), new.state[flow.source])
            mean = _mean([*weights.values()], [level(flow.amount) for level in weights])
            ratio = [(1, new.state[flow.source]), (-1, divisor.state[flow.source])] if rate else []
            return Expr("product", (mean, product(ratio)), (1, 1)) if ratio else mean

        return self.quotients(self.sides(term), new)

    def mprk(self) -> Iterator[Equation]:
        """Stages are numbered from 2. A state that serves only as a denominator is starred."""
        rows, levels = self.method.tableau, [self.level("n", 0)]
        stage_count, stars = 1, ""
        for state, row in enumerate(rows, 1):
            if state == len(rows):
                new = self.y
            elif any(later.weights[state] for later in rows[state:]):
                stage_count += 1
                new = self.level(f"({stage_count})", row.time)
            else:
                stars += "*"
                new = self.level(stars)
            weights = {level: w for level, w in zip(levels, row.weights, strict=True) if w}
            yield from self.patankar_stage(new, weights, levels[row.denominator])
            levels.append(new)

    def equations(self) -> Iterator[Equation]:
        options = self.method.options
        match self.method.form:
            case Form.PATANKAR:
                return self.implicit()
            case Form.PRODUCTIVE:
                return self.in_turn()
            case Form.WEIGHTED:
                return self.weighted(options.theta, options.theta_hat)
            case Form.THETA:
                return self.theta(options.theta, options.stages)
            case Form.KAHAN:
                is_quadratic = all(degree_of(flow.amount) <= 2 for flow, _ in self.flows)
                return self.weighted(0.5, 0.5, polarised=is_quadratic)
            case Form.RUNGE_KUTTA:
                return self.runge_kutta()
            case Form.MPRK:
                return self.mprk()
        raise ValueError(
            f"the update equations of the scheme {self.method.label!r} cannot be printed. Leave "
            "the scheme out to print the model's own equations."
        )


def update_equations(structure: Structure, method: Method) -> list[Equation]:
    return [*Updates(structure, method).equations()]


def right_sides(structure: Structure, amounts: Sequence[Expr]) -> list[Expr]:
    """Gains and then losses, with these amounts for the flows."""
    terms: list[list[tuple[int, Expr]]] = [[] for _ in range(len(structure.compartments) + 1)]
    for flow, amount in zip(structure.flows, amounts, strict=True):
        terms[flow.target].append((1, amount))
        terms[flow.source].append((-1, amount))
    return [signed_sum(sorted(each, key=lambda pair: -pair[0])) for each in terms[:OUTSIDE]]
