"""What tells one sweep from another, as a checkpoint stores it.

Stored folders outlive the code, so a key holds only what the user can name: no class, no layout of
a driver's arrays, and no number that nsfd works out, since that may differ between machines.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from nsfd._base.values import Value, finite_value
from nsfd._solver.adaptive import absolute_tolerances
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import BuiltinDenominator, Denominator, Phi
from nsfd._solver.inputs import family_columns
from nsfd._solver.jobs import Request
from nsfd._sweep.chunks import blocks_of, phi_samples
from nsfd._sweep.outputs import Output

ORDER = "order of Gauss-Seidel"
_PHI_BITS = 36


def _digest(values: Iterable[Value]) -> str:
    digest = hashlib.sha256()
    for value in values:
        array = np.array(value, copy=None, ndmin=1)
        digest.update(repr(array.shape).encode())
        for block in blocks_of(array):
            digest.update(np.ascontiguousarray(block, "<f8").tobytes())
    return digest.hexdigest()


def _family_digest(entries: list[Value]) -> str:
    """Of the entries that are numbers, the places of those and of the arrays, and the arrays."""
    numbers = {k: x for k, x in enumerate(entries) if isinstance(x, float) and not math.isnan(x)}
    arrays = {k: x for k, x in enumerate(entries) if isinstance(x, np.ndarray)}
    listed = (np.array([*each], float) for each in (numbers, numbers.values(), arrays))
    return _digest([*listed, *arrays.values()])


def _rounded(value: Value) -> Value:
    """To 11 digits, since the last bits of exp or of an eigenvalue are the machine's own."""
    fraction, exponent = np.frexp(value)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fraction, _PHI_BITS)), exponent - _PHI_BITS) + 0.0)


def is_function(phi: Phi) -> TypeGuard[Denominator]:
    """Whether it is a user's own, which is known only by its values."""
    return callable(phi) and not isinstance(phi, BuiltinDenominator)


def phi_digest(phi: Denominator, steps: Iterable[float]) -> str:
    """Of a user's function at these steps."""
    return _digest(_rounded(finite_value(phi(h), f"phi({h:g})", ValueError)) for h in steps)


def recording(phi: Denominator, steps: set[float]) -> Denominator:
    """The same function, which notes each step that it is asked for."""

    def recorded(h: float) -> Any:
        steps.add(float(h))
        return phi(h)

    return recorded


def _plain(value: Any) -> Any:
    """As JSON holds it. What it cannot hold is an error, so that nothing is left out."""
    if isinstance(value, np.ndarray):
        return _digest([value])
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"a checkpoint cannot store an option of the type {type(value).__name__}.")


class Key(NamedTuple):
    """A sweep, apart from its model's text. Each job is prepared from the batch and the request."""

    batch: Batch
    request: Request
    outputs: list[Output]

    def entries(self, version: int) -> dict[str, Any]:
        """By the name that a refusal gives, as a folder of this format version has them."""
        entries = dict(self._options())
        entries["shape"] = list(self.batch.shape)
        entries |= {f"value of {name}": value for name, value in self._values()}
        if version == 1:
            entries["phi"][1:] = [_digest(phi_samples(self.request))]
            for name in (ORDER, "on_error"):
                entries.pop(name, None)
        return entries

    def _values(self) -> Iterator[tuple[str, Any]]:
        """All the strata of a name have one digest."""
        model, columns = self.batch.model, self.batch.columns
        is_alone = np.ones(len(columns), bool)
        for name, span, *_ in family_columns(model):
            is_alone[span] = False
            yield name, _family_digest(columns[span])
        for k in np.flatnonzero(is_alone).tolist():
            if isinstance(columns[k], np.ndarray) or not np.isnan(columns[k]):
                yield model.column_names[k], _plain(columns[k])

    def _options(self) -> Iterator[tuple[str, Any]]:
        """Every field of the request. One that has no row in the table goes in under its own
        name, unless it has its default, which is what older folders were computed with."""
        request, defaults = self.request, {"t_eval": (), **self.request._field_defaults}
        for field, value in request._asdict().items():
            if field in _OPTIONS:
                yield from _OPTIONS[field](self, value).items()
            elif field not in defaults or _plain(value) != _plain(defaults[field]):
                yield field, _plain(value)

    def _scheme(self, method: Any) -> dict[str, Any]:
        if method is None:
            return {"scheme": None}
        # A label, such as "Theta(theta=0.5, stages=2)", shows all that was chosen but an order.
        entries = {"scheme": method.label}
        if method.sequential:
            entries[ORDER] = [self.batch.model.compartments[k] for k in method.options.update_order]
        return entries

    def _phi(self, phi: Phi) -> dict[str, Any]:
        if isinstance(phi, BuiltinDenominator):
            return {"phi": [phi._name, _digest([_rounded(phi.q)])]}
        return {"phi": [phi if isinstance(phi, str) else "function"]}

    def _outputs(self, _derived: object) -> dict[str, Any]:
        return {"outputs": [output.text for output in self.outputs]}


# The fields of a request that are stored in the user's terms. Switch times and an automatic phi
# follow from these, the model and its values.
_OPTIONS: dict[str, Callable[[Key, Any], dict[str, Any]]] = {
    "span": lambda _, span: {"t_span": list(span)},
    "method": Key._scheme,
    "h": lambda _, h: {"h": None if h is None else abs(float(h))},
    "phi": Key._phi,
    "rtol": lambda _, rtol: {"rtol": float(rtol)},
    "atol": lambda key, atol: {"atol": absolute_tolerances(key.batch, atol)},
    "stop_at_fault": lambda _, stops: {"on_error": "raise" if stops else "mask"},
    "tracked": Key._outputs,  # a sweep tracks just the flows that its outputs name
    "quantities": Key._outputs,
}
