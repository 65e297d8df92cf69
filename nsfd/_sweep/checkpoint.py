"""A folder that keeps a sweep's finished chunks. docs/sweeps.md describes the format."""

import hashlib
import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._adaptive import absolute_tolerances
from .._errors import ModelError
from .._model import Model
from .._native import core
from .._runs import Batch, Request
from .._values import Value
from ..denominators import _Denominator
from .chunks import Chunk, blocks_of
from .outputs import Output
from .tasks import Piece

FORMAT, VERSION = "nsfd sweep", 1
_MANIFEST = "sweep.json"
_UNFINISHED = ".unfinished"
_CURE = "Choose another folder, or delete this one to start again."


def _digest(values: Iterable[Value]) -> str:
    digest = hashlib.sha256()
    for value in values:
        array = np.array(value, copy=None, ndmin=1)
        digest.update(repr(array.shape).encode())
        for block in blocks_of(array):
            digest.update(np.ascontiguousarray(block, "<f8").tobytes())
    return digest.hexdigest()


def describe(
    batch: Batch, request: Request, outputs: list[Output], phi_samples: list[Value]
) -> dict[str, Any]:
    """All that decides the results, apart from the model's flows, as JSON holds it."""
    phi, method = request.phi, request.method
    named = zip(batch.model._column_names, batch.columns, strict=True)
    rule = (
        phi if isinstance(phi, str) else phi._name if isinstance(phi, _Denominator) else "function"
    )
    return {
        "outputs": [f"{output.kind}({''.join(output.argument.split())})" for output in outputs],
        "t_span": list(request.span),
        "h": None if request.h is None else abs(float(request.h)),
        "scheme": method and method.label,
        "phi": [rule, _digest(phi_samples)],
        "rtol": float(request.rtol),
        "atol": absolute_tolerances(batch, request.atol),
        "shape": list(batch.shape),
        **{
            f"value of {name}": _digest([column]) if isinstance(column, np.ndarray) else column
            for name, column in named
            if isinstance(column, np.ndarray) or column == column
        },
    }


def _write(path: Path, data: bytes) -> None:
    """The file appears whole or not at all, whenever the process or the machine dies."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}{_UNFINISHED}")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class Checkpoint:
    """`size` is the chunk size that the folder was started with."""

    def __init__(
        self, folder: str | os.PathLike[str], model: Model, sweep: dict[str, Any], size: int
    ):
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise TypeError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self._folder, self._outputs = Path(folder).expanduser(), len(sweep["outputs"])
        if self._folder.exists() and not self._folder.is_dir():
            raise NotADirectoryError(f"the checkpoint '{folder}' is a file. Name a folder.")
        self._folder.mkdir(parents=True, exist_ok=True)
        if not (self._folder / _MANIFEST).exists():
            self._start(model, sweep, size)
        manifest = self._read_manifest()
        self._compare(manifest, model, sweep)
        self.size: int = manifest["chunk_size"]
        self._id: str = manifest["id"]

    def _refusal(self, reason: str, cure: str = _CURE) -> ValueError:
        return ValueError(f"the checkpoint folder '{self._folder}' {reason}. {cure}")

    def _start(self, model: Model, sweep: dict[str, Any], size: int) -> None:
        if any(self._folder.glob("chunk-*.npz")):
            raise self._refusal(f"has chunks but no {_MANIFEST}, so their sweep is unknown")
        manifest = {"format": FORMAT, "version": VERSION, "chunk_size": size}
        manifest |= {"model": model.to_text(), "sweep": sweep}
        manifest["id"] = hashlib.sha256(json.dumps(manifest).encode()).hexdigest()
        _write(self._folder / _MANIFEST, json.dumps(manifest, indent=1).encode())

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self._folder / _MANIFEST).read_bytes())
        except (ValueError, RecursionError):
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise self._refusal(f"has a {_MANIFEST} that is damaged, or is not from nsfd")
        if manifest.get("version") != VERSION:
            raise self._refusal(
                f"has format version {manifest.get('version')!r}, and this nsfd reads {VERSION}",
                "Upgrade nsfd, or choose another folder.",
            )
        kinds = {"chunk_size": int, "model": str, "sweep": dict, "id": str}
        if (
            any(type(manifest.get(key)) is not kind for key, kind in kinds.items())
            or manifest["chunk_size"] < 1
        ):
            raise self._refusal(f"has a damaged {_MANIFEST}")
        return manifest

    def _compare(self, manifest: dict[str, Any], model: Model, sweep: dict[str, Any]) -> None:
        try:
            text = manifest["model"]
            stored = model if text == model.to_text() else Model._restored(text)
        except ModelError:
            raise self._refusal(f"has a damaged {_MANIFEST}") from None
        for key in [*sweep, *manifest["sweep"]]:
            if sweep.get(key) != manifest["sweep"].get(key):
                raise self._refusal(f"is from a different sweep: they differ in the {key}")
        if stored != model or stored.flows != model.flows:  # a fault names a flow by its place
            raise self._refusal("is from a different sweep: they differ in the model")

    def _path(self, chunk: Chunk) -> Path:
        return self._folder / f"chunk-{chunk.number:06}.npz"

    def save(self, chunk: Chunk, piece: Piece) -> None:
        data = io.BytesIO()
        np.savez(
            data,
            id=self._id,
            first=chunk.first,
            values=piece.values,
            ok=piece.ok,
            faults=piece.faults,
            fault_names=core.FAULTS,
        )
        _write(self._path(chunk), data.getvalue())

    def load(self, chunk: Chunk) -> Piece | None:
        """None if the chunk is missing, damaged or another sweep's: it is then computed again."""
        members = chunk.end - chunk.first
        try:
            with open(self._path(chunk), "rb") as file, np.lib.npyio.NpzFile(file) as saved:
                if saved["id"].item() != self._id or saved["first"].item() != chunk.first:
                    return None
                piece = Piece(saved["values"], saved["ok"], saved["faults"])
                kinds = saved["fault_names"][piece.faults[:, 0].astype(int)]
            piece.faults[:, 0] = [core.FAULTS.index(kind) for kind in kinds.tolist()]
        except (OSError, ValueError, LookupError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None
        shapes = (self._outputs, members), (members,), (members - np.count_nonzero(piece.ok), 3)
        return piece if tuple(array.shape for array in piece) == shapes else None
