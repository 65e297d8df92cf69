"""Numbers and arrays as users give them, checked."""

import math
import os
from collections.abc import ItemsView, Iterable, Iterator, Mapping, Sequence, ValuesView
from contextlib import suppress
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from nsfd._base.errors import ModelError, clip
from nsfd._base.labelled import axes_of, with_axes
from nsfd._base.names import canonical

Array: TypeAlias = NDArray[np.float64]
Value: TypeAlias = float | Array

MAX_BATCH_AXES = 24


def real_array(given: object, what: str, error: type[ValueError] = ValueError) -> Array:
    """The array of floats that `given` holds. It may share memory with it."""
    if hasattr(given, "mask") and isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise error(f"{what} has masked entries. Fill or remove them.")
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(given)
        is_text = array.dtype == object and any(
            x is None or isinstance(x, str | bytes) for x in array.flat
        )
        if array.dtype.kind in "biufO" and not is_text:
            return array.astype(np.float64, copy=False)
    raise error(
        f"{what} must be a real number or a regular array of them, not {clip(repr(given), 60)}."
    )


def finite_array(given: object, what: str, error: type[ValueError] = ValueError) -> Array:
    array = real_array(given, what, error)
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise error(
            f"{what} is {'NaN' if np.isnan(array[index]) else 'infinite'}{where}. Give a finite "
            "number."
        )
    return array


def finite_value(
    given: object, what: str, error: type[ValueError] = ModelError, copy: bool = True
) -> Value:
    """A float or an array. With `copy` it is our own, so that the caller may go on to change
    theirs. An array keeps the labels of a pandas or xarray object, for `align`."""
    if isinstance(given, float) and math.isfinite(given):
        return float(given)
    value = _finite_value(given, what, error, copy)
    if isinstance(value, float) or type(given) is np.ndarray:
        return value
    if isinstance(given, (list, tuple)):
        if value.ndim > 1:
            _require_rows_alike(given, what, error)
        return value
    labelled: Array = with_axes(value, axes_of(given), getattr(given, "in_grid", False) is True)
    return labelled


def _require_rows_alike(rows: Sequence[object], what: str, error: type[ValueError]) -> None:
    labelled = [axes for axes in map(axes_of, rows) if axes]
    for axes in labelled[1:]:
        if not all(a and b and a.equals(b) for a, b in zip(axes, labelled[0], strict=True)):
            raise error(
                f"{what} is a list of arrays whose labels differ. Join them with pandas.concat or "
                "xarray.concat, which align them."
            )


def _finite_value(given: object, what: str, error: type[ValueError], copy: bool) -> Value:
    if isinstance(given, np.ndarray) and 0 in given.strides:
        core = given[tuple(slice(None if stride else 1) for stride in given.strides)]
        return np.broadcast_to(finite_array(core, what, error).copy(), given.shape)
    array = finite_array(given, what, error)
    if not array.ndim:
        return float(array)
    return array.copy() if copy else array


def finite_number(given: object, what: str, error: type[ValueError] = ValueError) -> float:
    if type(given) in (float, int) and abs(given) < 1e308:  # type: ignore[arg-type]
        return float(given)  # type: ignore[arg-type]
    array = finite_array(given, what, error)
    if array.ndim:
        raise error(f"{what} must be one number, not an array of shape {array.shape}.")
    return float(array)


def single_values(values: Sequence[Value], name: str) -> list[float]:
    for value in values:
        if not isinstance(value, float):
            raise ModelError(
                f"a model holds one value of '{name}', not an array of shape {value.shape}. Pass "
                "arrays to solve."
            )
    return cast(list[float], values)


def single_value(given: object, name: str) -> float:
    return single_values([finite_value(given, f"the parameter '{name}'")], name)[0]


def positive_number(given: object, what: str) -> float:
    if (number := finite_number(given, what)) <= 0:
        raise ValueError(f"{what} must be positive, not {number:g}.")
    return number


def shape_of(values: Iterable[Value]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(value.shape for value in values if not isinstance(value, float)))


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape of the batch that arrays of these shapes make."""
    axes = max(map(len, shapes.values()), default=0)
    if axes > MAX_BATCH_AXES:
        raise ModelError(f"a batch has at most {MAX_BATCH_AXES} axes, not {axes}. Flatten some.")
    padded = [(1,) * (axes - len(shape)) + shape for shape in shapes.values()]
    lengths = [set(axis) - {1} for axis in zip(*padded, strict=True)]
    if any(len(options) > 1 for options in lengths):
        listed = clip(", ".join(f"{name} has shape {shape}" for name, shape in shapes.items()), 400)
        raise ModelError(
            f"the shapes do not broadcast: {listed}. Give arrays of one length, or use nsfd.grid "
            "for every combination."
        )
    return tuple(options.pop() if options else 1 for options in lengths)


def _available_memory() -> float:
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):  # Windows refuses what it cannot give
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError), open("/proc/meminfo") as lines:
        limits += [1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable")]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(path) as limit:
            limits.append(int(limit.read()))
    return min(limits)


def require_memory(shape: tuple[int, ...], cure: str) -> None:
    """Refuse an array of floats that would not fit: the system may grant it, and kill us later."""
    size = 8 * math.prod(shape)
    if size > 1 << 27 and size > (available := _available_memory()):
        raise MemoryError(
            f"the output has shape {shape} and needs {size / 1e9:,.1f} GB, but only "
            f"{available / 1e9:,.1f} GB of memory is free. {cure}"
        )


class Values(Mapping[str, float]):
    """A read-only mapping from a model's names to numbers."""

    def __init__(self, values: Mapping[str, float]):
        self._values = dict(values)

    def __getitem__(self, name: str) -> float:
        return self._values[canonical(name) if isinstance(name, str) else name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def values(self) -> ValuesView[float]:
        return self._values.values()

    def items(self) -> ItemsView[str, float]:
        return self._values.items()

    def __or__(self, other: Mapping[str, object]) -> dict[str, object]:
        return {**self._values, **other}

    def __repr__(self) -> str:
        return repr(self._values)
