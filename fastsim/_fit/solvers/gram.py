"""Propagation on the Gram matrix of some columns."""

import numpy as np

from ..._data import EntryScore
from ..._data.columns import CachedColumns, Columns
from ..._support.types import Floats, Ints
from ...kernels.propagation import (
    NOISE,
    SEARCH_DF,
)
from ...kernels.settings import MAX_DRIFT
from ...kernels.step import effective_rows
from ..problem import Problem
from ..working import Working
from .base import NO_OTHERS, Posterior, Route, Solver, prior_around
from .propagation import Propagation
from .systems import Ridge, System, tune_ridge


class GramSolver(Propagation, Solver):
    """A solver in which every column has its own site."""

    route: Route = "columns"

    def __init__(self, problem: Problem, columns: Columns) -> None:
        super().__init__(problem.constraints)
        self.problem, self.columns = problem, columns
        self._last: Posterior | None = None

    def propagate(self, working: Working) -> Posterior | None:
        if self._last is None:
            self.system = self._read(working)
            self._start(self.columns.features)
        elif not self._keeps_gram(working, self._last):
            self.system = self._read(working)
        self._last = self._posterior(self._settle())
        return self._last

    def fitted_under(self, working: Working) -> Floats:
        system = self._read(working)
        return system.fitted(system.solve(self._scale()).mean)

    def _read(self, working: Working) -> System:
        problem, columns, scores = self.problem, self.columns, None
        is_first = working.response is problem.rows.y and working.weights is problem.Z.unit_weights
        if is_first and problem.column_sds is None and not isinstance(columns, CachedColumns):
            scores = problem.rows.n_rows * np.append(problem.look.moment[columns.features], 0)
        return System(columns, working, problem.rows.n_rows, self._is_exact, scores)

    def _start(self, features: Ints) -> None:
        """Start at ridge regression."""
        self._make_room(features, NO_OTHERS)
        is_kept = self.sites.is_kept
        effect_var, noise_var = tune_ridge(self.system, is_kept)
        self.sites.variances[~is_kept] = effect_var
        self._numbers[NOISE] = noise_var
        count = float(self.cavities.multiplicities.sum())
        self.prior = prior_around(effect_var, noise_var / self.system.n_rows, count)

    def _posterior(self, ridge: Ridge) -> Posterior:
        size = len(self.columns.features)
        return Posterior(
            working=self.system.working,
            features=self.columns.features,
            coefs=ridge.mean[:-1].copy(),
            intercept=ridge.mean.item(-1),
            fitted=self.system.fitted(ridge.mean),
            one_minus_leverage=self.system.one_minus_leverage(ridge),
            z=self.cavities.z[:size].copy(),
            is_probable=self.cavities.probabilities[:size] > 1 / 2,
            noise_var=self._numbers.item(NOISE),
            search_df=self._numbers.item(SEARCH_DF),
            gram=np.asarray(self.system.moments.gram, np.float64),
        )

    def _keeps_gram(self, working: Working, last: Posterior) -> bool:
        """Take new scores in one pass, unless a new Gram matrix is cheap or would differ much.

        By Stein's identity, weights along an index change a Gram matrix little, except along that
        index. So the step along it is taken first, and the new weights go into the response.
        """
        columns, system = self.columns, self.system
        is_grouped = working.precision.ratio or system.working.precision.ratio
        if isinstance(columns, CachedColumns) or is_grouped:
            return False
        Z, weights, n_rows = columns.Z, working.weights, system.n_rows
        level = float(weights @ last.fitted) / n_rows
        index = last.fitted - level
        weighted = weights * index
        slope = float(weighted @ working.response / (weighted @ index or 1))
        terms = weights * working.response - slope * weighted
        score = EntryScore(loc=Z.mean, gain=Z.scale)
        sums, _, squares = Z.data.sums(np.array([terms, weights]), score, True)[:, columns.features]
        gram = system.moments.gram
        if np.abs(squares / gram.diagonal()[:-1] - 1).max() > MAX_DRIFT:
            return False
        old_weights = system.working.weights
        pulls = terms / old_weights
        response = slope * index + pulls
        start = slope * np.append(last.coefs, last.intercept - level)
        dispersion = n_rows / effective_rows(old_weights, self.problem.rows.copies, pulls)
        system.working = Working(response, system.working.precision, working.scale, dispersion)
        scores = gram @ start + np.append(sums, 0)
        total = float(start @ (gram @ start) + 2 * start[:-1] @ sums + terms @ pulls)
        system.moments = system.moments._replace(scores=scores, total=total, dispersion=dispersion)
        return True
