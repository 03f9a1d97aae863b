"""What a fit is given, and what it returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data import Data
from .._data.subset import RowSubset
from .._link.links import KnownLink, LinearLink
from .._start.folds import Folds
from .._start.problem import Problem, Tuning
from .._start.response import Response
from .._support.types import Array


class Plan(NamedTuple):
    """Which estimator to fit."""

    design: Any
    tuning: Tuning
    refine: bool | str
    symmetries: tuple[bool, ...]  # To try. Empty for vectors.


class Given(NamedTuple):
    """The checked input."""

    data: Data
    rows: Array  # Their numbers in the user's X.
    y: Array
    weights: Array
    link: Callable[[Array], Array] | None
    groups: Array | None  # A number for each row.
    splits: Folds | None  # Those that a user's ``groups`` or splitter ask for.
    deal: Callable[[Array, Array], Folds]  # Random folds for any y and weights.

    def under(self, weights: Array) -> "Given":
        """With other weights, and less the rows that have none."""
        kept = weights > 0
        return self._replace(
            data=RowSubset(self.data, kept),
            rows=self.rows[kept],
            y=self.y[kept],
            weights=weights[kept],
            groups=None if self.groups is None else self.groups[kept],
            splits=self.splits and self.splits.on_rows(kept),
        )

    def problem(self) -> Problem:
        """The input as the solvers that use folds take it."""
        folds = self.splits or self.deal(self.y, self.weights)
        response = Response.of(self.y, folds.weights)
        link = self.link and KnownLink(self.link, response.center, response.scale)
        return Problem(self.data, response, folds, link)


class Model(NamedTuple):
    coef: Array  # Flat, and of unit norm or zero.
    link: Any
    symmetric: bool
    path: dict[str, Any]
    unconverged: tuple[str, ...] = ()  # Warnings.
    wild_rows: tuple[int, ...] = ()

    @classmethod
    def of_mean(cls, p: int, mean: float, path: dict[str, Any]) -> "Model":
        """The model with no signal."""
        link = LinearLink(intercept=0.0, slope=0.0, center=mean)
        return cls(np.zeros(p), link, False, path | {"candidates": {}, "chosen": "mean"})


def empty_path(method: str = "none") -> dict[str, Any]:
    """Of a fit with nothing to try. The method is "none" for a constant y."""
    path = {"method": method, "checkpoints": np.zeros(1), "losses": np.zeros(1), "stop": 0}
    return path | {"coefs": np.zeros((1, 0)), "columns": np.arange(0), "runs": [], "n_wild_rows": 0}
