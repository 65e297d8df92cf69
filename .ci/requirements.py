"""Prints requirements from pyproject.toml, so that pip can install them without building nsfd."""

import argparse
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
groups = {
    "build": settings["build-system"]["requires"],
    "run": settings["project"]["dependencies"],
    **settings["project"]["optional-dependencies"],
}


def requirements(names: list[str]) -> Iterator[str]:
    for name in names:
        for requirement in groups[name]:
            if extras := re.fullmatch(r"nsfd\[(.*)\]", requirement):
                yield from requirements(extras[1].split(","))
            else:
                yield requirement


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="+", choices=groups)
parser.add_argument("--lowest", action="store_true", help="pin each to its lower bound")
arguments = parser.parse_args()
for line in requirements(arguments.names):
    print(line.replace(">=", "==", 1) if arguments.lowest else line)
