"""Why a member failed, in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError, SolverError, clip
from nsfd._compile.layouts import Crawl, Fault, Faults
from nsfd._expressions.printing import text_of
from nsfd._language.advice import withdrawal_cure
from nsfd._solver.batch import Batch
from nsfd._structure.structure import Structure

_ADAPTIVE = {
    "chatter": (
        "a condition on the state is chattering, switching on and off without end. Smooth it, as "
        "in (1 + tanh((I - level)/width))/2, or pass a fixed step h."
    ),
    "step too small": (
        "the step has shrunk to nothing, so the solution blows up or a rate is singular there. "
        "Check the rates, or end the span earlier. If a rate is merely very fast, start time at "
        "0 or give an atol."
    ),
    "too many steps": (  # users meet it in checkpoints alone
        "it has tried 20 million steps. Raise rtol, give an atol, shorten the span, or pass a "
        "fixed step h."
    ),
}
_CRAWLS = {
    "fast change": (
        "'{name}' changes very fast for so long a span, as in a rapid oscillation. Check the "
        "units of its rates, shorten the span or raise rtol."
    ),
    "tiny value": (
        "'{name}' is followed to rtol, though it is under 1e-20 of the state's size. If such "
        "values mean nothing to you, give an atol."
    ),
    "Patankar steps": (
        "it takes Patankar steps, which are of low order, and '{name}' keeps them short. Leave "
        "scheme out if you gave one. Otherwise the faster methods go negative there: smooth the "
        "rates of '{name}' near 0, raise rtol, or pass a fixed step h."
    ),
    "short lag": (
        "no step is longer than the shortest delay or stay. Make that 0 if it hardly matters, "
        "shorten the span, or pass a fixed step h."
    ),
    "fast forcing": (
        "a sine or cosine of time has so short a period, and each takes at least 12 steps. Check "
        "its frequency, use its mean, or shorten the span."
    ),
}


def _cause_of_crawl(structure: Structure, fault: Fault) -> str:
    return _CRAWLS[fault.kind].format(name=structure.compartments[fault.position])


def crawl_warning(batch: Batch, crawl: Crawl) -> str:
    member = member_text(batch, crawl.member, " This is ")
    structure = batch.model.structure
    return (
        f"the run is crawling: at {structure.moment(crawl.cause.time, 6)} it needs about "
        f"{crawl.steps_left:.1g} more steps, since {_cause_of_crawl(structure, crawl.cause)}"
        f"{member}{'.' if member else ''}"
    )


def _endless_firing(structure: Structure, index: int) -> str:
    if index >= len(structure.hybrid.triggers):
        return "a rate switches without end, at times that events set. Check those events."
    _, line, label = structure.hybrid.triggers[index]
    return (
        f"the event 'when {label}' (line {line}) fires without end. Keep apart the levels at which "
        "a measure starts and ends, or let the event take the state clear of its condition."
    )


def explain(structure: Structure, fault: Fault, gradient: Sequence[str] = ()) -> str:
    """`gradient` names the directions of the run's gradient."""
    kind, index, time = fault
    moment = structure.moment(time)
    if kind in _CRAWLS:
        return (
            f"the run stops at {moment}, as it needs over 20 million steps: "
            f"{_cause_of_crawl(structure, fault)}"
        )
    when = f"in the step from {moment}"
    if kind == "no gradient":
        return (
            f"there is no gradient by '{gradient[index]}' past {moment}: events that coincide "
            "there move apart with it, or a condition only touches its level. Change a value a "
            "little."
        )
    if kind == "step too small" and gradient:
        return (
            f"the run cannot go past {moment}: {_ADAPTIVE[kind]} Or the gradient is infinite, as "
            "that of a root is at 0."
        )
    if kind in _ADAPTIVE:
        return f"the run cannot go past {moment}: {_ADAPTIVE[kind]}"
    if kind == "endless firing":
        return f"the run cannot go past {moment}: {_endless_firing(structure, index)}"
    if kind == "bad lag":
        return (
            f"the delay or stay {clip(text_of(structure.hybrid.lags()[index]), 80)} is negative or "
            "not finite, or is a stay of no length. Check its parameters."
        )
    if kind == "bad pulse" and index >= len(structure.pulses):
        change = structure.describe_event(structure.hybrid.changes[index - len(structure.pulses)])
        return f"the {change} at {moment} is NaN or infinite. Check its formula."
    if kind == "bad pulse":
        return (
            f"the pulse {structure.describe(structure.pulses[index].flow)} at {moment} is "
            "negative, not finite, or needs more than its source holds. Limit it by what is "
            "there, with min, or declare its compartment signed."
        )
    if kind == "no root":
        return (
            f"the scheme's equation was not solved {when}: Newton's method did not converge, or "
            "the matrix is singular. Take a smaller h, or use the scheme 'implicit'."
        )
    if kind in ("bad initial", "negative state", "overflow"):
        name = structure.compartments[index]
        if kind == "bad initial":
            formula = clip(text_of(structure.initial[index]), 80)
            return (
                f"the initial value {name}(0) = {formula} is negative or not finite. Check the "
                "parameters that it uses."
            )
        if kind == "overflow":
            return (
                f"'{name}' overflows {when}: the solution grows without bound. Check the rates, "
                "or, with an explicit scheme, the step."
            )
        return (
            f"'{name}' would become negative {when}: the step is too long for this scheme. Take a "
            "smaller h, leave phi at 'auto', or use the scheme 'implicit'."
        )
    part, _, flow = structure.transfers()[index]
    if part == "backward":
        return (
            f"the flow {structure.describe(flow)} has a negative rate {when}, and takes back more "
            f"than {structure.name_of(flow.target)} holds. So the model itself goes negative, "
            "unless a fixed step is too long."
        )
    title = f"the flow {structure.describe(flow)}"
    if kind == "negative rate":
        return (
            f"{title} has a negative rate {when}. Check its parameters; if it can run either way, "
            "write each direction as a flow or a term of its own."
        )
    if kind == "undefined rate":
        return (
            f"{title} is NaN or infinite {when}. Look for a division by zero, an overflow, the "
            "root or logarithm of a negative number, or times of interp or steps that are out of "
            "order."
        )
    source = structure.name_of(flow.source)
    return f"{title} needs more than {source} holds {when}. {withdrawal_cure(structure, flow)}"


def reasons(
    structure: Structure, ok: Any, faults: Faults | None, gradient: Sequence[str] = ()
) -> Any:
    """Text in the shape of `ok`, from the faults of the failed members in order."""
    texts = np.full(ok.shape, "", dtype=object)
    if faults is not None and len(faults):
        distinct, which = np.unique(faults, return_inverse=True)
        explained = np.array(
            [explain(structure, Fault.of(record), gradient) for record in distinct], dtype=object
        )
        texts[~ok] = explained[which.ravel()]
    return texts[()]


def member_text(batch: Batch, position: int, lead: str) -> str:
    """Which member this is, by its position in C order; nothing for a single run."""
    if not batch.shape:
        return ""
    member = tuple(map(int, np.unravel_index(position, batch.shape)))
    values = ", ".join(f"{name} = {text}" for name, text in batch.describe(position, 6).items())
    return (
        f"{lead}member {member[0] if len(member) == 1 else member} of the "
        f"batch{f' ({clip(values)})' if values else ''}"
    )


def member_error(
    batch: Batch, position: int, fault: Fault, gradient: Sequence[str] = ()
) -> Exception:
    member = tuple(map(int, np.unravel_index(position, batch.shape)))
    message = explain(batch.model.structure, fault, gradient)
    if member:
        message += f"{member_text(batch, position, ' This is ')}; on_error='mask' keeps the others."
    if fault.kind == "bad initial":
        return ModelError(message)
    return SolverError(message, fault.time, member)
