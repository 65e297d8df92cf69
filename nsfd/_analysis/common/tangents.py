"""Derivatives of the right sides along a direction.

One costs about as much as the right sides do, where a Jacobian has a node for each of its entries.
"""

from collections.abc import Sequence

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.common.perron import Sparse
from nsfd._base.errors import ModelError
from nsfd._base.native import core
from nsfd._base.values import Array, Value, shape_of
from nsfd._compile.programs import right_sides
from nsfd._expressions.expression import compartments_in
from nsfd._structure.flows import Flow

_COLUMNS_AT_ONCE, _MOST_ENTRIES = 256, 30_000_000


class Tangent:
    """J z, where J has the derivatives of what these flows give to `rows`, by `columns`."""

    def __init__(
        self, system: System, flows: Sequence[Flow], rows: Sequence[int], columns: Sequence[int]
    ):
        ends, count = set(rows), len(system.parameters)
        flows = [flow for flow in flows if not ends.isdisjoint(flow[:2])]
        read = compartments_in(flow.amount for flow in flows)
        self.shape = len(rows), len(columns)
        self._read = [k for k, index in enumerate(columns) if index in read]
        with system.programs.translator(extra_parameters=1 + len(self._read)) as translate:
            distance = translate.graph.input(count)
            for place, k in enumerate(self._read, count + 1):
                step = translate.apply("mul", distance, translate.graph.input(place))
                translate.displace(columns[k], step)
            sides = right_sides(translate, flows)
            derivatives = translate.graph.differentiate([sides[i] for i in rows], distance)
            self._evaluate = core.Evaluator(translate.graph, derivatives)

    def __call__(self, system: System, parameters: Sequence[Value], x: Array, z: Array) -> Array:
        """The parameters and the state may be a batch."""
        values = [*parameters, 0.0, *z[self._read].tolist()]
        columns, shape = system.columns(x, values)
        return self._evaluate(columns, np.broadcast_shapes(shape, shape_of(parameters)))

    def matrix(self, system: System, parameters: Sequence[Value], x: Array) -> Sparse:
        """J itself, at one state."""
        from scipy import sparse

        pieces, entries = [sparse.csr_array((0, self.shape[0]))], 0
        for first in range(0, len(self._read), _COLUMNS_AT_ONCE):
            count = min(_COLUMNS_AT_ONCE, len(self._read) - first)
            z: list[Value] = [0.0] * len(self._read)
            z[first : first + count] = np.eye(count)
            columns = system.columns(x, [*parameters, 0.0, *z])[0]
            pieces.append(sparse.csr_array(self._evaluate(columns, (count,))))
            if (entries := entries + pieces[-1].nnz) > _MOST_ENTRIES:
                raise ModelError(
                    f"R0 takes matrices F and V of up to {_MOST_ENTRIES:,} entries that are not 0. "
                    "Use fewer strata, or a sparse matrix of contacts."
                )
        read = sparse.vstack(pieces, format="csr").T.tocsr()
        places = np.array(self._read, dtype=np.int32)[read.indices]
        return sparse.csr_array((read.data, places, read.indptr), self.shape)
