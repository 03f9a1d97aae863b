"""The few columns that best reproduce a fit (Piironen, Paasiniemi and Vehtari, 2020)."""

import numpy as np

from ..._claims.controls import forward
from ..._support.ranking import largest, nonzeros
from ..._support.types import Ints
from ...kernels.inference.forward import NormalEquations
from ...kernels.settings import MAX_SET_SIZE
from ..problem import Problem
from ..solvers.base import Posterior


def within_budget(problem: Problem, posterior: Posterior, budget: int | Ints) -> Ints:
    """Positions among the features: the given ones, or so many by forward selection on the index.

    Kept columns come first, a group is taken whole or not at all, and signs are respected.
    """
    features, constraints = posterior.features, problem.constraints
    if not isinstance(budget, int):
        return nonzeros(np.isin(features, budget))
    is_kept = np.isin(features, problem.kept)
    places = largest(np.where(is_kept, np.inf, np.abs(posterior.coefs)), max(MAX_SET_SIZE, budget))
    columns, weights = problem.columns(features[places]), posterior.working.weights
    gram = np.array(columns.gram(weights, np.float64), np.float64)
    terms = weights * posterior.fitted
    # The index has no noise, so any number of columns may be taken.
    equations = NormalEquations(gram, columns.sums(terms), float(terms @ posterior.fitted), 1e9)
    forced = np.append(len(places), nonzeros(is_kept[places]))
    barred, no_limit = np.ones(len(gram)), np.full(len(gram), np.inf)
    while True:
        order = forward(equations, forced, barred, no_limit, 0.0, budget + 1).positions[1:]
        if constraints is None:
            return np.sort(places[order])
        taken = np.append(len(places), order)
        coefs, *_ = np.linalg.lstsq(gram[np.ix_(taken, taken)], equations.scores[taken], rcond=None)
        is_wrong = constraints.positive[features[places[order]]] & (coefs[1:] < 0)
        is_wrong &= ~is_kept[places[order]]
        if not is_wrong.any():
            return whole_groups(constraints.groups[features], places[order], budget)
        barred[order[is_wrong.argmax()]] = np.inf


def whole_groups(groups: Ints, order: Ints, budget: int) -> Ints:
    is_taken = np.zeros(len(groups), bool)
    for group in groups[order]:
        if np.count_nonzero(more := is_taken | (groups == group)) <= budget:
            is_taken = more
    return nonzeros(is_taken)
