"""What `solve` hands to the preparation of a run, and gets back."""

from typing import Any, NamedTuple

from ._mesh import Mesh
from ._model import Model
from ._native import core
from ._programs import Tracked
from ._values import Array, Value, require_memory


class Batch(NamedTuple):
    """The parameters and then the initial values (NaN for the model's own) of each member."""

    model: Model
    columns: list[Value]
    shape: tuple[int, ...]

    @property
    def parameters(self) -> list[Value]:
        return self.columns[: len(self.model.params)]

    def require_room(self, times: int, tracked: Tracked) -> None:
        shape = (*self.shape, times, len(self.model.compartments) + len(tracked))
        require_memory(shape, "Ask for fewer times with t_eval, or split the batch.")


class Prepared(NamedTuple):
    """`work` estimates the instructions for one member."""

    run: core.Run
    work: float
    times: Array | Mesh
    phi: Value | None
    stats: dict[str, Any]
