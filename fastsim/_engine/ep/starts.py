"""Where the loop begins: at the largest entries of a moment, or at ridge regression."""

import numpy as np

from ..._support.types import Floats
from ...kernels.ep.cavity import N_BINS
from ...kernels.records import Sites
from ..problem import Problem
from ..records import EPState, Run, WorkingSet
from ..solvers.base import RidgeSolver
from ..solvers.choice import solver_for
from ..solvers.columns import cache_columns, select_columns
from ..solvers.dual import DualSolver
from ..solvers.primal import PrimalSolver
from ..solvers.tuning import tune_ridge
from .loop import iterate
from .monitor import GiveUp
from .prior import N_EM_STEPS, Prior
from .screening import first_candidates
from .working_set import free_unpenalized, update_sites

_N_EM_STEPS_IN_ROWS = 10  # There the cavities are weak and correlated, and more would overshoot.
_TAIL_FENCE = 4.0  # Standard deviations. A normal column keeps all but 0.01% of its variance.


def sparse_run(
    problem: Problem,
    ranking: Floats | None,
    give_up: GiveUp | None = None,
    screen_first: bool = False,
) -> Run:
    """On a working set of columns, which grows by passes over X."""
    cavities = first_candidates(problem, ranking)
    prior, tilted = Prior.at_zero().learn(cavities, problem.constraints)
    working_set = update_sites(problem, cavities, tilted, 0)
    solver = solver_for(problem.Z, working_set.features)
    state = EPState.first(problem, solver, working_set, problem.least_squares())
    return iterate(problem, state, prior, give_up, screen_first)


def dense_run(problem: Problem, in_rows: bool, give_up: GiveUp | None = None) -> Run:
    """On every column, from ridge regression."""
    solver = _dual_solver(problem) if in_rows else _primal_solver(problem)
    working = problem.least_squares()
    ridge = tune_ridge(solver.ridge_path(working), problem.n_rows, problem.n_varying)
    features = solver.columns.features
    variances = np.full(len(features), ridge.effect_var)
    if in_rows:
        working_set = WorkingSet(features, Sites(variances, ridge.effect_var), np.zeros(N_BINS))
        prior = Prior.around(ridge.effect_var, _N_EM_STEPS_IN_ROWS)
    else:
        working_set = WorkingSet(features, Sites(variances, 0.0), np.zeros(0))
        prior = Prior.around(ridge.effect_var, N_EM_STEPS)
    working = working._replace(noise_var=ridge.noise_var)
    state = EPState.first(problem, solver, free_unpenalized(problem, working_set), working)
    run = iterate(problem, state, prior, give_up)
    return run._replace(ridge_index=run.iterates[0].held_out_index)


def _primal_solver(problem: Problem) -> RidgeSolver:
    Z = problem.Z
    if problem.cached is not None and problem.n_varying == Z.shape[1]:
        return PrimalSolver(problem.cached)
    return PrimalSolver(select_columns(Z, np.flatnonzero(Z.scale), problem.cached))


def _dual_solver(problem: Problem) -> RidgeSolver:
    """Only unpenalised columns start with a site of their own."""
    Z = problem.Z
    if problem.column_sds is None:
        # A column that a few rows carry would take a wide prior from its small deviation, and
        # then throw a new row far out. The rows are too few here to correct that.
        Z = Z.with_short_tails(_TAIL_FENCE)
    unpenalized = False if problem.constraints is None else problem.constraints.unpenalized
    return DualSolver(cache_columns(Z, np.flatnonzero(Z.scale * unpenalized)))
