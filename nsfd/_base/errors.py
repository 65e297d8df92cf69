"""The errors and the warning that nsfd raises."""

import importlib
import sys
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

_PACKAGES = {"libsbml": "python-libsbml"}  # where pip's name is not the module's


class ModelError(ValueError):
    """The text of a model, or a value given for it, is wrong."""

    __module__ = "nsfd"


class SolverError(RuntimeError):
    """A run cannot go on. `time` is where it stopped, and `member` its index in the batch."""

    __module__ = "nsfd"

    def __init__(self, message: str, time: float | None = None, member: tuple[int, ...] = ()):
        super().__init__(message)
        self.time = time
        self.member = member


class ModelWarning(UserWarning):
    """A model or a run is valid, but probably not what was meant."""

    __module__ = "nsfd"


def warn(message: str) -> None:
    """Issue a ModelWarning from the nearest caller outside nsfd."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "nsfd":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ModelWarning, stacklevel=level)


def require_extra(module: str, extra: str) -> Any:
    """The advice names the package itself, since nsfd is on no index to take an extra from."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"this needs {library} (the extra '{extra}'), which cannot be imported ({error}). "
            f"Install it with: pip install {_PACKAGES.get(library, library)}"
        ) from error


def clip(text: str, width: int = 160) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def greek_word(letter: str) -> str | None:
    """β gives "beta", and Λ "Lambda"."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return None
    return words[-1].title() if "CAPITAL" in words else words[-1].lower()


def nearest(name: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The known name that is most like `name`, ignoring case and how Greek is written."""
    import difflib

    def plain(text: str) -> str:
        return "".join(greek_word(letter) or letter for letter in text[:60]).lower()

    spellings = {plain(other): other for other in reversed(list(known))}
    matches = difflib.get_close_matches(plain(name), spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    match = nearest(name, known)
    return f" Did you mean '{match}'?" if match else ""


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warn(doubt)
