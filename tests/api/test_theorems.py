"""Each call in the table of docs/papers.md gives the result that the table states."""

import re
from pathlib import Path

import pytest

import nsfd

PAGE = (Path(__file__).parents[2] / "docs" / "papers.md").read_text("utf-8")
LINES = re.findall(r"^\|.*", PAGE.split("\n## Theorems\n")[1].split("\n## ")[0], re.M)[2:]
NAMES = {
    name: getattr(module, name)
    for module in (nsfd, nsfd.models, nsfd.schemes)
    for name in module.__all__
}


@pytest.mark.filterwarnings("ignore:the clock is slow")
@pytest.mark.parametrize("line", LINES, ids=lambda line: line[2:].split(":")[0])
def test_a_theorem(line):
    call, result = re.fullmatch(r"\| .+ \| .+ \| `(.+)` \| `(.+)` \|", line).groups()
    assert str(eval(call, dict(NAMES))) == result


def test_every_paper_is_in_the_table():
    papers = {line.split(" | ")[0][2:] for line in LINES}
    assert papers == {"MSEIR", "SEIR", "malaria", "Ebola", "reversible"}
