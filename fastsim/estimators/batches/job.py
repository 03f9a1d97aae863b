"""What all the responses of `fit_many` share, and what becomes of each."""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._data import Data, as_data
from ..._data.missing import filled
from ..._fit import FitConfig
from ..._support.types import Floats, Labels, Samples
from ..base import Fitted
from ..rows import Rows
from .windows import Window

Warnings = list[tuple[str, type[Warning]]]
Packed = tuple[dict[str, object], Warnings, str | None]
"""An `Outcome`, as it is sent and stored. Its model's state has none of what the `Job` holds."""


class Task(NamedTuple):
    number: int
    y: Labels
    window: Window | None


@dataclass
class Outcome(Generic[Fitted]):
    copy: Fitted
    warnings: Warnings
    no_signal: str | None = None  # The end of that warning, if it found none.
    fault: Exception | None = None  # If its y was sound, and its fit failed.


@dataclass(eq=False)
class Job(Generic[Fitted]):
    """The shared inputs, sent whole to a worker. A fileset or memory map is sent as its path."""

    blank: Fitted
    X: Samples
    config: FitConfig
    rows: Rows
    sample_weight: ArrayLike | None
    count: int  # Of responses.
    _data: Data | None  # X, as this process reads it.
    means: Floats | None = None  # The column means, if they replace missing values,
    has_gaps: bool = False  # and whether X has any.
    is_stored: bool = False  # Whether its models go to a folder, so their sampler must have run.

    def __sizeof__(self) -> int:
        """A byte for each entry of X. Dask sends a large argument to a worker only once."""
        return math.prod(self.data().shape)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_data": None}

    def data(self) -> Data:
        if self._data is None:
            self._data = as_data(self.X, self.blank._ndim)
        return self._data

    def complete(self, data: Data) -> Data:
        return filled(data, self.means) if self.has_gaps and self.means is not None else data

    def new_copy(self) -> Fitted:
        """An unfitted copy. Settings may be large, so only those with a state are copied."""
        copy = self.blank._twin()
        for name, value in vars(self.blank).items():
            is_random = isinstance(value, np.random.RandomState | np.random.Generator)
            if is_random or name.startswith("_") or hasattr(value, "get_n_splits"):
                setattr(copy, name, deepcopy(value))
        return copy

    def pack(self, outcome: Outcome[Fitted]) -> Packed:
        copy = outcome.copy if self.is_stored else outcome.copy._twin()
        waiting = None if self.is_stored else copy.__dict__.pop("_candidates", None)
        state = copy.__getstate__()
        if waiting is not None:  # Its sampler runs only if a probability is read.
            state["_candidates"] = waiting
        for name in vars(self.blank):
            del state[name]
        if state.get("_means") is self.means:
            state.pop("_means", None)
        if callable(link := getattr(self.blank, "link", None)) and state.get("link_") is link:
            state["link_"] = None  # A user's function may have no pickle.
        return state, outcome.warnings, outcome.no_signal

    def unpack(self, packed: Packed) -> Outcome[Fitted]:
        state, warnings, no_signal = packed
        copy = self.new_copy()
        if "link_" in state:
            link = state["link_"] or vars(copy)["link"]
            state = {"_means": self.means} | state | {"link_": link}
        copy.__setstate__(vars(copy) | state)
        return Outcome(copy, warnings, no_signal)
