"""Files that appear whole or not at all, and archives that show when they are damaged."""

import hashlib
import io
import os
import sys
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

_SEAL_BYTES = 64  # a SHA-256 in hexadecimal
_POLLS, _POLL_SECONDS = 40, 0.05
_T = TypeVar("_T")


def _patiently(action: Callable[[], _T]) -> _T:
    """Windows refuses to replace or open a file for as long as another process is at work on it."""
    for _ in range(_POLLS if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return action()
        time.sleep(_POLL_SECONDS)
    return action()


@contextmanager
def _draft(path: Path, data: bytes) -> Iterator[Path]:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.unfinished")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        _patiently(lambda: draft.unlink(missing_ok=True))


def write(path: Path, data: bytes) -> None:
    with _draft(path, data) as draft:
        _patiently(lambda: os.replace(draft, path))


def create(path: Path, data: bytes) -> None:
    """Write the file unless it exists. Of several that try at once, one succeeds."""
    with _draft(path, data) as draft, suppress(FileExistsError):
        try:
            os.link(draft, path)
        except FileExistsError:
            raise
        except OSError:  # the file system has no hard links, so an empty file claims the name
            path.touch(exist_ok=False)
            _patiently(lambda: os.replace(draft, path))


def read_created(path: Path) -> bytes:
    """An empty file may be another process's claim, which it is about to fill."""
    for _ in range(_POLLS):
        if data := _patiently(path.read_bytes):
            return data
        time.sleep(_POLL_SECONDS)
    return b""


def _seal(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def pack(arrays: dict[str, Any]) -> bytes:
    """An .npz file whose ZIP comment is the SHA-256 of all that comes before it."""
    data = io.BytesIO()
    np.savez(data, **arrays)
    body = data.getvalue()[:-2] + _SEAL_BYTES.to_bytes(2, "little")  # the comment's length
    return body + _seal(body)


def unpack(data: bytes, needs_seal: bool) -> dict[str, Any] | None:
    """The arrays of an .npz file, or None if it is damaged."""
    if needs_seal and data[-_SEAL_BYTES:] != _seal(data[:-_SEAL_BYTES]):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # ZIP checks a member's CRC at its end, which NumPy misses if a header is damaged.
            members = {name: archive.read(name) for name in archive.namelist()}
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(member), allow_pickle=False)
            for name, member in members.items()
        }
    except Exception:  # a damaged header can name any codec, and each has errors of its own
        return None
