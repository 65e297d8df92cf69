"""The lines of a report."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace

from nsfd._base.html import table

NOT_APPLICABLE = "not applicable"
# What is printed before a claim, so that only a proved one reads as a fact.
_PREFACES = {
    "proved": "",
    "sampled": "Tested, but not proved: ",
    "inconclusive": "Neither proved nor refuted: ",
    "fails": "This claim is false: ",
    "not met": "This claim is false: ",
    "not promised": "This claim is false, and is not meant to be true: ",
    NOT_APPLICABLE: "Not examined: ",
}


@dataclass(frozen=True)
class Finding:
    """One claim in a report of `global_stability` or `consistency`.

    Attributes:
        name: its key in the report, such as "H4" or "sign".
        claim: what is claimed, in words.
        status: "proved", "sampled" (it held at every point tried), "inconclusive" or "fails". A
            scheme's finding may also be "not applicable".
        reason: the argument, or the counterexample.
        up_to: for a scheme's finding, the step up to which it holds, or None.
        label: the status as reports show it. In place of "fails" it is "not promised" for a
            property that the scheme never had, and "not met" for a hypothesis that is only
            sufficient.
        kept: True if the claim is proved or sampled, False if it fails, and otherwise None.
    """

    name: str
    claim: str
    status: str
    reason: str
    up_to: float | None = None
    _label_if_false: str = "fails"

    @property
    def label(self) -> str:
        return self._label_if_false if self.status == "fails" else self.status

    @property
    def kept(self) -> bool | None:
        return {"proved": True, "sampled": True, "fails": False}.get(self.status)

    @property
    def _reach(self) -> str:
        if not 0 < (self.up_to or 0) < math.inf:
            return ""
        if self.status == "proved":
            return f" The claim holds for steps up to h = {self.up_to:.6g}."
        return f" A scan of steps found no failure below h = {self.up_to:.6g}."

    @property
    def _statement(self) -> str:
        preface = _PREFACES[self.label]
        return f'{preface}"{self.claim}"' if preface else self.claim

    def __repr__(self) -> str:
        return f"<finding {self.name}: {self.status}>"

    def __str__(self) -> str:
        head = f"{self.name} [{self.label}] {self._statement}"
        return f"{head}\n{filled(self.reason + self._reach, indent='    ')}"


def filled(text: str, indent: str = "") -> str:
    """Wrapped for a terminal. Each line of the text is a paragraph."""
    wrapper = textwrap.TextWrapper(96, indent, indent, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.split("\n")))


def as_hypothesis(finding: Finding) -> Finding:
    """A theorem's conclusion may be true although this is false."""
    return replace(finding, _label_if_false="not met")


def as_unpromised(finding: Finding) -> Finding:
    return replace(finding, _label_if_false="not promised")


def finding_named(findings: Iterable[Finding], name: str) -> Finding:
    by_name = {finding.name: finding for finding in findings}
    if name not in by_name:
        raise KeyError(f"there is no finding {name!r}. Choose from: {', '.join(by_name)}.")
    return by_name[name]


def weakest(findings: Iterable[Finding]) -> str:
    """What a theorem gives from these hypotheses. One that fails only leaves it open."""
    statuses = {finding.status for finding in findings}
    if statuses <= {"proved"}:
        return "proved"
    return "sampled" if statuses <= {"proved", "sampled"} else "inconclusive"


def findings_table(title: str, findings: Iterable[Finding], remark: str = "") -> str:
    rows = [
        [
            each.name,
            each.label,
            each.claim,
            each.reason,
            each.up_to if 0 < (each.up_to or 0) < math.inf else None,
        ]
        for each in findings
    ]
    width = 5 if any(row[-1] for row in rows) else 4
    return table(
        title,
        ["finding", "status", "claim", "reason", "up to h"][:width],
        (row[:width] for row in rows),
        remark,
    )
