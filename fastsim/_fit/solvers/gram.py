"""Propagation on the Gram matrix of some columns."""

import numpy as np

from ..._data import EntryScore
from ..._data.columns import MIN_NOISE_32, CachedColumns, Columns
from ..._support.interrupts import checkpoint
from ..._support.types import Floats, Ints
from ...kernels.prior import Prior
from ...kernels.propagation import (
    INEXACT,
    LEAST_NOISE,
    N_NUMBERS,
    NOISE,
    SEARCH_DF,
    SETTLED,
    Sites,
    propagate,
)
from ...kernels.settings import MAX_DRIFT, TOLERANCE
from ...kernels.step import effective_rows
from ..problem import Problem
from ..working import Working
from .base import NO_OTHERS, Others, Posterior, Route, Solver, prior_around, room_for_cavities
from .cholesky import Factor
from .systems import KEPT_VAR, NOISE_STEP, Ridge, System, tune_ridge

_MAX_ITERATIONS = 30  # In one run. Most take under ten, and the next run goes on from there.
_FAR = 1e50  # From any mean, so that the first solve of a run is never its last.
_WORK_PER_CALL = 1e9  # Operations, after which Ctrl-C gets its turn.


class GramSolver(Solver):
    """Every one of the columns has a site of its own."""

    route: Route = "columns"
    prior: Prior
    system: System

    def __init__(self, problem: Problem, columns: Columns) -> None:
        self.problem, self.columns = problem, columns
        self._numbers = np.zeros(N_NUMBERS)
        self._is_exact = False  # Whether float32 has proved too little.
        self._last: Posterior | None = None

    def propagate(self, working: Working) -> Posterior | None:
        if self._last is None:
            self.system = self._read(working)
            self._start()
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

    def _start(self) -> None:
        self._make_room(self.columns.features, NO_OTHERS)
        is_kept = self.sites.is_kept
        effect_var, noise_var = tune_ridge(self.system, is_kept)
        self.sites.variances[~is_kept] = effect_var
        self._numbers[NOISE] = noise_var
        count = float(self.cavities.multiplicities.sum())
        self.prior = prior_around(effect_var, noise_var / self.problem.rows.n_rows, count)

    def _make_room(self, features: Ints, others: Others) -> None:
        self.cavities, self.hints, is_kept = room_for_cavities(self.problem, features, others)
        variances, mean, one_minus_gamma = np.zeros((3, len(is_kept)))
        variances[is_kept] = KEPT_VAR
        self.sites = Sites(variances, is_kept, mean, one_minus_gamma, self._numbers)

    def _scale(self) -> Floats:
        return np.sqrt(self.sites.variances / self._numbers[NOISE])

    def _settle(self) -> Ridge:
        """Iterate on the moments, to the fixed point."""
        size = len(self.sites.mean)
        at_once = max(min(int(_WORK_PER_CALL / size**3), _MAX_ITERATIONS), 1)
        self.sites.mean[:] = _FAR
        n_left = _MAX_ITERATIONS
        while True:
            checkpoint()
            moments = self.system.moments
            inverse = np.empty_like(moments.gram)
            is_last = n_left <= 0
            state = self.sites, self.cavities, self.prior, self.hints
            end = propagate(moments, *state, inverse, np.inf if is_last else TOLERANCE, at_once)
            if end == INEXACT or self._numbers[NOISE] < MIN_NOISE_32:
                self._is_exact = True
                if self.system.use_float64():
                    continue
            if end == SETTLED:
                factor = Factor(inverse, self.sites.one_minus_gamma, 1.0)
                return Ridge(self.sites.mean, factor, self._scale(), np.nan)
            if end == INEXACT:
                self._numbers[NOISE] *= NOISE_STEP
                self._numbers[LEAST_NOISE] = self._numbers[NOISE]
            else:
                n_left -= at_once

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
