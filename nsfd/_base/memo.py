"""A bounded store of results that are costly to work out."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """`memo(key, work)` calls `work` only if the key is new. A full memo starts afresh."""

    def __init__(self, capacity: int):
        self._capacity = capacity
        self._results: dict[Hashable, Any] = {}

    def get(self, key: Hashable) -> Any:
        """None if the key is new."""
        return self._results.get(key)

    def __call__(self, key: Hashable, work: Callable[[], T]) -> T:
        result: T
        try:
            result = self._results[key]
        except KeyError:
            pass
        else:
            return result
        if len(self._results) >= self._capacity:
            self._results.clear()
        result = self._results[key] = work()
        return result
