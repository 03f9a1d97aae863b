"""The results of a descent or a flow."""

from typing import NamedTuple

import numpy as np

from .._support.ranking import largest, nonzeros
from .._support.trace import N_SHOWN, Trace
from .._support.types import Floats, Ints


class Directions(NamedTuple):
    """An estimate of β in X's own units for each fold, the refit last."""

    coefs: Floats  # (K + 1, len(columns))
    columns: Ints | None = None  # In increasing order; None for all.
    symmetric: bool = False  # Whether the matrices are symmetric.
    indexes: Floats | None = None  # X times each, if the columns were at hand.

    @classmethod
    def gathered(cls, sets: list[Ints], coefs: list[Floats]) -> "Directions":
        """Combine each fold's own columns and coefficients into one table."""
        columns = np.unique(np.concatenate([own[coef != 0] for own, coef in zip(sets, coefs)]))
        table = np.zeros((len(sets), len(columns)))
        for row, own, coef in zip(table, sets, coefs):
            row[np.searchsorted(columns, own[coef != 0])] = coef[coef != 0]
        return cls(table, columns)

    def refit(self) -> tuple[Ints, Floats]:
        """Where the refit is not zero, and its coefficients there."""
        places = nonzeros(self.coefs[-1])
        return places if self.columns is None else self.columns[places], self.coefs[-1, places]


class Start(NamedTuple):
    """Where a descent or a flow was stopped."""

    directions: Directions
    trace: Trace
    unconverged: tuple[str, ...] = ()  # Warnings.

    @property
    def loss(self) -> float:
        return float(self.trace.losses[self.trace.stop])


def strongest(iterates: Floats) -> Ints:
    """The columns of a path that are worth keeping for a plot."""
    peak = np.abs(iterates).max(axis=0)
    top = largest(peak, N_SHOWN)
    return top[peak[top] > 0]
