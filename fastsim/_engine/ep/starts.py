"""Where the loop begins: at the largest entries of a moment, or at ridge regression."""

import numpy as np

from ..._support.types import Floats
from ...kernels.ep.cavity import N_BINS
from ...kernels.records import Sites
from ..problem import Problem
from ..records import EPState, Route, Run, WorkingSet
from ..solvers.base import Solver
from ..solvers.blocks import BlockSolver
from ..solvers.choice import solver_for
from ..solvers.columns import cache_columns, select_columns
from ..solvers.dual import DualSolver
from ..solvers.primal import PrimalSolver
from .loop import iterate
from .monitor import GiveUp
from .prior import N_EM_STEPS, Prior
from .screening import first_candidates
from .working_set import free_unpenalized, update_sites

_N_EM_STEPS_IN_ROWS = 10  # There the cavities are weak and correlated, and more would overshoot.
# An LD score beyond that of neighbours at 0.9. Enough rows can tell such columns apart, as in
# spectra, but conjugate gradients are slow to.
_NEAR_COPIES = 10.0
# Rows that carry a column, on average. Blocks take each row's part in a column as small.
_MIN_CARRIERS = 10.0
_MAX_GRAM_SIDE = 5000  # For those two. With its factors it takes 300 MB in float32.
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


def dense_run(problem: Problem, route: Route, give_up: GiveUp | None = None) -> Run:
    """On every column, from ridge regression."""
    working = problem.least_squares()
    solver = _dense_solver(problem, route)
    ridge = solver.tune(working, problem.likelihood.observations)
    features = solver.columns.features
    variances = np.full(len(features), ridge.effect_var)
    n_em_steps = N_EM_STEPS
    if isinstance(solver, DualSolver):
        working_set = WorkingSet(features, Sites(variances, ridge.effect_var), np.zeros(N_BINS))
        n_em_steps = _N_EM_STEPS_IN_ROWS
    else:
        means = np.zeros(len(features) if isinstance(solver, BlockSolver) else 0)
        working_set = WorkingSet(features, Sites(variances, 0.0, means), np.zeros(0))
    working = working._replace(noise_var=ridge.noise_var)
    state = EPState.first(problem, solver, free_unpenalized(problem, working_set), working)
    return iterate(problem, state, Prior.around(ridge.effect_var, n_em_steps), give_up)


def kept_run(problem: Problem) -> Run:
    """On the unpenalised columns alone."""
    features = problem.unpenalized
    working_set = WorkingSet(features, Sites(np.zeros(len(features)), 0.0), np.zeros(0))
    solver = PrimalSolver(select_columns(problem.Z, features, problem.cached))
    working_set = free_unpenalized(problem, working_set)
    state = EPState.first(problem, solver, working_set, problem.least_squares())
    return iterate(problem, state, Prior.at_zero())


def _dense_solver(problem: Problem, route: Route) -> Solver:
    if route == "columns":
        return _primal_solver(problem)
    Z = problem.Z
    if problem.column_sds is None:
        # A column that a few rows carry would take a wide prior from its small deviation, and
        # then throw a new row far out. The rows are too few here to correct that.
        Z = Z.with_short_tails(_TAIL_FENCE)
    if route == "blocks":
        solver = BlockSolver(Z, problem.likelihood.observations.n_effective)
        if min(Z.shape) > _MAX_GRAM_SIDE or _suits_blocks(problem, solver):
            return solver
        if Z.shape[1] <= Z.shape[0]:
            return _primal_solver(problem)
    # Only unpenalised columns start with a site of their own.
    unpenalized = False if problem.constraints is None else problem.constraints.unpenalized
    return DualSolver(cache_columns(Z, np.flatnonzero(Z.scale * unpenalized)))


def _suits_blocks(problem: Problem, solver: BlockSolver) -> bool:
    """Whether they would predict as well as a Gram matrix."""
    n, p = problem.Z.shape
    # With short tails, a flag has the square of the fence for each row that carries it.
    carriers = solver.total_var / problem.n_varying * n / _TAIL_FENCE**2
    if p <= n:
        return carriers >= _MIN_CARRIERS and solver.ld_score <= _NEAR_COPIES
    return carriers >= _MIN_CARRIERS or problem.has_signs


def _primal_solver(problem: Problem) -> Solver:
    Z = problem.Z
    if problem.cached is not None and problem.n_varying == Z.shape[1]:
        return PrimalSolver(problem.cached)
    return PrimalSolver(select_columns(Z, np.flatnonzero(Z.scale), problem.cached))
