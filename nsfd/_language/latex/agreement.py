"""Whether two formulas that are said to be equal are so, at a few arbitrary points."""

import math
import re
import zlib
from collections.abc import Iterator, Mapping

from nsfd._expressions.expression import Expr, Rule, descend, each, number

_POINTS = 5


def value_of(root: Expr, definitions: Mapping[str, Expr], point: int | None = None) -> float:
    """A name that has no definition has an arbitrary value at a point, and else is NaN."""
    entered: set[str] = set()
    values: dict[str, float] = {}

    def rule(node: Expr) -> Rule[float]:
        name = node.name
        if not name:
            args: list[float] = yield from each(node.args)
            if node.op == "list":
                return float(zlib.crc32(str(args).encode()))
            try:
                return Expr(node.op, [*map(number, args)], node.signs).value or 0.0
            except TypeError:  # a wrong number of arguments, which the language will name
                return math.nan
        if re.fullmatch(r"[\d.]+(?:[eE][-+]?\d+)?", name):
            return float(name)
        if name in definitions and name not in entered:
            entered.add(name)
            values[name] = yield definitions[name]
        if name in values or point is None:
            return values.get(name, math.nan)
        digest = zlib.crc32(f"{name}{point}".encode())
        return 0.1 + (digest * digest % 1_000_003) / 1_250_000

    return descend(root, rule, {})


def _pairs(first: Expr, second: Expr, definitions: Mapping[str, Expr]) -> Iterator[list[float]]:
    for point in range(_POINTS):
        pair = [value_of(side, definitions, point) for side in (first, second)]
        if not all(map(math.isnan, pair)):
            yield pair


def agree(first: Expr, second: Expr, definitions: Mapping[str, Expr]) -> bool:
    return all(
        math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-13)
        for a, b in _pairs(first, second, definitions)
    )


def rounds_to(value: float, rounded: Expr) -> bool:
    """As 1/7 does to 0.143."""
    other = value_of(rounded, {})
    places = re.fullmatch(r"\d*\.(\d+)", rounded.name)
    slack = 10.0 ** -len(places[1]) / 2 if places else 0
    return math.isclose(value, other, rel_tol=0.01, abs_tol=slack)
