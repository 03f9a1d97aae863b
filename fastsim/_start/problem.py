"""What every stage of a fit is given, and what it hands on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data import Data
from .._data.standardized import Standardized
from .._link.links import KnownLink
from .._support.lazy import lazy
from .._support.types import Array
from .folds import Folds
from .response import Response


@dataclass(frozen=True)
class Tuning:
    """A user's choices. "auto" leaves one to us."""

    n_steps: Any = "auto"
    init_scale: Any = "auto"
    step_size: Any = "auto"
    step_decay: Any = "auto"
    limit: Any = "auto"  # τ or κ.
    threshold: Any = "auto"
    standardize: bool = True


@dataclass
class Problem:
    """The data of one fit, and the warnings that it has earned so far."""

    data: Data
    response: Response
    folds: Folds
    link: KnownLink | None = None
    unconverged: list[str] = field(default_factory=list)
    shared_systems: list[Any] | None = None  # Kept by `systems.shared_column_systems`.

    @lazy
    def table(self) -> Standardized:
        """X standardised, with no pass made for it yet."""
        return Standardized(self.data, self.folds.weights)

    @lazy
    def standardized(self) -> Standardized:
        """`table`, with every column measured and its covariances taken."""
        parts, mix = self.folds.parts()
        self.table.covariances = mix @ self.table.sums(parts * self.response.tamed)
        return self.table


@dataclass(frozen=True)
class Directions:
    """An estimate of β in X's own units for each fold, the refit last."""

    coefs: Array  # (K + 1, len(columns))
    columns: Array | None = None  # In increasing order; None for all.
    symmetric: bool = False  # Of matrices.

    @classmethod
    def gathered(cls, sets: list[Array], coefs: list[Array]) -> "Directions":
        """From each fold's own columns and coefficients."""
        columns = np.unique(np.concatenate([own[coef != 0] for own, coef in zip(sets, coefs)]))
        table = np.zeros((len(sets), len(columns)))
        for row, own, coef in zip(table, sets, coefs):
            row[np.searchsorted(columns, own[coef != 0])] = coef[coef != 0]
        return cls(table, columns)

    def refit_on_all(self, p: int) -> Array:
        """The refit's coefficients, with their zeros written out."""
        coef = np.zeros(p)
        coef[slice(None) if self.columns is None else self.columns] = self.coefs[-1]
        return coef


@dataclass(frozen=True)
class Start:
    """Where a descent or a flow was stopped, and the record of its path."""

    directions: Directions
    path: dict[str, Any]

    @property
    def loss(self) -> float:
        return float(self.path["losses"][self.path["stop"]])


def strongest(iterates: Array, count: int = 100) -> Array:
    """The columns of a path that are worth keeping for a plot."""
    peak = np.abs(iterates).max(axis=0)
    top = largest(peak, count)
    return top[peak[top] > 0]


def largest(scores: Array, count: int) -> Array:
    """Where the ``count`` largest scores are, in increasing order."""
    if count >= len(scores):
        return np.arange(len(scores))
    return np.sort(np.argpartition(scores, len(scores) - count - 1)[len(scores) - count :])
