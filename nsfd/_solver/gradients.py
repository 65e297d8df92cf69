"""What a run is differentiated by, and the runs that have no gradient."""

from collections.abc import Iterable
from typing import NamedTuple

from nsfd._base.errors import ModelError, clip
from nsfd._base.names import canonical
from nsfd._compile.bound import BoundModel
from nsfd._compile.traits import Method
from nsfd._expressions.expression import is_state_switch, nodes_in
from nsfd._expressions.operators import OPERATORS, Form
from nsfd._expressions.printing import text_of
from nsfd._language.lookup import family_named, index_of
from nsfd._solver.denominators import Denominator, Phi
from nsfd._structure.structure import Structure

MAX_TANGENTS = 100_000  # directions times compartments


class NoGradientError(ModelError):
    """The run itself is sound."""


class Gradient(NamedTuple):
    """The `directions` are positions among a model's columns, which have these `names`."""

    directions: tuple[int, ...]
    names: tuple[str, ...]


NO_GRADIENT = Gradient((), ())


def columns_named(structure: Structure, name: object) -> range:
    """Of a parameter, or an initial value such as "I(0)". A stratified name has one for each of its
    entries."""
    is_start = isinstance(name, str) and name.rstrip().endswith("(0)")
    own = str(name).rstrip().removesuffix("(0)") if is_start else name
    first = len(structure.parameters) if is_start else 0
    if family := family_named(structure, own, "compartment" if is_start else "parameter"):
        return range(first + family.span.start, first + family.span.stop)
    symbol = structure.symbols.get(canonical(name)) if isinstance(name, str) else None
    if symbol and symbol.op == "state":
        raise ModelError(f"'{name}' is a compartment. For its initial value, write '{name}(0)'.")
    first += index_of(structure, own, "state" if is_start else "parameter")
    return range(first, first + 1)


def _require_smooth(structure: Structure) -> None:
    if structure.hybrid.has_memory:
        raise NoGradientError(
            f"the model has {structure.hybrid.feature()}, and delays and stays have no gradient "
            "yet. Use a chain of stages in its place, or take differences of runs."
        )
    for node in filter(is_state_switch, nodes_in(flow.amount for flow in structure.flows)):
        raise NoGradientError(
            f"a rate may jump with the state, at '{clip(text_of(node), 60)}', which has no "
            "gradient yet. Let a 'when' line set a parameter or, for a kink, use min or max."
        )
    for trigger in structure.hybrid.triggers:
        for node in filter(is_state_switch, nodes_in([trigger.condition])):
            if OPERATORS[node.op].form not in (Form.COMPARISON, Form.LOGIC):
                raise NoGradientError(
                    f"line {trigger.line}: '{clip(text_of(node), 60)}' jumps with the state, so "
                    "the time of this event has no gradient yet. Compare the state itself."
                )


def read_gradient(model: BoundModel, names: Iterable[str], method: Method | None) -> Gradient:
    structure = model.structure
    if not isinstance(names, Iterable):
        raise TypeError(f"gradient must list names, as in ['beta', 'I(0)'], not be {names!r}.")
    listed = [names] if isinstance(names, str) else names
    directions = dict.fromkeys(k for name in listed for k in columns_named(structure, name))
    if not directions:
        return NO_GRADIENT
    model.programs.cached("is smooth", lambda: _require_smooth(structure))
    if method and method.exact:
        raise NoGradientError(
            f"the scheme {method.label!r} has no gradient yet. Leave out h and scheme."
        )
    if len(directions) * len(structure.compartments) > MAX_TANGENTS:
        raise NoGradientError(
            f"a gradient of {len(structure.compartments):,} compartments by {len(directions):,} "
            f"values is past the limit of {MAX_TANGENTS:,} derivatives. Take it in several runs."
        )
    return Gradient(tuple(directions), tuple(model.column_names[k] for k in directions))


def require_exact_step(
    gradient: Gradient,
    method: Method,
    phi: Phi,
    denominator: Denominator | None,
    times_move: bool,
    is_backward: bool,
) -> None:
    """The core knows a denominator only by its values."""
    if denominator and isinstance(phi, str):
        raise NoGradientError(
            f"phi={phi!r} gives {method.label} a denominator that changes with the parameters, "
            "which has no gradient yet. Pass phi itself, as in nsfd.denominators.exponential(q)."
        )
    if times_move and (denominator or method.has_memory or is_backward):
        cause = "a phi other than h" if denominator else "memory, or one that goes backwards,"
        raise NoGradientError(
            f"a switch or a pulse moves with {clip(' or '.join(gradient.names), 60)}, and a run "
            f"with {cause} has no gradient by its time yet. Use an adaptive run, or 'implicit'."
        )
