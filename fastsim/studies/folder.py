"""A study's files: its settings, a journal of finished trials, and a CSV made from the journal.

The journal has one line for each trial, so a run that is killed loses at most a torn last line.
"""

import csv
import io
import json
import os
import platform
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .._support.files import PathLike, lock, write_whole
from .._support.values import decode
from .._version import __version__

FORMAT_VERSION = 2

Row = dict[str, Any]

# Text that a spreadsheet leaves alone starts with a letter, and is not a truth value or a date.
_STAYS_TEXT = re.compile(
    r"(?!(true|false)\s*$)(?!(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d)[^\W\d]",
    re.IGNORECASE,
)


def _cell(value: object) -> object:
    """An apostrophe keeps text from being read as a formula, a number or a date."""
    if not (value is None or isinstance(value, int | float | str)):
        with np.printoptions(threshold=sys.maxsize):
            value = str(np.asarray(value).tolist() if hasattr(value, "__array__") else value)
    return (
        f"'{value}" if isinstance(value, str) and value and not _STAYS_TEXT.match(value) else value
    )


def _csv_text(lines: list[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([map(_cell, line) for line in lines])
    return text.getvalue()


class Folder:
    """Reads a study. Within `claim`, it also writes."""

    def __init__(self, out: PathLike, name: str) -> None:
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w .-]*", name)):
            raise ValueError(
                f"name becomes a file name: use letters, digits, - or _; got {name!r}."
            )
        self.settings_path, self.journal_path, self.table_path = (
            Path(out, name + suffix) for suffix in (".json", ".jsonl", ".csv")
        )
        self.entries: dict[tuple[int, int], Row] = {}

    def read(self) -> "Folder":
        try:
            stored = json.loads(self.settings_path.read_text("utf-8"))
            found, self.settings = stored["format_version"], stored["settings"]
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.settings_path} is not a study's. Use another folder."
            ) from error
        if found not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"{self.settings_path} has format version {found}. Upgrade fastsim.")
        self._stored = stored
        # The grid is stored in the order in which it grew. This is each setting's latest rank.
        self.ranks = stored.get("ranks") or range(len(self.settings["grid"]))
        journal = self.journal_path.read_bytes() if self.journal_path.exists() else b""
        self.whole_bytes = journal.rfind(b"\n") + 1
        for number, line in enumerate(journal[: self.whole_bytes].splitlines(), 1):
            try:
                entry = json.loads(line)
                self.entries[entry["setting"], entry["trial"]] = entry
            except (ValueError, KeyError, TypeError) as error:
                raise ValueError(
                    f"Line {number} of {self.journal_path} is damaged. Delete that line, and its "
                    "trial will run again."
                ) from error
        return self

    @contextmanager
    def claim(self, texts: list[str], describe: Callable[[list[int]], Row]) -> Iterator["Folder"]:
        """Begin a study, or resume or grow one. Only the lock's holder writes.

        The grid has those ``texts``. ``describe`` gives the settings of a study on some of it.
        """
        # A run writes its settings before all else, so they are looked for last.
        for path in self.table_path, self.journal_path:
            if path.exists() and path.stat().st_size and not self.settings_path.exists():
                raise ValueError(f"{path} exists, and is not part of a study. Use another folder.")
        if self.settings_path.exists():
            self.read()  # Nothing is made beside a file that is not a study's.
        self.journal_path.parent.mkdir(parents=True, exist_ok=True)
        with self.journal_path.open("ab") as self.journal:
            lock(self.journal)
            if not self.settings_path.exists():
                self._write_settings(describe(list(range(len(texts)))))
            self.read()._grow(texts, describe)
            self.journal.truncate(self.whole_bytes)
            self._write_table()
            try:
                yield self
            finally:
                self._write_table()  # In the grid's order, whatever the order of arrival.

    def _write_settings(self, settings: Row) -> None:
        versions = {name: version(name) for name in ("numpy", "scipy", "numba", "scikit-learn")}
        versions |= {"fastsim": __version__, "python": platform.python_version()}
        stored = {"format_version": FORMAT_VERSION, "settings": settings, "versions": versions}
        write_whole(self.settings_path, json.dumps(stored, indent=1).encode())

    def _grow(self, texts: list[str], describe: Callable[[list[int]], Row]) -> None:
        """More trials and settings leave the others' seeds, and their places in the journal."""
        unused = {text: rank for rank, text in enumerate(texts)}
        before = [json.dumps(each, sort_keys=True) for each in self.settings["grid"]]
        ranks = [unused.pop(text) for text in before if text in unused]
        old = describe(ranks)
        self._check_settings(old | {"n_trials": min(old["n_trials"], self.settings["n_trials"])})
        ranks = [*ranks, *unused.values()]
        if ranks != list(self.ranks) or old["n_trials"] != self.settings["n_trials"]:
            stored = self._stored | {"settings": describe(ranks), "ranks": ranks}
            write_whole(self.settings_path, json.dumps(stored, indent=1).encode())
            self.read()

    def _check_settings(self, settings: Row) -> None:
        """Version 1 has no digest of the data in its settings, and is known by its labels alone."""
        for key, value in self.settings.items():
            if json.dumps(value, sort_keys=True) != json.dumps(settings.get(key), sort_keys=True):
                raise ValueError(
                    f"{self.settings_path} is from a study with other settings: {key} differs. "
                    "Use another folder, or the same settings. Trials and grid points may be added."
                )
        if self.settings.keys() != settings.keys() and "..." in json.dumps(settings):
            warnings.warn(
                f"{self.settings_path} knows some settings only by a shortened text. If their "
                "values have changed, its results are stale: use another folder.",
                stacklevel=5,
            )

    def add(self, entry: Row) -> None:
        self.journal.write(json.dumps(entry).encode() + b"\n")
        self.journal.flush()
        os.fsync(self.journal.fileno())
        self.entries[entry["setting"], entry["trial"]] = entry
        rows = self._rows_of(entry)
        text = _csv_text([[row.get(column) for column in self.columns] for row in rows])
        if all(row.keys() <= set(self.columns) for row in rows) and (self.marked or text.isascii()):
            with self.table_path.open("ab") as table:
                table.write(text.encode(errors="replace"))
        else:
            self._write_table()

    def _rows_of(self, entry: Row) -> list[Row]:
        labels = self.settings["grid"][entry["setting"]] | {"trial": entry["trial"]}
        results = [{name: decode(value) for name, value in row.items()} for row in entry["rows"]]
        return [labels | row | {"failure": entry["failure"]} for row in results or [{}]]

    def rows(self) -> list[Row]:
        keys = sorted(self.entries, key=lambda key: (self.ranks[key[0]], key[1]))
        return [row for key in keys for row in self._rows_of(self.entries[key])]

    def _write_table(self) -> None:
        rows = self.rows()
        names = (name for row in (*self.settings["grid"], ["trial"], *rows) for name in row)
        self.columns = [*(name for name in dict.fromkeys(names) if name != "failure"), "failure"]
        text = _csv_text(
            [self.columns, *([row.get(name) for name in self.columns] for row in rows)]
        )
        self.marked = not text.isascii()  # Excel reads UTF-8 only after a byte-order mark.
        write_whole(
            self.table_path, text.encode("utf-8-sig" if self.marked else "ascii", "replace")
        )
