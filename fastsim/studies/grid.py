"""Grids of settings, and the plain labels under which they are stored."""

import inspect
import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._support.values import digest
from ..designs import Design
from .folder import Row
from .simulate import LINKS

RESERVED = ("trial", "failure")

Grid = Mapping[str, object] | Iterable[Mapping[str, object]]
Label = bool | int | float | str | None


def _combinations(grid: Mapping[str, object]) -> list[Mapping[str, object]]:
    lists = [
        values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        for values in grid.values()
    ]
    return [dict(zip(grid, values)) for values in itertools.product(*lists)]


def expand(grid: Grid) -> list[Row]:
    """Every setting of a grid: a mapping of names to lists of values, or a list of mappings."""
    settings = _combinations(grid) if isinstance(grid, Mapping) else list(grid)
    if not settings or not all(isinstance(setting, Mapping) for setting in settings):
        raise ValueError("grid must map names to non-empty lists, or be a list of dictionaries.")
    for name in {name for setting in settings for name in setting}:
        if not isinstance(name, str) or name in RESERVED:
            raise ValueError(f"A setting's name must be text other than {RESERVED}; got {name!r}.")
    return [dict(setting) for setting in settings]


def label(value: Any) -> Label:
    """A number, text, a truth value or None, which names the value alike in every run."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if sparse.issparse(value):
        return label(sparse.find(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(str(label(item)) for item in value)}]"
    if isinstance(value, Design):
        return _call(type(value).__name__, (), value.__getstate__())
    if isinstance(value, partial):
        return _call(str(label(value.func)), value.args, value.keywords)
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # A frozen SciPy law.
        return _call(value.dist.name, value.args, value.kwds)
    return _name(value)


def _name(value: object) -> str:
    """A function's name, or else a repr, if that is the same in every run."""
    if inspect.isroutine(value) or isinstance(value, np.ufunc):
        text = next((name for name, link in LINKS.items() if link is value), value.__name__)
    else:
        text = repr(value)
    if text == "<lambda>" or " at 0x" in text:
        raise ValueError(
            f"{value!r} has no name that would identify it in a later run. Put a label in its "
            "place, and look the object up inside the trial."
        )
    return text


def _call(name: str, arguments: Iterable[object], keywords: Mapping[str, object]) -> str:
    named = [f"{key}={label(value)}" for key, value in keywords.items() if value is not None]
    return f"{name}({', '.join([*(str(label(value)) for value in arguments), *named])})"


def _tell_apart(pairs: list[tuple[Row, object]], name: str) -> None:
    """A repr may round or shorten. Values that share one get the start of their digest after it."""
    values = {id(value): value for row, value in pairs if isinstance(row[name], str)}
    digests = {key: digest(value) for key, value in values.items()}
    meanings = defaultdict(set)
    for row, value in pairs:
        meanings[row[name]].add(digests.get(id(value)))
    for row, value in pairs:
        if len(meanings[row[name]]) > 1:
            row[name] += f" #{digests[id(value)][:8]}"


def labels(settings: list[Row]) -> tuple[list[Row], list[str]]:
    """Each setting's labels, and those as one text."""
    rows = [{name: label(value) for name, value in setting.items()} for setting in settings]
    for name in {name for row in rows for name in row}:
        _tell_apart([(row, each[name]) for row, each in zip(rows, settings) if name in row], name)
    texts = [json.dumps(row, sort_keys=True) for row in rows]
    if len(set(texts)) < len(texts):
        raise ValueError("The grid lists a setting twice. For repeats, use n_trials.")
    return rows, texts
