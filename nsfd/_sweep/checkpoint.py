"""A folder that keeps a sweep's finished chunks. docs/sweeps.md describes the formats."""

import hashlib
import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import FAULT_DTYPE, FAULT_KINDS, Faults
from nsfd._solver.troughs import LostWave
from nsfd._sweep import files
from nsfd._sweep.chunks import Chunk
from nsfd._sweep.key import ORDER, Key, is_function, phi_digest
from nsfd._sweep.outputs import row_count
from nsfd._sweep.tasks import ChunkResult

FORMAT, VERSION = "nsfd sweep", 2
_MANIFEST = "sweep.json"
_CURE = "Choose another folder, or delete this one to start again."
_FIELDS = {"chunk_size": int, "model": str, "sweep": dict, "id": str}


def _id_of(manifest: dict[str, Any]) -> str:
    rest = {name: value for name, value in manifest.items() if name != "id"}
    return hashlib.sha256(json.dumps(rest).encode()).hexdigest()


def _fault_rows(faults: Faults) -> Array:
    """As a chunk stores them: rows of three floats."""
    return np.column_stack([faults["kind"], faults["index"], faults["time"]]).astype(float)


def _faults_from(rows: Array, stored_kinds: Any) -> Faults:
    """A stored kind is a position among the chunk's own names."""
    kinds, indices, times = rows.T
    faults = np.empty(len(rows), FAULT_DTYPE)
    faults["kind"] = [FAULT_KINDS.index(name) for name in stored_kinds[kinds.astype(int)].tolist()]
    faults["index"], faults["time"] = indices, times
    return faults


class Checkpoint:
    """`size` is the chunk size that the folder was started with.

    A user's phi is stored as the steps that it was asked for and a digest of its answers: in the
    manifest for the first member, whose `steps` are given, and in each chunk for its own members.
    """

    def __init__(
        self, folder: str | os.PathLike[str], key: Key, size: int, steps: Collection[float]
    ):
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise TypeError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self._folder, self._key = Path(folder).expanduser(), key
        if self._folder.exists() and not self._folder.is_dir():
            raise NotADirectoryError(f"the checkpoint '{folder}' is a file. Name a folder.")
        self._folder.mkdir(parents=True, exist_ok=True)
        # In this order, since another process writes its manifest before its first chunk.
        has_chunks = any(self._folder.glob("chunk-*.npz"))
        if not (self._folder / _MANIFEST).exists():
            if has_chunks:
                raise self._refusal(f"has chunks but no {_MANIFEST}, so their sweep is unknown")
            self._start(size, steps)
        manifest = self._read_manifest()
        self.size: int = manifest["chunk_size"]
        self._id: str = manifest["id"]
        self._version: int = manifest["version"]
        self._compare(manifest)

    def _refusal(self, reason: str, cure: str = _CURE) -> ValueError:
        return ValueError(f"the checkpoint folder '{self._folder}' {reason}. {cure}")

    def _difference(self, what: str) -> ValueError:
        return self._refusal(f"is from a different sweep: they differ in the {what}")

    def _phi_record(self, steps: Collection[float]) -> dict[str, Any]:
        phi = self._key.request.phi
        if not is_function(phi):
            return {}
        return {"phi_steps": sorted(steps), "phi_digest": phi_digest(phi, sorted(steps))}

    def _compare_phi(self, stored: dict[str, Any]) -> None:
        if "phi_steps" in stored and "phi_digest" in stored:
            steps = np.asarray(stored["phi_steps"]).tolist()
            if self._phi_record(steps).get("phi_digest") != str(stored["phi_digest"]):
                raise self._difference("phi")

    def _start(self, size: int, steps: Collection[float]) -> None:
        manifest = {"format": FORMAT, "version": VERSION, "chunk_size": size}
        manifest |= {"model": self._key.batch.model.to_text(), "sweep": self._key.entries(VERSION)}
        manifest |= self._phi_record(steps)
        manifest["id"] = _id_of(manifest)
        files.create(self._folder / _MANIFEST, json.dumps(manifest, indent=1).encode())

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(files.read_created(self._folder / _MANIFEST))
        except (ValueError, RecursionError):
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise self._refusal(f"has a {_MANIFEST} that is damaged, or is not from nsfd")
        version = manifest.get("version")
        if type(version) is int and version > VERSION:
            raise self._refusal(
                f"has format version {version}, and this nsfd reads up to {VERSION}",
                "Upgrade nsfd, or choose another folder.",
            )
        if (
            version not in range(1, VERSION + 1)
            or any(type(manifest.get(name)) is not kind for name, kind in _FIELDS.items())
            or manifest["chunk_size"] < 1
            or manifest["id"] != _id_of(manifest)
        ):
            raise self._refusal(f"has a damaged {_MANIFEST}")
        return manifest

    def _compare(self, manifest: dict[str, Any]) -> None:
        model, text = self._key.batch.model, manifest["model"]
        try:
            other = model if text == model.to_text() else BoundModel.restored(text)
        except ModelError as error:
            raise self._refusal(f"has a model that cannot be read ({error})") from None
        own, stored = self._key.entries(self._version), manifest["sweep"]
        if stored.get("on_error") == "raise":
            # Its chunks have no failures, and the error that stopped it advises "mask".
            own["on_error"] = "raise"
        for name in [*own, *stored]:
            if own.get(name) != stored.get(name):
                raise self._difference(name)
        # A fault names a flow by its place. A declared order changes no result.
        if other is not model and (
            other.identity() != model.identity() or other.flow_texts() != model.flow_texts()
        ):
            raise self._difference("model")
        self._compare_phi(manifest)
        method = self._key.request.method
        if method and method.sequential and ORDER not in stored and model.compartments[1:]:
            raise self._refusal(f"has format version 1, which does not show the {ORDER}")

    def _path(self, chunk: Chunk) -> Path:
        return self._folder / f"chunk-{chunk.number:06}.npz"

    def save(self, chunk: Chunk, result: ChunkResult, steps: Collection[float]) -> None:
        arrays = {
            "id": self._id,
            "first": chunk.first,
            "values": result.values,
            "ok": result.ok,
            "faults": _fault_rows(result.faults),
            "fault_names": FAULT_KINDS,
        }
        if result.lost_wave:
            arrays["lost_wave"] = np.array(result.lost_wave, dtype=float)
        files.write(self._path(chunk), files.pack(arrays | self._phi_record(steps)))

    def load(self, chunk: Chunk) -> ChunkResult | None:
        """None if the chunk is missing, damaged or another sweep's: it is then computed again."""
        try:
            saved = files.unpack(self._path(chunk).read_bytes(), needs_seal=self._version > 1)
            if not saved or saved["id"].item() != self._id or saved["first"].item() != chunk.first:
                return None
            lost_wave = None
            if "lost_wave" in saved:
                member, compartment, time = saved["lost_wave"].tolist()
                lost_wave = LostWave(int(member), int(compartment), time)
            if saved["faults"].ndim != 2:
                return None
            faults = _faults_from(saved["faults"], saved["fault_names"])
            result = ChunkResult(saved["values"], saved["ok"], faults, lost_wave)
        except (OSError, ValueError, LookupError):
            return None
        members = chunk.end - chunk.first
        failures = members - np.count_nonzero(result.ok)
        shapes = (row_count(self._key.outputs), members), (members,), (failures,)
        if tuple(array.shape for array in result[:3]) != shapes:
            return None
        self._compare_phi(saved)
        return result
