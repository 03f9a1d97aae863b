"""Samples of one entry each: alternating ridge regressions on the two factors.

This is variational Bayes for B = U Vᵀ (Lim and Teh, 2007). Each component has its own variance, and
one whose variance vanishes is dropped. A step costs the samples times the square of the rank.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from ..._data import Data
from ..._support.interrupts import checkpoint
from ..._support.types import Floats, Ints
from ...kernels.rounding import MIN_LOSS, MIN_SHARE, TINY
from ..problem import Problem
from ..solvers.base import Posterior, Route, Solver
from ..working import Working

_MOST_COMPONENTS = 40  # On pictures of side 256, more predict no better.
_MAX_STEPS = 200  # Noisy data takes about twenty, and exact recovery a hundred.
_SETTLED = 2e-3  # Of the noise's variance, in a step.
_LEAST_SHARE = 1e-2  # Of a component's second moment, that its mean must hold.
_FIRST_NOISE = 0.05  # Of y's variance. From more, weak components would be lost at once.
_ROUNDING = 1e-9


class Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, data: Data) -> "Entries | None":
        """Each sample's only nonzero entry, or None if any has two. It takes one product."""
        p = data.shape[1]
        marks = np.cos(np.arange(p))
        values, weighted, marked = data.product(np.array([np.ones(p), np.arange(p), marks]))
        places = (weighted / np.where(values, values, 1)).round().clip(0, p - 1).astype(np.intp)
        if (np.abs(marked - values * marks[places]) > _ROUNDING * np.abs(values)).any():
            return None
        rows, columns = np.divmod(places, data.sample_shape[1])
        return cls(rows, columns, values)


class _Factor(NamedTuple):
    """The posterior of a factor, with a normal distribution for each row."""

    means: Floats
    covariances: Floats

    @property
    def moments(self) -> Floats:
        """Each row's second moments, flattened."""
        outer = self.means[:, :, None] * self.means[:, None]
        return (outer + self.covariances).reshape(len(outer), -1)

    @property
    def variances(self) -> Floats:
        """Of each component's entries, under its likeliest prior."""
        return np.mean(self.means**2 + np.einsum("ikk->ik", self.covariances), axis=0) + TINY

    def on(self, components: Ints) -> "_Factor":
        return _Factor(self.means[:, components], self.covariances[:, components][:, :, components])


class CompletionSolver(Solver):
    route: Route = "rank"

    def __init__(self, problem: Problem, entries: Entries, rank: int | None) -> None:
        self.problem, self._rank = problem, rank
        self._shape = problem.Z.data.sample_shape
        self._unit = float(problem.rows.weights @ entries.values**2) ** 0.5
        self._entries = entries._replace(values=entries.values / self._unit)
        self._factors: tuple[_Factor, _Factor] | None = None
        self._noise_var = _FIRST_NOISE

    def _table(self, terms: Floats) -> sparse.csr_array:
        return sparse.csr_array((terms, self._entries[:2]), self._shape)

    def _start(self, working: Working) -> tuple[_Factor, _Factor]:
        """The moment's leading singular pairs, with about as many parameters as samples."""
        n, (height, width) = len(working.response), self._shape
        rank = self._rank or max(min(n // (height + width), height, width, _MOST_COMPONENTS), 1)
        moment = self._table(working.weights * self._entries.values * working.response)
        left, values, right = randomized_svd(moment, rank, random_state=0)
        roots = np.sqrt(values * height * width / max(n, height * width / 2) + TINY)
        first, second = (
            _Factor(own * roots, np.zeros((len(own), rank, rank))) for own in (left, right.T)
        )
        return first, second

    def propagate(self, working: Working) -> Posterior:
        (left, right), level = self._factors or self._start(working), 0.0
        rows, columns, values = self._entries
        weights, response = working.weights, working.response
        counts = self._table(weights * values**2)
        for _ in range(_MAX_STEPS):
            checkpoint()
            sums = self._table(weights * values * (response - level))
            left = self._solve(counts, sums, right, left.variances)
            right = self._solve(counts.T, sums.T, left, right.variances)
            fitted = values * np.einsum("ik,ik->i", left.means[rows], right.means[columns])
            level = float(weights @ (response - fitted) / weights.sum())
            spread = np.vdot(counts @ right.moments, left.moments) - weights @ fitted**2
            squares = float(weights @ (response - level - fitted) ** 2 + spread)
            shown = max(squares / self.problem.rows.n_rows, working.least_noise, MIN_LOSS)
            before, self._noise_var = self._noise_var, working.dispersion * shown
            left, right = self._pruned(left, right)
            if abs(self._noise_var - before) < _SETTLED * before:
                break
        self._factors = left, right
        return self._posterior(working, fitted + level, level)

    def _solve(
        self, counts: sparse.sparray, sums: sparse.sparray, other: _Factor, variances: Floats
    ) -> _Factor:
        rank = len(variances)
        precisions = (counts @ other.moments).reshape(-1, rank, rank) / self._noise_var
        covariances = np.linalg.inv(precisions + np.diag(1 / variances))
        means = np.einsum("ikl,il->ik", covariances, sums @ other.means) / self._noise_var
        return _Factor(means, covariances)

    def _pruned(self, left: _Factor, right: _Factor) -> tuple[_Factor, _Factor]:
        shares = np.mean(left.means**2, axis=0) / left.variances
        is_kept = (shares > _LEAST_SHARE) | (shares == shares.max()) | (self._rank is not None)
        (kept,) = is_kept.nonzero()
        return (left, right) if is_kept.all() else (left.on(kept), right.on(kept))

    def _posterior(self, working: Working, fitted: Floats, level: float) -> Posterior:
        """A sample has a leverage in its row's regression and in its column's. The odds add."""
        assert self._factors is not None
        (left, right), (rows, columns, values) = self._factors, self._entries
        odds = np.zeros(len(rows))
        for own, places, other in (
            (left, rows, right.means[columns]),
            (right, columns, left.means[rows]),
        ):
            order = np.argsort(places, kind="stable")
            for covariance, some in zip(
                own.covariances, np.split(order, np.bincount(places).cumsum())
            ):
                forms = np.sum(other[some] @ covariance * other[some], axis=1)
                leverages = working.weights[some] * values[some] ** 2 * forms / self._noise_var
                odds[some] += leverages / np.maximum(1 - leverages, MIN_SHARE)
        coefs = (left.means @ right.means.T).ravel() / self._unit
        return Posterior(
            working=working,
            features=np.arange(len(coefs)),
            coefs=coefs,
            intercept=level + float(coefs @ self.problem.Z.mean),
            fitted=fitted,
            one_minus_leverage=np.maximum(1 / (1 + odds), MIN_SHARE),
            z=np.zeros(len(coefs)),
            is_probable=np.zeros(len(coefs), bool),
            noise_var=self._noise_var,
        )

    def fitted_under(self, working: Working) -> Floats:
        """The fitted values from a new start, since the current factors depend on every row."""
        return CompletionSolver(self.problem, self._entries, self._rank).propagate(working).fitted
