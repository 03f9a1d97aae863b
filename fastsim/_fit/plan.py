"""What a fit is given, and what its stages hand on."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._data import Data
from .._data.subset import RowSubset
from .._link.links import KnownLink
from .._link.response import Response
from .._refine.columns import Held
from .._refine.hints import Hints
from .._refine.likelihood import Likelihood
from .._refine.outcome import Outcome, Request
from .._refine.sample import Sample
from .._start.folds import Folds
from .._start.problem import Problem, Tuning
from .._start.records import Start
from .._support.types import Array
from .report import Model


class Given(NamedTuple):
    """The checked input."""

    data: Data
    rows: Array  # Their numbers in the user's X.
    y: Array
    weights: Array
    link: Callable[[Array], Array] | None
    groups: Array  # A number for each row, or None.
    splits: Folds | None  # Those that a user's ``groups`` or splitter ask for.
    deal: Callable[[Array, Array], Folds]  # Random folds for any y and weights.

    def under(self, weights: Array) -> "Given":
        """With other weights, and less the rows that have none."""
        kept, splits = weights > 0, self.splits and self.splits.under(weights)
        if kept.all():
            return self._replace(weights=weights, splits=splits)
        return self._replace(
            data=RowSubset(self.data, kept),
            rows=self.rows[kept],
            y=self.y[kept],
            weights=weights[kept],
            groups=None if self.groups is None else self.groups[kept],
            splits=splits,
        )

    def folds(self) -> Folds:
        return self.splits or self.deal(self.y, self.weights)


class Case(NamedTuple):
    """The input, screened. Its weights sum to one."""

    given: Given
    response: Response
    far: Array  # Which rows are far out in most columns.
    probes: Array  # A few columns, as they are in X.
    held: Held | None  # All of them, standardised, unless they are too many.

    def problem(self) -> Problem:
        """As the solvers that use folds take it."""
        given, response = self.given, self.response
        link = given.link and KnownLink(given.link, response.center, response.scale)
        return Problem(given.data, response, given.folds(), link)


class Draft(NamedTuple):
    """A fit that has gone far enough to show which rows it cannot explain."""

    finish: Callable[[], Model]
    errors: Array = None  # Held out, under a line and under the link. None if nothing varies.
    has_signal: bool = False
    lopsided: Array = np.arange(0)  # Columns whose variance may come from a few rows.
    fragile: bool = False  # Whether they have drawn the fit to themselves, as they do a moment.


class Structure(Protocol):
    """What makes β simple: few entries, or a low rank."""

    @property
    def limit_name(self) -> str:
        """Of the setting that makes its moment robust."""

    def starts(self, problem: Problem, plan: "Plan") -> list[Start]:
        """The stopped descents or flows to choose from, the simplest first."""

    def find(self, sample: Sample, request: Request) -> Outcome:
        """The fit without folds."""


class Plan(NamedTuple):
    """Which estimator to fit."""

    structure: Structure
    design: Any
    tuning: Tuning
    refine: bool | str
    likelihood: Likelihood
    hints: Hints | None = None

    @property
    def is_literal(self) -> bool:
        """Whether the paper's formulas take the rows, y and the score as they are."""
        return self.design is not None and not self.tuning.standardize
