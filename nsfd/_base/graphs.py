"""Directed graphs on indices, given by their edges."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike


def connected_components(
    size: int, edges: ArrayLike, connection: Literal["weak", "strong"] = "weak"
) -> list[list[int]]:
    """In order of their lowest index. `edges` are pairs of indices below `size`."""
    from scipy.sparse import coo_matrix, csgraph  # on first use: it is slow to import

    tails, heads = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    pattern = coo_matrix((np.ones(len(tails)), (tails, heads)), (size, size))
    labels = csgraph.connected_components(pattern, connection=connection)[1]
    components: dict[int, list[int]] = {}
    for index, label in enumerate(labels.tolist()):
        components.setdefault(label, []).append(index)
    return list(components.values())


def reachable(start: Iterable[int], successors: Mapping[int, Iterable[int]]) -> set[int]:
    """A breadth-first search. It does without SciPy, whose import would outlast a first R0."""
    found = set(start)
    queue = list(found)
    for index in queue:
        queue += [other for other in successors.get(index, ()) if other not in found]
        found.update(successors.get(index, ()))
    return found
