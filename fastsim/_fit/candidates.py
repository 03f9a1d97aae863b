"""Directions with a link: the models that a fit chooses between, and their held-out errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._link.links import LinearLink, fit_box
from .._link.smoother import fit_spline
from .._start.problem import Problem
from .._start.records import Directions
from .._support.lazy import lazy
from .._support.types import Array

_HARMLESS = 0.002  # Of the variance of y: a wrong choice that costs so little needs no margin.

LinkFitter = Callable[["Candidate", int], Any]


@dataclass(frozen=True)
class Candidate:
    """``indexes`` holds X times each fold's direction, at the length that it came with."""

    name: str
    problem: Problem
    directions: Directions
    indexes: Array
    fit_link: LinkFitter

    @classmethod
    def of(
        cls, name: str, problem: Problem, directions: Directions, fit_link: LinkFitter
    ) -> "Candidate":
        if (indexes := directions.indexes) is None:
            indexes = problem.data.product(directions.coefs, directions.columns)
        return cls(name, problem, directions, indexes, fit_link)

    @lazy
    def lengths(self) -> Array:
        """What turns each direction into a unit vector. A known link sets the sign too."""
        lengths = np.linalg.norm(self.directions.coefs, axis=1)
        lengths[lengths == 0] = 1
        if (link := self.problem.link) is not None:
            y, train = self.problem.y, self.problem.folds.train
            unit = self.indexes / lengths[:, None]
            up, down = (np.sum(train * (y - link(sign * unit)) ** 2, axis=1) for sign in (1, -1))
            lengths[down < up * (1 - 1e-9)] *= -1
        return lengths

    def index(self, fold: int) -> Array:
        return self.indexes[fold] / self.lengths[fold]

    def link(self, fold: int) -> Any:
        return self.problem.link or self.fit_link(self, fold)

    @lazy
    def _predicted(self) -> Array:
        """Each held-out prediction."""
        tests = [np.flatnonzero(weights) for weights in self.problem.folds.test]
        return np.concatenate([self.link(k)(self.index(k)[rows]) for k, rows in enumerate(tests)])

    @lazy
    def errors(self) -> Array:
        """The squared error of each held-out prediction."""
        y, (_, row) = self.problem.y, self.problem.folds.held_out
        # Unclipped, one row far outside the data would decide between the candidates.
        return (y[row] - self._predicted.clip(y.min(), y.max())) ** 2

    @lazy
    def row_errors(self) -> Array:
        """Each row's mean held-out error under a line and under the link, or zero."""
        folds, y, (fold, row) = self.problem.folds, self.problem.y, self.problem.folds.held_out
        centred = self.indexes - np.sum(folds.train * self.indexes, axis=1, keepdims=True)
        pulls = folds.train * centred
        spreads = np.sum(pulls * centred, axis=1)
        slopes = pulls @ y / np.where(spreads > 0, spreads, np.inf)
        straight = (folds.train @ y)[fold] + slopes[fold] * centred[fold, row]
        shares = folds.test[fold, row] / folds.test.sum(axis=0)[row]
        both = straight, self._predicted
        return np.array([np.bincount(row, shares * (y[row] - each), len(y)) for each in both])

    @property
    def loss(self) -> float:
        folds = self.problem.folds
        return float(folds.test[folds.held_out] @ self.errors)

    def beats(self, other: "Candidate", margin: float) -> bool:
        """Whether it predicts better, by ``margin`` standard errors of the difference."""
        folds, gain = self.problem.folds, other.loss - self.loss
        terms = folds.test[folds.held_out] * (other.errors - self.errors - gain)
        error = np.linalg.norm(np.bincount(folds.held_out[1], terms))
        return bool(gain > (margin * error if error > _HARMLESS else 0) + 1e-12)


def _training(candidate: Candidate, fold: int) -> tuple[Array, Array, Array]:
    weights = candidate.problem.folds.train[fold]
    rows = np.flatnonzero(weights)
    return candidate.index(fold)[rows], candidate.problem.y[rows], weights[rows]


def box(candidate: Candidate, fold: int, literal: bool) -> Any:
    link = fit_box(*_training(candidate, fold), literal)
    return replace(link, bounds=candidate.problem.response.bounds)


def line(candidate: Candidate, fold: int) -> Any:
    """The flow's own prediction. A refitted slope would undo the shrinkage of an early stop."""
    index, y, weights = _training(candidate, fold)
    slope = float(candidate.lengths[fold])
    return LinearLink(
        intercept=float(weights @ y), slope=slope, index_center=float(weights @ index)
    )


def spline(candidate: Candidate, fold: int) -> Any:
    return fit_spline(*_training(candidate, fold), candidate.problem.response.bounds)


def cross_fitted_spline(candidate: Candidate, fold: int) -> Any:
    """A spline through the held-out indexes of the other folds.

    A dense index follows its own training noise, so a link fitted there would be too steep.
    """
    problem, (owner, row) = candidate.problem, candidate.problem.folds.held_out
    centers = np.sum(problem.folds.train * candidate.indexes, axis=1)
    seen = problem.folds.train[fold, row] > 0
    if np.count_nonzero(seen) < 20:
        return line(candidate, fold)
    owner, row = owner[seen], row[seen]
    index = candidate.indexes[owner, row] - centers[owner] + centers[fold]
    weights = problem.folds.test[owner, row]
    y, bounds = problem.y[row], problem.response.bounds
    return fit_spline(index / candidate.lengths[fold], y, weights / weights.sum(), bounds)
