"""A program that was written against release 0.1.0 keeps working."""

import json
from pathlib import Path

import pytest
from public_api import signature, snapshot

RELEASED = json.loads((Path(__file__).parents[1] / "data" / "public-0.1.0.json").read_text())
# None still means t = 0, with a warning for a model whose rates vary.
MAY_DEFAULT_TO_NONE = ("nsfd.r0", "nsfd.next_generation", "nsfd.elasticities", "nsfd.r0_formula")


def accepts_old_calls(old, new):
    """The old parameters are unchanged and in order. New ones are optional, and shift none."""
    added = [each for each in new if each not in old]
    positional = [each for each in old if "POSITIONAL" in each.split()[1]]
    return (
        [each for each in new if each in old] == old
        and new[: len(positional)] == positional
        and all(len(each.split()) > 2 or each.split()[1].startswith("VAR") for each in added)
    )


def breaks(released, present):
    def is_kept(name, old, new):
        if not (isinstance(old, list) and isinstance(new, list)):
            return (
                new == old
                or (old == "object" and new is not None)
                or (old, new) == ("mapping", "dict")
            )
        if name in MAY_DEFAULT_TO_NONE:
            new = [each.replace("None", "0.0") if each.startswith("t ") else each for each in new]
        return accepts_old_calls(old, new)

    return {
        name: {"was": old, "is": present.get(name)}
        for name, old in released.items()
        if not is_kept(name, old, present.get(name))
    }


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
def test_the_released_names_and_signatures_are_kept():
    assert breaks(RELEASED, snapshot()) == {}


@pytest.mark.parametrize(
    ("function", "is_kept"),
    [
        (lambda a, b=1, *, t=0.0, u=2: 0, True),
        (lambda a, b=1, new=0, *, t=0.0, newer=0, u=2, **more: 0, True),
        (lambda a, b=1, *, t=None, u=2: 0, False),
        (lambda a, b=1, *, t=0.0: 0, False),
        (lambda a, c=1, *, t=0.0, u=2: 0, False),
        (lambda a, b=2, *, t=0.0, u=2: 0, False),
        (lambda a, b, *, t=0.0, u=2: 0, False),
        (lambda a, b=1, *, u=2, t=0.0: 0, False),
        (lambda a, *, b=1, t=0.0, u=2: 0, False),
        (lambda a, /, b=1, *, t=0.0, u=2: 0, False),
        (lambda a, new=0, b=1, *, t=0.0, u=2: 0, False),
        (lambda a, b=1, *, t=0.0, u=2, new: 0, False),
    ],
)
def test_only_additions_pass(function, is_kept):
    released = {"f": signature(lambda a, b=1, *, t=0.0, u=2: 0)}
    assert (not breaks(released, {"f": signature(function), "g": []})) == is_kept


def test_a_lost_name_or_another_kind_of_value_fails():
    for name in RELEASED:
        assert breaks({name: RELEASED[name]}, {})
    assert breaks(RELEASED, RELEASED | {"sweep.ok": "text"}).keys() == {"sweep.ok"}


@pytest.mark.parametrize(("default", "is_kept"), [("None", True), ("1.0", False)])
def test_the_frozen_time_may_default_to_none(default, is_kept):
    changed = [each.replace("0.0", default) for each in RELEASED["nsfd.r0"]]
    assert (not breaks(RELEASED, RELEASED | {"nsfd.r0": changed})) == is_kept
