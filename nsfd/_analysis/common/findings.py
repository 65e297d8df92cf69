"""The lines of a report."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

from nsfd._base.html import table

NOT_APPLICABLE = "not applicable"


@dataclass(frozen=True)
class Finding:
    """One claim. `status` is "proved", "sampled" (it held at every point tried), "inconclusive" or
    "fails", and `reason` gives the argument or the counterexample. A scheme's finding may also be
    "not applicable", and holds for steps `up_to` some size."""

    name: str
    claim: str
    status: str
    reason: str
    up_to: float | None = None

    @property
    def kept(self) -> bool | None:
        return {"proved": True, "sampled": True, "fails": False}.get(self.status)

    def __repr__(self) -> str:
        return f"<finding {self.name}: {self.status}>"

    def __str__(self) -> str:
        reach = f" It holds up to h = {self.up_to:.6g}." if 0 < (self.up_to or 0) < math.inf else ""
        body = "\n".join(
            textwrap.fill(
                line, 96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
            )
            for line in (self.reason + reach).split("\n")
        )
        return f"{self.name} [{self.status}] {self.claim}\n{body}"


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
            each.status,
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
