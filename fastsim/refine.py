"""Link-aware refinement of a sparse start.

Every fold refines its own start, and prunes and adds columns on its own training rows. Its held-out
loss is therefore not flattered by the choice of columns.
"""

import numpy as np

from ._types import Array
from .gauss_newton import Features, IndexFit, Sample, converge
from .problem import Directions, Problem, largest

_MAX_ROUNDS = 8
_SHORTLIST = 24
_ONE_BY_ONE = 25  # A round of pruning drops one column for every so many.
_COSTLY = 100  # So many columns are worth refining only if the first fold shows promise.

NOT_CONVERGED = "The refinement did not converge. Its last iterate predicted best and was kept."


def most_parameters(problem: Problem) -> int:
    """Few enough to estimate, and to hold beside X."""
    n, p = problem.data.shape
    return int(max(min(n // 4, 1000, np.clip(n * p // 8, 2**22, 2**25) // n), 1))


class _Fold:
    """One fold's columns and their fit."""

    def __init__(self, problem: Problem, fold: int, columns: Array, coef: Array) -> None:
        self.table, self.sample = problem.table, Sample.of(problem, fold)
        self.most = most_parameters(problem)
        self.bar = np.sqrt(2 * np.log(problem.data.shape[1])) + 0.5
        self.converged = True
        self._settle(columns, coef, np.ones(len(self.sample.y)))

    def _features(self, columns: Array) -> Features:
        values = self.table.gather(columns).take(self.sample.rows, axis=1)
        return Features(values, self.table.mean[columns], self.table.scale[columns])

    def _settle(self, columns: Array, coef: Array, trust: Array) -> None:
        """Fit and prune, in turn."""
        features, needed = self._features(columns), np.zeros(len(columns), bool)
        self.fit, self.converged = converge(self.sample, features, coef, trust)
        while True:
            kept, coef = _prune(self.fit, self.bar, needed)
            if kept.all() or not (coef @ features.values[kept]).std() > 0:
                break
            fit, converged = converge(self.sample, features[kept], coef, self.fit.trust)
            if self._is_far_worse(fit, int(np.sum(~kept))):
                needed[np.where(kept, -1, np.abs(self.fit.coef)).argmax()] = True
            else:
                self.fit, self.converged = fit, converged
                columns, features, needed = columns[kept], features[kept], needed[kept]
        self.columns = columns

    def _is_far_worse(self, pruned: IndexFit, n_dropped: int) -> bool:
        """Whether pruning cost far more than the linear model foresaw.

        On an index with few distinct values, the link can absorb any small change of a
        coefficient. Then even a vital column has a small t statistic.
        """
        weights = self.sample.weights
        foreseen = n_dropped * self.bar**2 * (weights @ weights)
        before, after = (weights @ fit.residual**2 for fit in (self.fit, pruned))
        return bool(after > (1.5 + 3 * foreseen) * before + 1e-4)

    def probe(self) -> Array:
        """Weights on all rows whose sums over columns approximate their t statistics."""
        fit = self.fit
        weights = fit.pull * fit.slope
        if self.sample.link is None:
            weights -= weights.sum() * self.sample.weights
        weights /= np.linalg.norm(weights) + 1e-300
        return np.bincount(self.sample.rows, weights, self.table.shape[0])

    def shortlist(self, statistics: Array) -> Array:
        """A column that is correlated with the support scores too low, so the bar is lowered."""
        statistics = np.abs(statistics)
        statistics[self.columns] = 0
        top = largest(statistics, _SHORTLIST + len(self.columns))
        return top[statistics[top] > 0.5 * self.bar]

    def grow(self, shortlist: Array) -> bool:
        """Add the columns that pass the bar. Return whether the fit moved enough to look again."""
        statistics = self.fit.test(self._features(shortlist))
        best = largest(np.abs(statistics), max(self.most - len(self.columns), 0))
        best = best[np.abs(statistics[best]) > self.bar]
        if not len(best):
            return False
        before = set(self.columns.tolist())
        columns = np.r_[self.columns, shortlist[best]]
        self._settle(columns, np.r_[self.fit.coef, np.zeros(len(best))], self.fit.trust)
        # A column that barely passed leaves the others' statistics as they were.
        moved = np.linalg.norm(statistics[best]) > 1.3 * self.bar
        return bool(moved) and set(self.columns.tolist()) != before


def _prune(fit: IndexFit, bar: float, needed: Array) -> tuple[Array, Array]:
    """Drop the weakest column, again and again, in the fit's linear model.

    Few at a time, as each of two correlated columns can look needless beside the other.
    """
    influence = fit.influence[1]
    coef, kept = fit.coef + fit.step, np.ones(len(fit.coef), bool)
    inverse = influence * (fit.sample.weights * fit.trust) @ influence.T
    covariance = influence * fit.variances @ influence.T
    while kept.sum() > 1:
        errors = np.sqrt(np.abs(covariance.diagonal())) + 1e-8
        statistics = np.where(kept & ~needed, np.abs(coef) / errors, np.inf)
        weakest = np.argsort(statistics, kind="stable")[: max(kept.sum() // _ONE_BY_ONE, 1)]
        if not len(weakest := weakest[statistics[weakest] < bar]):
            break
        block = inverse[np.ix_(weakest, weakest)]
        block = block + np.diag(1e-12 * np.abs(block.diagonal()) + 1e-300)
        shares = np.linalg.solve(block, inverse[weakest]).T
        coef = coef - shares @ coef[weakest]
        inverse = inverse - shares @ inverse[weakest]
        covariance = covariance - shares @ covariance[weakest]
        covariance = covariance - covariance[:, weakest] @ shares.T
        kept[weakest] = False
    return kept, coef[kept]


def refine_columns(
    problem: Problem, start: Directions, loss_to_beat: float
) -> tuple[Directions, bool] | None:
    """The refined directions and whether the refit converged; None if there is no hope."""
    table = problem.table
    listed = np.arange(table.shape[1]) if start.columns is None else start.columns
    table.measure(listed)
    varying = table.scale[listed] > 0
    listed, starts = listed[varying], start.coefs[:, varying] / table.scale[listed[varying]]
    folds: list[_Fold] = []
    table.prefetch([listed])
    for number, coef in enumerate(starts):
        top = largest(np.abs(coef), most_parameters(problem))
        top = top[coef[top] != 0]
        index = (coef[top] @ table.gather(listed[top]))[problem.folds.train[number] > 0]
        if not index.std() > 1e-12 * np.abs(coef).sum():
            return None
        folds.append(fold := _Fold(problem, number, listed[top], coef[top]))
        if len(top) > _COSTLY and fold.sample.weights @ fold.fit.residual**2 > 1.1 * loss_to_beat:
            return None
    growing = folds
    for _ in range(_MAX_ROUNDS):
        statistics = table.sums(np.array([fold.probe() for fold in growing]))
        shortlists = [fold.shortlist(row) for fold, row in zip(growing, statistics)]
        table.prefetch(shortlists)
        growing = [fold for fold, shortlist in zip(growing, shortlists) if fold.grow(shortlist)]
        if not growing:
            break
    coefs = [fold.fit.coef * table.scale[fold.columns] for fold in folds]
    return Directions.gathered([fold.columns for fold in folds], coefs), folds[-1].converged
