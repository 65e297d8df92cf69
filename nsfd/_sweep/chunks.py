"""A batch cut into chunks. Each is a box of it, so a grid stays a grid, and is a range of
members."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nsfd._base.values import Array, Value, common_shape, finite_number, finite_value
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import BuiltinDenominator, Denominator, with_rate
from nsfd._solver.jobs import Request

_MOST_MEMBERS, _LEAST_MEMBERS, _CHUNKS_TO_SHARE = 65_536, 32, 64
_BYTES_IN_A_CHUNK = 1 << 23


class Chunk(NamedTuple):
    """`box` has a slice for each axis. `first` and `end` count members in C order."""

    number: int
    box: tuple[slice, ...]
    shape: tuple[int, ...]
    first: int
    end: int

    def cut(self, value: Value) -> Value:
        if not isinstance(value, np.ndarray):
            return value
        parts = zip(self.box[len(self.box) - value.ndim :], value.shape, strict=True)
        return value[tuple(part if length > 1 else slice(None) for part, length in parts)]

    def batch(self, whole: Batch) -> Batch:
        return Batch(whole.model, [*map(self.cut, whole.columns)], self.shape)

    def request(self, whole: Request) -> Request:
        return whole._replace(phi=self._denominator(whole.phi)) if callable(whole.phi) else whole

    def _denominator(self, phi: Denominator) -> Denominator:
        if isinstance(phi, BuiltinDenominator):
            return with_rate(phi, self.cut(phi.q))
        return lambda h: self.cut(finite_value(phi(h), f"phi({h:g})", ValueError, copy=False))


def phi_samples(request: Request) -> list[Value]:
    """What tells a user's denominator from others, and gives the shape that it adds to a batch."""
    phi = request.phi
    if isinstance(phi, BuiltinDenominator):
        return [phi.q]
    if not callable(phi):
        return []
    h = abs(finite_number(request.h, "the step h"))
    steps = [h, h / 2, h / 7] if h else []
    return [finite_value(phi(step), f"phi({step:g})", ValueError) for step in steps]


def with_axes_of_phi(batch: Batch, samples: list[Value]) -> Batch:
    shape = np.shape(samples[0]) if samples else ()
    return batch._replace(shape=common_shape({"the batch": batch.shape, "phi": shape}))


def default_size(batch: Batch, numbers_for_member: int, to_share: bool) -> int:
    """`to_share` is for work that is handed out or saved, of which there should be many chunks."""
    size = min(_MOST_MEMBERS, _BYTES_IN_A_CHUNK // (8 * numbers_for_member))
    if to_share:
        size = min(size, -(-math.prod(batch.shape) // _CHUNKS_TO_SHARE))
    return max(size, _LEAST_MEMBERS)


def chunks_of(shape: tuple[int, ...], size: int) -> Iterator[Chunk]:
    """In order, of at most `size` members each. An empty batch has one, which is empty."""
    if math.prod(shape) <= size:
        yield Chunk(0, (slice(None),) * len(shape), shape, 0, math.prod(shape))
        return
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= size)
    inner = shape[axis + 1 :]
    length, number, first = size // math.prod(inner), 0, 0
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], length):
            stop = min(start + length, shape[axis])
            box = (
                *(slice(k, k + 1) for k in outer),
                slice(start, stop),
                *[slice(None)] * len(inner),
            )
            own = (*[1] * axis, stop - start, *inner)
            yield Chunk(number, box, own, first, first + math.prod(own))
            number, first = number + 1, first + math.prod(own)


def blocks_of(array: Array) -> Iterator[Array]:
    """The entries in C order, a bounded number at a time."""
    return (array[chunk.box] for chunk in chunks_of(array.shape, _MOST_MEMBERS))
