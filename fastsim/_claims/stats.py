"""The statistics that a model keeps for inference. Each record is stored as one array."""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from .candidates import Candidates

Stored = dict[str, Floats | None]


class ColumnStats(NamedTuple):
    estimates: Floats  # Not shrunk, for one unit of the column, and in the direction of ``coef_``.
    errors: Floats  # Standard errors. Infinite where a column cannot be tested.
    dfs: Floats  # Of Student's t, for the ratio of those two. Infinite for the normal law.
    inclusion: Floats
    sds: Floats  # Of the columns.
    link_errors: Floats  # The error added by uncertainty in the link's shape, away from zero.

    @classmethod
    def of_nothing(cls, sds: Floats) -> "ColumnStats":
        p = len(sds)
        return cls(
            np.zeros(p), np.full(p, np.inf), np.full(p, np.inf), np.zeros(p), sds, np.zeros(p)
        )


class Members(NamedTuple):
    """The columns that each effect may lie on: by effect, and the likeliest first."""

    effects: Floats  # The number of the effect.
    features: Floats
    probabilities: Floats  # What each column adds to its set's probability.
    sizes: Floats  # Of the effect if it lies there, as `ColumnStats.estimates` but of any sign,
    errors: Floats  # and their standard errors.

    @classmethod
    def of_nothing(cls) -> "Members":
        return cls(*np.zeros((len(cls._fields), 0)))

    @classmethod
    def side_by_side(cls, parts: list["Members"]) -> "Members":
        """Concatenate them, and renumber the effects."""
        firsts = np.cumsum([0, *(part.effects.max(initial=-1) + 1 for part in parts)])
        numbered = [own._replace(effects=own.effects + first) for own, first in zip(parts, firsts)]
        return cls(*np.hstack(numbered))

    @classmethod
    def of_single_columns(cls, columns: ColumnStats) -> "Members":
        """For a model that kept no effects: each column is one."""
        (some,) = (columns.inclusion * columns.estimates).nonzero()
        numbers = some.astype(np.float64)
        return cls(
            numbers, numbers, columns.inclusion[some], columns.estimates[some], columns.errors[some]
        )


class Ranked(NamedTuple):
    """All that a selection needs, of all columns or of those that could be in one."""

    features: Floats
    inclusion: Floats
    q_values: Floats


class MeanSlope(NamedTuple):
    """The slope of the best line through the link, on the scale of effects."""

    value: float  # For one unit of an estimate.
    error: float
    per_coef: float = math.nan  # For one unit of ``coef_``. Formats 2 and 3 did not keep it.


class Claims(NamedTuple):
    columns: ColumnStats
    members: Members
    slope: MeanSlope
    candidates: Candidates | None = None  # If the probabilities and members are still to be found.

    @classmethod
    def of_nothing(cls, sds: Floats) -> "Claims":
        return cls(ColumnStats.of_nothing(sds), Members.of_nothing(), MeanSlope(1.0, 0.0))

    def along(self, length: float) -> "Claims":
        """Rescale for the unit direction: the fit's effects over a ``length`` of either sign."""
        sign, (value, error, per_index) = math.copysign(1, length), self.slope
        columns = self.columns._replace(estimates=sign * self.columns.estimates)
        slope = MeanSlope(sign * value, error, per_index * length)
        return self._replace(columns=columns, slope=slope)

    def packed(self) -> Stored:
        return {name: np.array(getattr(self, name)) for name in ("columns", "members", "slope")}


class RowStats(NamedTuple):
    """The held-out index, error and weight of some or all rows."""

    index_values: Floats
    errors: Floats
    weights: Floats
