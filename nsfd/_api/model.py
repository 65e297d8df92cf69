"""The model."""

import copy
import os
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from nsfd._base.calendar import Dates
from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.inputs import Initial, Params
from nsfd._base.values import Array, Values, real_array
from nsfd._compile.bound import BoundModel
from nsfd._compile.methods import Scheme, method_of
from nsfd._compile.missing import comparable
from nsfd._expressions.expression import ONE
from nsfd._expressions.printing import text_of
from nsfd._language.advice import advice
from nsfd._language.decoding import MAX_BYTES, decode, decode_markup
from nsfd._language.habits import is_latex


class Flow(NamedTuple):
    """One flow of a model, as `model.flows` lists them.

    Attributes:
        source: the compartment that it leaves, or None for the outside.
        target: the compartment that it enters, or None for the outside.
        rate: the whole amount that moves per time, as text.
    """

    source: str | None
    target: str | None
    rate: str

    def __str__(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip() + f" : {self.rate}"


def _by_family(bound: BoundModel, values: Values, kind: str) -> Mapping[str, Any]:
    if not bound.structure.strata:
        return values
    from nsfd._api.family_values import FamilyValues

    return FamilyValues(bound.structure, values, kind, bound.missing)


class Model:
    """A compartment model, read from flows or equations. It is immutable, and can be pickled.

    Args:
        text: the model, in the model language. It is parsed, and never executed.
        params: values in place of those in the text, or for parameters that the text only uses.
        initial: initial values by compartment, in place of those in the text.
        infected: the infected compartments, in place of the text's `infected:` line.
        strata: the labels of each dimension whose `for` line lists none.
        tables: data by name, for `interp(t, name)` and `steps`. Each is a pandas Series, or a pair
            of times and values.

    Raises:
        ModelError: the text or a value is wrong. The message points to the place.

    Examples:
        >>> import nsfd
        >>> model = nsfd.Model("S -> I : b*S*I; I -> R : g*I", params={"b": 0.3, "g": 0.1})
        >>> model.compartments
        ('S', 'I', 'R')
    """

    __module__ = "nsfd"

    def __init__(
        self,
        text: str,
        params: Params = None,
        initial: Initial = None,
        infected: Iterable[str] | None = None,
        *,
        strata: Mapping[str, Any] | None = None,
        tables: Mapping[str, Any] | None = None,
    ):
        if not isinstance(text, str):
            raise TypeError(
                f"a model's text must be a string, not {type(text).__name__}. For a file, use "
                "nsfd.load."
            )
        if len(text) < 256 and not {*"=>\n\0"} & {*text} and os.path.isfile(text):
            raise ModelError(f"'{text}' is the name of a file, not model text. Use nsfd.load.")
        if is_latex(text):
            raise ModelError("this is LaTeX, not model text. Use nsfd.from_latex.")
        self._bound = BoundModel.from_text(text, params, initial, infected, strata, tables)
        for message in advice(self._bound.structure):
            warn(message)

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in the order of a state vector."""
        return self._bound.compartments

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters that have values, by name. An array is there whole, and one entry can be
        read as in "C[child,adult]".
        """
        values = _by_family(self._bound, self._bound.params, "parameter")
        if self.missing and not self._bound.structure.strata:
            return Values({name: values[name] for name in values if name not in self.missing})
        return values

    @property
    def missing(self) -> tuple[str, ...]:
        """The parameters that have no value yet."""
        return self._bound.missing

    @property
    def initial(self) -> Mapping[str, Any]:
        """The initial values, by compartment. `initial["S"]` gives all the strata of S."""
        return _by_family(self._bound, self._bound.initial, "compartment")

    @property
    def strata(self) -> Mapping[str, tuple[Any, ...]]:
        """The labels of each dimension."""
        strata = self._bound.structure.strata
        return (
            {name: each.coordinates for name, each in strata.dimensions.items()} if strata else {}
        )

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that were declared infected."""
        return self._bound.infected

    @property
    def flows(self) -> tuple[Flow, ...]:
        """The flows that schemes see: equations are turned into flows, and differences split."""
        return self._flows

    @cached_property
    def _flows(self) -> tuple[Flow, ...]:
        return tuple(Flow(*flow) for flow in self._bound.flow_texts())

    def dates(self, t: ArrayLike) -> Dates:
        """The dates of the times `t`, in a model with a `start:` line."""
        if not (calendar := self._bound.structure.calendar):
            raise ModelError("the model has no dates. Add a line such as 'start: 2020-03-01'.")
        return calendar.dates(real_array(t, "t"))[()]

    def replace(self, params: Params = None, initial: Initial = None) -> "Model":
        """The same model with other values. Nothing is parsed or compiled again.

        Args:
            params: values by name, in place of the model's.
            initial: initial values by compartment, in place of the model's.

        Returns:
            A new model. This one is unchanged.

        Raises:
            ModelError: a name is not the model's, or a value is wrong.
        """
        other = copy.copy(self)
        other._bound = self._bound.replace(params, initial)
        return other

    def to_text(self) -> str:
        """Text that gives this model again: the original, with the present values written in."""
        return self._bound.to_text()

    def to_latex(self, scheme: Scheme | None = None) -> str:
        """LaTeX for the equations or, with a `scheme`, for that scheme's update equations.

        It is an `aligned` block, for amsmath.
        """
        from nsfd._display.equations import to_latex

        return to_latex(
            self._bound.structure,
            None if scheme is None else method_of(self._bound.programs, scheme),
        )

    def plot(self, **options: Any) -> Any:
        """The axes of a flow diagram. `options` are those of `nsfd.plot.flow_diagram`."""
        from nsfd._drawing.diagram import draw_flows

        return draw_flows(self._bound.structure, self.infected, **options)

    def _repr_markdown_(self) -> str:
        from nsfd._display.equations import markdown

        return markdown(self._bound)

    def _repr_latex_(self) -> str:
        from nsfd._display.equations import display_latex

        return display_latex(self._bound)

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The model as SBML Level 3 Version 2, also written to `path` if one is given."""
        from nsfd._sbml.writer import write

        self._bound.require_values(self._bound.structure.symbols.values())
        text = write(bound_of(self))
        if path is not None:
            with open(os.fspath(path), "w", encoding="utf-8") as file:
                file.write(text)
        return text

    def rhs(self, t: ArrayLike, x: ArrayLike) -> Array:
        """dx/dt at the time `t` and the state `x`, as `scipy.integrate.solve_ivp` wants it. Leading
        axes of `x` make a batch.
        """
        return self._bound.programs.rhs(*self._bound.point(t, x))

    def jacobian(self, t: ArrayLike, x: ArrayLike) -> Array:
        """The exact derivative of `rhs` at `t` and `x`: entry [i, j] is that of dx_i/dt by x_j."""
        return self._bound.programs.jacobian(*self._bound.point(t, x))

    def matrices(self, t: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        """The compartmental matrix A and the sources f at `t` and `x`, with dx/dt = A x + f.

        A flow that does not vanish with its source has no per-capita rate, so it is in f.
        """
        self._bound.require_flows("matrices")
        joined = self._bound.programs.matrices(*self._bound.point(t, x))
        return joined[..., :-1].copy(), joined[..., -1].copy()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        orders = {text_of(model._bound.structure.order or ONE) for model in (self, other)}
        return self._bound.identity() == other._bound.identity() and len(orders) == 1

    def __hash__(self) -> int:
        return hash(comparable(self._bound.initial))

    def __copy__(self) -> "Model":
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __getstate__(self) -> str:
        return self.to_text()

    def __setstate__(self, text: str) -> None:
        self._bound = BoundModel.restored(text)

    def __repr__(self) -> str:
        return (
            f"<nsfd.Model of {clip(', '.join(self.compartments), 60)}: "
            f"{len(self._bound.structure.flows)} flows, {len(self._bound.params)} parameters>"
        )


def bound_of(model: object, params: Params = None, initial: Initial = None) -> BoundModel:
    """What the lower layers take in place of a model. They need values, so those that the model
    lacks must be among the `params` and `initial` of the call."""
    bound = written_model(model)
    return bound.completed(params, initial) if bound.missing else bound


def written_model(model: object) -> BoundModel:
    """The same for what needs no values."""
    if not isinstance(model, Model):
        has_one = isinstance(getattr(model, "model", None), Model)
        cure = "Pass its .model." if has_one else "Build one with nsfd.Model(text)."
        raise TypeError(f"expected an nsfd.Model, not {type(model).__name__}. {cure}")
    return model._bound


def model_of(bound: BoundModel) -> Model:
    model = object.__new__(Model)
    model._bound = bound
    return model


def load(
    path: str | os.PathLike[str],
    params: Params = None,
    *,
    strata: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
) -> Model:
    """Read a file of model text, LaTeX or SBML, which is told by its content.

    Args:
        path: the file.
        params: values by name, as for `Model`.
        strata: the labels of each dimension, as for `Model`.
        tables: data by name, as for `Model`.

    Returns:
        A `Model`.

    Raises:
        ModelError: the file does not hold a model that nsfd can read. The message says why.
        OSError: the file cannot be opened.
    """
    name = os.fspath(path)
    if isinstance(name, str) and ("\n" in name or "->" in name) and not os.path.exists(name):
        raise ModelError("this is model text, not the name of a file. Use nsfd.Model.")
    with open(name, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        if (markup := decode_markup(data)) is None:
            text = decode(data)
            if not is_latex(text):
                return Model(text, params, strata=strata, tables=tables)
            from nsfd._language.latex.reading import read_latex

            return read_latex(partial(Model, tables=tables), text, params, None, strata)
        from nsfd._sbml.reader import model_text

        return Model(model_text(markup), params, strata=strata, tables=tables)
    except ModelError as error:
        raise ModelError(f"{os.fsdecode(name)}: {error}") from None
