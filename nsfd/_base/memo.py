"""A bounded store of results that are costly to work out."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
_NEW: Any = object()


class Memo:
    """`memo(key, work)` calls `work` only if the key is new. A full memo starts afresh."""

    def __init__(self, capacity: int):
        self._capacity = capacity
        self._results: dict[Hashable, Any] = {}

    def get(self, key: Hashable) -> Any:
        """None if the key is new."""
        return self._results.get(key)

    def put(self, key: Hashable, result: object) -> None:
        if len(self._results) >= self._capacity:
            self._results.clear()
        self._results[key] = result

    def __call__(self, key: Hashable, work: Callable[[], T]) -> T:
        result: T = self._results.get(key, _NEW)
        if result is _NEW:
            self.put(key, result := work())
        return result
