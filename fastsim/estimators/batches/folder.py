"""The folder in which `fit_many` keeps its finished batches.

``study.json`` has the format version and a digest of each input. ``columns.npy`` has a checksum of
each column of X. Each ``batch-N.pkl`` maps some responses' numbers to their `Packed` outcomes.
"""

import io
import json
import pickle
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Generic

import numpy as np

from ..._data import Data
from ..._support.files import PathLike, lock, write_whole
from ..._support.types import Floats
from ..._support.values import digest
from ..base import Fitted
from .job import Job, Outcome

FORMAT_VERSION = 1
_ROUNDING = 1e-10  # Of a column's norm. Another machine or storage moves a checksum by far less.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples, modulo one, never repeat.


class Folder(Generic[Fitted]):
    def __init__(self, out: PathLike, job: Job[Fitted]) -> None:
        self._path, self._job = Path(out), job
        self._inputs_path, self._columns_path = (
            self._path / "study.json",
            self._path / "columns.npy",
        )

    @contextmanager
    def claim(self, inputs: Mapping[str, object]) -> Iterator["Folder[Fitted]"]:
        """Begin a study, or resume one with the same ``inputs`` and X."""
        digests = {name: digest(value) for name, value in inputs.items() if value is not None}
        if not self._inputs_path.exists() and any(self._path.glob("batch-*.pkl")):
            raise ValueError(f"{self._path} has batches, and no study.json. Use another folder.")
        self._path.mkdir(parents=True, exist_ok=True)
        with (self._path / "study.lock").open("ab") as file:
            lock(file)
            if is_begun := self._inputs_path.exists():
                self._check_inputs(digests)
            checksums = _checksums(self._job.complete(self._job.data()))
            if is_begun:
                self._check_columns(checksums)
            else:
                self._begin(digests, checksums)
            yield self

    def _begin(self, digests: dict[str, str], checksums: Floats) -> None:
        np.save(content := io.BytesIO(), checksums)
        write_whole(self._columns_path, content.getvalue())
        stored = {"format_version": FORMAT_VERSION, "inputs": digests}
        write_whole(self._inputs_path, json.dumps(stored, indent=1).encode())

    def _check_inputs(self, digests: dict[str, str]) -> None:
        try:
            stored = json.loads(self._inputs_path.read_text("utf-8"))
            version, before = stored["format_version"], dict(stored["inputs"])
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self._inputs_path} is not fit_many's. Use another folder."
            ) from error
        if version != FORMAT_VERSION:
            raise ValueError(f"{self._inputs_path} has format version {version}. Upgrade fastsim.")
        if names := [name for name in digests | before if digests.get(name) != before.get(name)]:
            raise self._refusal(" and ".join(names))

    def _check_columns(self, checksums: Floats) -> None:
        before = np.load(self._columns_path)
        if before.shape != checksums.shape:
            raise self._refusal("X")
        if (differs := np.abs(before[0] - checksums[0]) > _ROUNDING * before[1]).any():
            raise self._refusal(f"X (first in column {differs.argmax()})")

    def _refusal(self, what: str) -> ValueError:
        return ValueError(
            f"{self._path} holds a study that differs in {what}. Use another folder, or the same "
            "data and settings to resume."
        )

    def finished(self) -> dict[int, Outcome[Fitted]]:
        found = {}
        for path in sorted(self._path.glob("batch-*.pkl")):
            try:
                found.update(pickle.loads(path.read_bytes()))
            except (pickle.UnpicklingError, EOFError) as error:
                message = f"{path} is damaged. Delete it, and its responses will be fitted again."
                raise ValueError(message) from error
        return {number: self._job.unpack(packed) for number, packed in found.items()}

    def add(self, outcomes: dict[int, Outcome[Fitted]]) -> None:
        """A fit that failed, as for lack of memory, is not kept, and so is tried again."""
        packed = {
            number: self._job.pack(each) for number, each in outcomes.items() if not each.fault
        }
        if packed:
            write_whole(self._path / f"batch-{min(packed)}.pkl", pickle.dumps(packed))


def _checksums(data: Data) -> Floats:
    """Each column's sum under weights that differ from row to row, and its weighted norm."""
    weights = 1 + np.arange(data.shape[0]) * _GOLDEN % 1
    sums, squares = data.sums(weights[None], squares=True)
    return np.array((sums, np.sqrt(squares)))
