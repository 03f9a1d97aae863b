"""Each response's own columns."""

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np

from ..._data.frames import column_names
from ..._fit import FitConfig
from ..._support.lazy import lazy
from ..._support.ranking import nonzeros
from ..._support.types import Ints, Samples
from ..feature_groups import places_by_name

Window = range | Ints  # Its positions rise. A range keeps a large study small.
Windows = Iterable[Any] | Mapping[Hashable, Any]


def as_windows(windows: Windows, X: Samples, p: int, names: list[Hashable]) -> list[Window]:
    """A window for each of the responses, which have those ``names`` or numbers."""
    reader = _Reader(X, p)
    found = []
    for name, window in zip(names, _in_order(windows, names)):
        try:
            found.append(reader.read(window))
        except ValueError as error:
            raise ValueError(f"The window of response {name!r} {error}") from None
    return found


def _by_name(by_name: dict[Hashable, Any], names: list[Hashable]) -> list[Any]:
    for name in (name for name in names if name not in by_name):
        raise ValueError(f"windows has none for response {name!r}. Give each response one.")
    return [by_name[name] for name in names]


def _in_order(windows: Any, names: list[Hashable]) -> list[Any]:
    is_keyed = hasattr(windows, "iloc") and windows.ndim == 1 and set(windows.index) & set(names)
    if isinstance(windows, Mapping) or is_keyed:
        return _by_name(dict(windows.items()), names)
    if isinstance(windows, str | Set) or not isinstance(windows, Iterable):
        raise ValueError(f"windows must be a list with one for each response; got {windows!r}.")
    listed = list(np.asarray(windows) if hasattr(windows, "iloc") else windows)
    if len(listed) != len(names):
        lacking = f": response {names[len(listed)]!r} has none" if len(listed) < len(names) else ""
        raise ValueError(
            f"There are {len(listed):,} windows for {len(names):,} responses{lacking}. "
            "Give each response one."
        )
    return listed


class _Reader:
    """Reads windows. Its error messages complete a sentence about the window."""

    def __init__(self, X: Samples, p: int) -> None:
        self._X, self._p = X, p

    @lazy
    def _places(self) -> dict[object, list[int]]:
        return places_by_name(column_names(self._X))

    def read(self, window: Any) -> Window:
        if isinstance(window, slice):
            found: Window = self._of_slice(window)
        else:
            found = self._of_items(
                np.atleast_1d(list(window) if isinstance(window, Set) else window)
            )
        if not len(found):
            raise ValueError("is empty. Give it a column, or leave that response out.")
        return found

    def _of_slice(self, window: slice) -> range:
        """A negative start is refused. It is nearly always a distance that overshot column 0."""
        for end in window.start, window.stop:
            if end is not None and not (isinstance(end, int | np.integer) and 0 <= end <= self._p):
                raise ValueError(self._outside(end))
        found = range(self._p)[window]
        return found if found.step > 0 else found[::-1]

    def _of_items(self, items: Any) -> Ints:
        if items.dtype.kind == "O":
            items = np.array(items.tolist())
        if not items.size:
            return np.arange(0)
        if items.ndim > 1 or items.dtype.kind not in "biuU":
            raise ValueError(f"must be a slice, positions, names or a mask; got {items!r}.")
        if items.dtype.kind == "U":
            return self._of_names(items.tolist())
        if items.dtype != bool:
            return self._of_positions(items)
        if len(items) != self._p:
            raise ValueError(f"is a mask of length {len(items):,}, but X has {self._p:,} columns.")
        return nonzeros(items)

    def _of_positions(self, items: Ints) -> Ints:
        if len(items) == self._p > 2 and set(items.tolist()) <= {0, 1}:
            raise ValueError("looks like a mask of zeros and ones. Pass it as booleans.")
        if (is_outside := (items < 0) | (items >= self._p)).any():
            raise ValueError(self._outside(items[is_outside][0]))
        return np.unique(items).astype(np.intp)

    def _of_names(self, names: list[str]) -> Ints:
        for name in (name for name in names if name not in self._places):
            raise ValueError(f"names {name!r}, which is not a column of X.")
        return np.unique(np.concatenate([self._places[name] for name in names]))

    def _outside(self, position: object) -> str:
        return f"reaches {position}, outside the {self._p:,} columns of X. Clip it to them."


def as_positions(window: Window | None) -> Ints:
    assert window is not None
    return (
        np.arange(window.start, window.stop, window.step) if isinstance(window, range) else window
    )


def on_window(config: FitConfig, kept: Ints, window: Window | None) -> tuple[Ints, FitConfig]:
    """The columns of a response's fit, and its settings on those."""
    columns = np.union1d(kept, as_positions(window))
    constraints = config.constraints and config.constraints.on(columns)
    return columns, config._replace(constraints=constraints, adds_to_kept=True)
