"""The lines of a report."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One claim. `status` is "proved", "sampled" (it held at every point tried), "inconclusive" or
    "fails", and `reason` gives the argument or the counterexample."""

    name: str
    claim: str
    status: str
    reason: str

    def __str__(self) -> str:
        body = textwrap.fill(self.reason, 96, initial_indent="    ", subsequent_indent="    ")
        return f"{self.name} [{self.status}] {self.claim}\n{body}"


def finding_named(findings: Iterable[Finding], name: str) -> Finding:
    by_name = {finding.name: finding for finding in findings}
    if name not in by_name:
        raise KeyError(f"there is no finding {name!r}. Choose from: {', '.join(by_name)}.")
    return by_name[name]


def weakest(findings: Iterable[Finding]) -> str:
    """What a theorem gives from these hypotheses. One that fails only leaves it open."""
    statuses = {finding.status for finding in findings}
    return (
        "proved"
        if statuses <= {"proved"}
        else "sampled"
        if statuses <= {"proved", "sampled"}
        else "inconclusive"
    )
