"""The checks that `nsfd.testing` offers."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nsfd._api.model import Model, written_model
from nsfd._api.solution import Solution
from nsfd._base.errors import clip
from nsfd._base.inputs import Initial, name_list, require_result
from nsfd._base.values import Array, finite_number
from nsfd._compile.methods import Scheme, method_of
from nsfd._solver.denominators import Phi
from nsfd._solver.faults import member_text

__tracebackhide__ = True  # pytest then shows the caller's line


def _require_finished(solution: Solution) -> None:
    require_result(solution, Solution, "solve")
    if not solution.x.size:
        raise ValueError("the solution has no members or no times, so there is nothing to check.")
    if not np.all(solution.ok):
        first = int(np.argmin(solution.ok))
        raise AssertionError(
            f"the run failed{member_text(solution._batch, first, ' in ')}: "
            f"{np.ravel(solution.reason)[first]}"
        )


def _place(solution: Solution, position: int) -> str:
    """`position` counts members and times in C order."""
    member, time = divmod(position, len(solution.t))
    return f"at t = {solution.t[time]:.6g}{member_text(solution._batch, member, ' in ')}"


def _by_stratum(solution: Solution, names: list[str]) -> dict[str, Array]:
    return {
        stratum: array
        for name in names
        for stratum, array in solution._value(name).by_stratum(name).items()
    }


def _tolerance(value: float, name: str) -> float:
    if (number := finite_number(value, name)) < 0:
        raise ValueError(f"{name} must not be negative, and is {number:g}.")
    return number


def assert_nonnegative(
    solution: Solution, names: str | Iterable[str] | None = None, *, atol: float = 0.0
) -> None:
    """Assert that no value is negative or NaN.

    Args:
        solution: a result of `solve`.
        names: compartments or expressions. By default they are the compartments that are not
            signed.
        atol: how far below 0 a value may be.

    Raises:
        AssertionError: a value is below -atol, or a member failed.
        ValueError: there is nothing to check.
    """
    _require_finished(solution)
    model, floor = solution.model, -_tolerance(atol, "atol")
    if names is None:
        names = [
            name for name in model.compartments if name not in written_model(model).structure.signed
        ]
        if not names:
            raise ValueError(
                "every variable of the model is signed. Name those that must not be negative."
            )
    values = _by_stratum(solution, name_list(names, "names"))
    faults = []
    for name, array in values.items():
        if (wrong := ~(array >= floor)).any():
            first, lowest = int(wrong.argmax()), int(array.argmin())
            faults.append(f"{name} is {array.flat[first]:.6g} {_place(solution, first)}")
            if lowest != first:
                faults[-1] += f", and reaches {array.flat[lowest]:.6g} {_place(solution, lowest)}"
    if faults:
        raise AssertionError(
            "\n".join(
                [f"negative or undefined values from {solution.stats['scheme']}:", *faults[:10]]
            )
        )


def _own_totals(solution: Solution) -> dict[str, tuple[Array, Array]]:
    """The model's conserved totals, and the sizes of their terms."""
    from nsfd._analysis.common.members import first_values, member_system
    from nsfd._analysis.regions.region import sum_text

    system = member_system(solution._batch, first_values(solution._batch)).whole
    rows = system.totals
    if solution._batch.inputs:  # a weight may be a parameter that the batch varies
        parameters = solution._parameters(range(len(solution._batch.parameters)))
        columns = [*parameters, *system.probes.T, float(solution.t[0])]
        right_sides = solution._batch.model.programs.rhs(
            columns, (*solution.ok.shape, len(system.probes))
        ).reshape(-1, system.size)
        rows = rows[
            ~(
                np.abs(right_sides @ rows.T) > 1e-9 * np.abs(right_sides).max(axis=1, keepdims=True)
            ).any(axis=0)
        ]
    if not len(rows):
        raise ValueError(
            "the model's flows conserve no total in all the members. Name one, as in "
            "assert_conserved(solution, 'S + I + R')."
        )
    names = solution.model.compartments
    return {
        sum_text({names[k]: float(row[k]) for k in np.flatnonzero(row)}): (
            solution.x @ row,
            np.abs(solution.x[..., :1, :]) @ np.abs(row),
        )
        for row in rows
    }


def assert_conserved(
    solution: Solution,
    totals: str | Iterable[str] | None = None,
    *,
    rtol: float = 1e-10,
    atol: float = 0.0,
) -> None:
    """Assert that each total stays at its value at the first output time, in each of its strata.

    Args:
        solution: a result of `solve`.
        totals: such as "S + I + R". By default they are those that the flows conserve in all the
            members.
        rtol: the drift allowed, relative to the total's size.
        atol: an absolute drift allowed as well.

    Raises:
        AssertionError: a total drifts, or a member failed.
        ValueError: there is no total to check.
    """
    _require_finished(solution)
    relative, absolute = _tolerance(rtol, "rtol"), _tolerance(atol, "atol")
    if len(solution.t) < 2:
        raise ValueError("the solution has one output time, so no total can change. Ask for more.")
    if totals is None:
        found = _own_totals(solution)
    else:
        values = _by_stratum(solution, name_list(totals, "totals"))
        found = {total: (array, np.abs(array[..., :1])) for total, array in values.items()}
    for total, (array, size) in found.items():
        drift = array - array[..., :1]
        if (wrong := ~(np.abs(drift) <= relative * size + absolute)).any():
            worst = int(np.where(wrong, np.abs(drift), -1).argmax())
            start = np.broadcast_to(array[..., :1], array.shape).flat[worst]
            raise AssertionError(
                f"{clip(total)} is not conserved by {solution.stats['scheme']}: it has moved from "
                f"{start:.10g} by {drift.flat[worst]:.6g} {_place(solution, worst)}. It first "
                f"passes rtol = {rtol:g} {_place(solution, int(wrong.argmax()))}."
            )


def assert_order(
    model: Model,
    t_span: Sequence[float],
    scheme: Scheme = "implicit",
    *,
    h: ArrayLike,
    order: float | None = None,
    atol: float = 0.15,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
) -> None:
    """Assert that a scheme converges at the expected order, between the two smallest steps.

    Args:
        model: the model.
        t_span: the start and the end of the run.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        h: the steps, from the largest down.
        order: the expected order, by default the scheme's. For `Caputo(q)` that is anything from q
            to 1: the error has order q in the first steps and 1 later, and either may be the larger
            at these steps.
        atol: how far the observed order may be from it.
        phi: the denominator, as for `solve`.
        params: values by name, in place of the model's.
        initial: initial values by compartment, in place of the model's.

    Raises:
        AssertionError: the order is another. The message has the errors.
    """
    from nsfd._analysis.discrete.convergence import uniform_order
    from nsfd._api.convergence import convergence

    if order is None:
        method = method_of(written_model(model).programs, scheme)
        least, most = uniform_order(method), float(method.order)
    else:
        least = most = finite_number(order, "order")
    if not most:
        raise ValueError(
            "an exact scheme has no order. Compare its result with another run instead."
        )
    result = convergence(model, t_span, scheme, h=h, phi=phi, params=params, initial=initial)
    slack = _tolerance(atol, "atol")
    if not least - slack <= result.orders[-1] <= most + slack:
        expected = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        name, time = result._worst
        raise AssertionError(
            f"{result.scheme} shows order {result.orders[-1]:.3f}, not {expected} ± {atol:g}. "
            f"At h = {result.h[-1]:g} the error is {result.errors[-1]:.3g}, mostly in {name} at t "
            f"= {time:.6g}.\n{result}"
        )


def assert_consistent(
    model: Model,
    scheme: Scheme = "implicit",
    *,
    h: float,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
    bound: ArrayLike | None = None,
    region: Iterable[str] | None = None,
    lyapunov: object = None,
) -> None:
    """Assert that the report of `nsfd.consistency` is `ok`.

    Args:
        model: the model.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        h: the step.
        phi: the denominator, as for `solve`.
        params: values by name, in place of the model's.
        bound: as for `consistency`.
        region: as for `consistency`.
        lyapunov: as for `consistency`.

    Raises:
        AssertionError: a finding fails. The message has each counterexample.
    """
    from nsfd._api.consistency import consistency

    report = consistency(
        model, scheme, h=h, phi=phi, params=params, bound=bound, region=region, lyapunov=lyapunov
    )
    if not report.ok:
        raise AssertionError(
            "\n".join(
                [f"{report.scheme} at h = {report.h:g} is not consistent:", *map(str, report._lost)]
            )
        )
