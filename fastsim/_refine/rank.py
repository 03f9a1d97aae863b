"""Link-aware refinement of a low-rank start, with the rank chosen from the data.

The matrices near one of rank r form a linear space, so the index model is fitted on that space's
coordinates as on any columns. The result is cut back to rank r, and the space is made again.
"""

from typing import Any

import numpy as np

from .._start.problem import Problem
from .._start.records import Directions
from .._support.types import Array
from ..descent import decompose
from .gauss_newton import Features, IndexFit, Sample, converge, most_parameters

_MAX_ROUNDS = 20


class _Tangent:
    """Coordinates uᵢᵀ A vⱼ with i or j below the rank, in full orthonormal bases u and v."""

    def __init__(self, left: Array, right: Array, symmetric: bool) -> None:
        self.rank = rank = left.shape[1]
        self.left, self.right = _complete(left), _complete(right)
        i, j = np.indices((len(left), len(right)))
        self.mask = (i < rank) & (j >= i) if symmetric else (i < rank) | (j < rank)
        self.symmetric = symmetric
        self.lengths = np.where(i == j, 2, np.sqrt(2))[self.mask]  # Of Eᵢⱼ + Eⱼᵢ.
        self.diagonal = np.flatnonzero((i == j)[self.mask])

    def coordinates(self, block: Array) -> Array:
        """Of each flattened matrix. Only the rank's rows and columns are ever rotated."""
        rank, samples = self.rank, block.reshape(len(block), *self.mask.shape)
        if self.symmetric:
            samples = samples + samples.transpose(0, 2, 1)
        top = (self.left[:, :rank].T @ samples @ self.right)[:, self.mask[:rank]]
        if self.symmetric:
            return top / self.lengths
        side = self.left[:, rank:].T @ (samples @ self.right[:, :rank])
        return np.hstack([top, side.reshape(len(block), side.shape[1] * rank)])

    def matrix(self, coordinates: Array) -> Array:
        core = np.zeros(self.mask.shape)
        core[self.mask] = coordinates / self.lengths if self.symmetric else coordinates
        return self.left @ (core + core.T if self.symmetric else core) @ self.right.T


def _complete(basis: Array) -> Array:
    full = np.linalg.qr(basis, mode="complete")[0]
    full[:, : basis.shape[1]] = basis
    return full


class _Fold:
    """One fold's matrix, rank and fit."""

    def __init__(self, problem: Problem, fold: int, symmetric: bool) -> None:
        self.problem, self.sample, self.symmetric = problem, Sample.of(problem, fold), symmetric
        self.shape = rows, columns = problem.data.sample_shape
        ranks = np.arange(1, min(rows, columns) + 1)
        sizes = (
            ranks * (2 * rows + 1 - ranks) // 2 if symmetric else ranks * (rows + columns - ranks)
        )
        self.most = int(np.sum(sizes <= most_parameters(problem.data.shape)))

    def _bar(self, rank: int) -> float:
        """Above the largest t statistic that noise gives a component beside ``rank`` others."""
        rows, columns = np.subtract(self.shape, rank)
        return (
            float(np.sqrt(2 * rows) if self.symmetric else np.sqrt(rows) + np.sqrt(columns)) * 1.1
            + 1
        )

    def _fit(self, tangent: _Tangent, beta: Array, trust: Array) -> tuple[IndexFit, bool]:
        values = self.problem.data.stack_rows(tangent.coordinates)[self.sample.rows].T
        mean = values @ self.sample.weights
        values = values - mean[:, None]
        spread = np.sqrt(values**2 @ self.sample.weights)
        scale = 1 / np.where(spread > 1e-12 * spread.max(), spread, spread.max())
        coef = tangent.coordinates(beta.reshape(1, -1))[0] / scale
        return converge(self.sample, Features(values * scale[:, None], mean, scale), coef, trust)

    def _likeliest_component(self, fit: IndexFit, left: Array, right: Array) -> Any:
        """The rank-one matrix that the residual most wants, if it is near the bar."""
        table, weights = self.problem.standardized, fit.pull * fit.slope
        spread = np.divide(1, table.scale, out=np.zeros_like(table.scale), where=table.scale > 0)
        probe = np.bincount(self.sample.rows, weights, table.shape[0])
        pull = (table.sums(probe[None])[0] * spread).reshape(self.shape)
        pull -= left @ (left.T @ pull)
        pull -= pull @ right @ right.T
        u, values, v = decompose(pull, self.symmetric)
        noise = np.linalg.norm(weights) * np.sqrt(np.mean(spread**2))
        return (
            (u[:, :1], v[:, :1])
            if abs(values[0]) > 0.9 * self._bar(left.shape[1]) * noise
            else None
        )

    def refine(self, beta: Array) -> tuple[Array, bool]:
        left, values, right = decompose(beta, self.symmetric)
        rank = min(int(np.sum(np.abs(values) > 1e-12 * abs(values[0]))), self.most)
        left, values, right = left[:, :rank], values[:rank], right[:, :rank]
        trust, may_grow, grown_to = np.ones(len(self.sample.y)), True, 0
        for _ in range(_MAX_ROUNDS):
            tangent = _Tangent(left, right, self.symmetric)
            fit, converged = self._fit(tangent, left * values @ right.T, trust)
            trust, scale, rank = fit.trust, fit.features.scale, tangent.rank
            left, values, right = decompose(tangent.matrix(fit.coef * scale), self.symmetric)
            errors = (fit.errors() * scale)[tangent.diagonal]
            # The space fitted this round is right once cutting back to rank r changes little.
            settled = np.linalg.norm(values[rank:]) < 0.3 * errors.min()
            while rank > 1 and abs(values[rank - 1]) < self._bar(rank - 1) * errors[rank - 1]:
                rank, settled = rank - 1, False
            left, values, right = left[:, :rank], values[:rank], right[:, :rank]
            may_grow &= grown_to <= rank < self.most  # Not once a new component has been refused.
            if settled:
                if not may_grow or not (pair := self._likeliest_component(fit, left, right)):
                    return left * values @ right.T, converged
                left, right = np.hstack([left, pair[0]]), np.hstack([right, pair[1]])
                values, grown_to = np.r_[values, 0], rank + 1
        return left * values @ right.T, False


def refine_rank(problem: Problem, start: Directions) -> tuple[Directions, bool] | None:
    """Each fold's refined direction, and whether the refit converged.

    None if a fold has no start, or too few rows even for rank one.
    """
    folds = [_Fold(problem, fold, start.symmetric) for fold in range(len(start.coefs))]
    if not folds[0].most:
        return None
    indexes = problem.data.product(start.coefs) if start.indexes is None else start.indexes
    if not all(np.ptp(index[fold.sample.rows]) for index, fold in zip(indexes, folds)):
        return None
    results = [fold.refine(coef.reshape(fold.shape)) for fold, coef in zip(folds, start.coefs)]
    coefs = np.array([beta.ravel() for beta, _ in results])
    return Directions(coefs, symmetric=start.symmetric), results[-1][1]
