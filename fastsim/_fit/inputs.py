"""The inputs and configuration of a fit, and the records passed between its stages."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._claims.signal.assess import FirstLook
from .._claims.signal.table import Projection
from .._data import Data
from .._data.columns import CachedColumns
from .._data.folds import Folds
from .._data.subset import RowSubset
from .._link.links import KnownLink
from .._link.response import Response
from .._paper.problem import FoldedProblem, Tuning
from .._paper.records import Start
from .._support.types import Floats, Ints, Mask
from ..designs import Design
from .constraints import Constraints
from .likelihoods.base import Likelihood
from .problem import Problem
from .report import Model
from .search import Found, SearchOptions


class Inputs(NamedTuple):
    """What a user gave, checked."""

    data: Data
    rows: Ints  # Their numbers in the user's X.
    y: Floats  # An outcome of several parts has a column for each.
    weights: Floats
    link: Callable[[Floats], Floats] | None
    groups: Ints | None  # A number for each row.
    splits: Folds | None  # Those that a user's ``groups`` or splitter ask for.
    random_folds: Callable[[Floats, Floats], Folds]  # For any y and weights.
    copies: Floats | None = None  # How many rows each stands for, or None for one.
    look: FirstLook | None = None  # The initial pass, if it was shared with other responses.
    projection: Projection | None = None  # Likewise, for a window.
    even: bool = False  # Whether a user has declared the link even.

    def under(self, weights: Floats) -> "Inputs":
        """With other weights, and less the rows that have none."""
        kept = weights > 0
        splits = None if self.splits is None else self.splits.under(weights)
        if kept.all():
            return self._replace(weights=weights, splits=splits, look=None)
        return self._replace(
            data=RowSubset(self.data, kept),
            rows=self.rows[kept],
            y=self.y[kept],
            weights=weights[kept],
            groups=None if self.groups is None else self.groups[kept],
            splits=splits,
            copies=None if self.copies is None else self.copies[kept],
            look=None,
        )

    def folds(self) -> Folds:
        return self.splits or self.random_folds(self.y, self.weights)


class ScreenedInputs(NamedTuple):
    """The inputs after the rows have been screened for high leverage. The weights sum to one."""

    inputs: Inputs
    response: Response
    high_leverage: Mask  # Which rows are far out in most columns.
    probes: Floats  # A few columns, as they are in X.
    cached: CachedColumns | None  # All of them, standardised, unless they are too many.

    def known_link(self) -> KnownLink | None:
        if self.inputs.link is None:
            return None
        return KnownLink(self.inputs.link, self.response.center, self.response.scale)

    def folded(self) -> FoldedProblem:
        """The problem in the form that the early-stopping solvers take."""
        return FoldedProblem(
            self.inputs.data, self.response, self.inputs.folds(), self.known_link()
        )


class HeldOutErrors(NamedTuple):
    """Each row's held-out error under a line and under the link, with y at unit scale."""

    line: Floats
    link: Floats


class ProvisionalFit(NamedTuple):
    """An unfinished fit, with the held-out errors that are needed to look for outliers."""

    finish: Callable[[], Model]
    errors: HeldOutErrors | None = None  # None if nothing varies.
    has_signal: bool = False
    outlier_dominated: Ints = np.arange(0)  # Columns whose variance may come from a few rows.
    fragile: bool = False  # Whether those columns can distort the fit, as they do a moment.
    optimism: float | None = (
        None  # Default fit only: the factor by which selection makes its loss too low.
    )
    pvalue: float | None = None  # Of the test of signal, which only the default fit takes.


class Structure(Protocol):
    """The structure assumed of β: sparse, or of low rank."""

    @property
    def limit_name(self) -> str:
        """The name of the truncation parameter that makes its moment robust."""

    @property
    def has_claims(self) -> bool:
        """Whether its columns are tested one by one."""

    def starts(self, problem: FoldedProblem, config: "FitConfig") -> list[Start]:
        """The stopped descents or flows to choose from, the simplest first."""

    def find(self, problem: Problem, options: SearchOptions) -> Found | None:
        """Run the default fit's search. None if the signal is too weak to justify a run."""


class FitConfig(NamedTuple):
    """Which estimator to fit."""

    structure: Structure
    design: Design | None
    tuning: Tuning
    refine: bool | str
    likelihood: type[Likelihood]
    constraints: Constraints | None = None
    is_compact: bool = False  # Whether the model will keep nothing for each column.
    is_linear: bool = False  # Whether the link is a line, and ``coef`` has its slope.
    budget: int | Ints | None = None  # How many columns the model may use, or which.
    keeps_any_run: bool = False  # Whether to keep a run even if it shows no signal by itself.
    adds_to_kept: bool = False  # Whether its R² is what the other columns add to the kept ones.

    @property
    def is_literal(self) -> bool:
        """Whether the paper's formulas take the rows, y and the score as they are."""
        return self.design is not None and not self.tuning.standardize
