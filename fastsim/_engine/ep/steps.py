"""The steps of an iteration that need more than their kernel: signs, folds and constraints."""

import math

import numpy as np

from ..._start.folds import Folds
from ..._support.types import Floats
from ...kernels.ep import cavity as cavity_kernels
from ...kernels.ep import leave_one_out as held_out_kernels
from ...kernels.ep.mixture import SURE_CHI2
from ...kernels.ep.sites import MIN_MEAN_RATIO, selection_cost
from ...kernels.records import MIN_SHARE, TINY, Cavity, HeldOut, LinkFit, Posterior, Sites, Tilted
from ..problem import Problem
from ..records import ColumnCavities, EPState, WorkingSet
from ..solvers.base import CHEAP_WORK
from ..solvers.blocks import BlockSolver
from ..solvers.choice import solver_for
from ..solvers.dual import DualSolver

_TRACE = 0.25  # The deviance that setting negative effects to zero may cost.
_NARROWING = 0.03  # The factor on such a column's site each time, at most. Tuned.
_MAX_NARROWINGS = 10  # They take a site below float64's rounding.
_MAX_DRIFT = 0.1  # Of the weights, before their Gram matrix is made again. Tuned.
_NO_FOLDS = np.zeros(0)


def solve(problem: Problem, state: EPState) -> tuple[EPState, Posterior]:
    """The posterior under the sites.

    Where an effect is negative and must not be, its site is narrowed until only a trace is left.
    """
    posterior = _posterior(problem, state)
    if problem.constraints is None:
        return state, posterior
    positive = problem.constraints.positive[state.working_set.features]
    for _ in range(_MAX_NARROWINGS):
        wrong = positive & (posterior.mean < 0)
        negative = posterior.mean[wrong]
        if negative @ negative * problem.n_rows < _TRACE * posterior.noise_var:
            break
        odds = posterior.one_minus_gamma / np.maximum(posterior.gamma, MIN_SHARE)
        factors = np.where(wrong, np.minimum(MIN_MEAN_RATIO * odds, _NARROWING), 1)
        variances, _, means = state.working_set.sites
        sites = Sites(variances * factors, 0.0, means * factors if len(means) else means)
        state = state._replace(working_set=state.working_set._replace(sites=sites))
        posterior = _posterior(problem, state)
    return state, posterior


def _posterior(problem: Problem, state: EPState) -> Posterior:
    """A row that stands for several shares its leverage among them."""
    posterior = state.solver.solve(state.working, state.working_set.sites)
    if not problem.has_copies:
        return posterior
    leverage = (1 - posterior.one_minus_leverage) / problem.likelihood.observations.copies
    return posterior._replace(one_minus_leverage=np.maximum(1 - leverage, MIN_SHARE))


def find_cavities(
    problem: Problem, state: EPState, posterior: Posterior, search_df: float
) -> ColumnCavities:
    """See `kernels.ep.cavity.cavities`. With groups, each z is over its design effect's root."""
    working_set = state.working_set
    cavity = cavity_kernels.cavities(
        problem.likelihood.observations,
        state.working,
        posterior,
        working_set.sites,
        working_set.histogram,
        search_df,
    )
    if problem.clusters is not None:
        effects = problem.clusters.design_effects(state.error_inflation, working_set.features)
        cavity.z[: len(effects)] /= np.sqrt(effects)
    return ColumnCavities(working_set, cavity)


def max_effect_var(problem: Problem, state: EPState, posterior: Posterior, cavity: Cavity) -> float:
    """The largest variance that the prior may have: the response's less the noise's, per column.

    Effects that cancel each other can be larger, and the posterior means then show it.

    EM takes the cavities as independent, and so counts an effect again in each column that goes
    with it. Sites with means would swing ever wider. The others are damped, and need no bound.

    A sure effect counts only up to `SURE_CHI2`, or its size would leave the rest no real bound.
    """
    if not isinstance(state.solver, BlockSolver):
        return math.inf
    working, features = state.working, state.working_set.features
    is_sure = posterior.mean**2 * cavity.precision > SURE_CHI2
    counted = is_sure
    if (constraints := problem.constraints_on(features)) is not None:
        counted = is_sure & ~constraints.unpenalized
        is_sure = is_sure | constraints.unpenalized
    (sure_part,) = state.solver.columns.Z.product(posterior.mean[None, is_sure], features[is_sure])
    variance = float(working.weights @ (working.response - sure_part) ** 2) / problem.n_rows
    explained = variance - cavity.dispersion_ratio * posterior.noise_var
    others = posterior.mean[~is_sure]
    of_others = max(explained / state.solver.total_var, float(others @ others) / len(features))
    return max(of_others, TINY) + float(counted.mean() * SURE_CHI2 / cavity.precision.max())


def cost_of_selection(
    problem: Problem, state: EPState, cavity: Cavity, tilted: Tilted
) -> tuple[float, float]:
    """The selection penalty, and the degrees of freedom of the search.

    Naming k columns among p costs k log(p / k) nats, as in the extended BIC (Chen and Chen, 2008).
    Here k is the effective number of `selection_cost`. Unpenalised columns were not chosen. A group
    is named once, but the best of many idle groups fits more noise than the best idle column.
    A run on all columns names none, and has no penalty. Sites with means cost neither: see
    `match_moments`.
    """
    working_set = state.working_set
    sites = working_set.sites
    if len(sites.means):
        return 0.0, 0.0
    group_size = 1.0
    constraints = problem.constraints_on(working_set.features)
    if constraints is not None and len(working_set.features):
        variances = np.where(constraints.unpenalized, sites.shared_var, sites.variances)
        sites = Sites(variances, sites.shared_var)
        group_size = float(constraints.group_sizes.mean())
    n_selected, search_df = selection_cost(sites, cavity, tilted)
    if problem.clusters is not None and search_df:  # Each column has fitted noise of its own size.
        effects = problem.clusters.design_effects(state.error_inflation, working_set.features)
        search_df *= float(
            np.average(effects, weights=tilted.mean_ratio[: len(effects)] + MIN_SHARE)
        )
    if not n_selected or working_set.route == "columns":
        return 0.0, search_df
    each = max(math.log(problem.n_varying / n_selected), 0.0)
    return n_selected * (each + math.sqrt((group_size - 1) * each)) / group_size, search_df


def hold_out(problem: Problem, state: EPState, posterior: Posterior, search_df: float) -> HeldOut:
    """By `kernels.ep.leave_one_out.leave_one_out`, or by a user's folds."""
    fold_errors = _NO_FOLDS if problem.folds is None else _errors_on_folds(state, problem.folds)
    observations = problem.likelihood.observations
    held_out = held_out_kernels.leave_one_out(
        observations, state.working, posterior, search_df, fold_errors
    )
    if problem.clusters is None:
        return held_out
    errors = state.working.response - held_out.values
    effect = problem.clusters.design_effect_of(held_out.values, state.working.weights, errors)
    return held_out._replace(error_vars=effect * held_out.error_vars, design_effect=effect)


def _errors_on_folds(state: EPState, folds: Folds) -> Floats:
    """Each row's mean error over the splits that test it, or NaN."""
    working = state.working
    errors = np.zeros(len(working.response))
    for train, test in zip(folds.train, folds.test):
        counts = train / folds.weights
        weights = working.weights * counts / counts.max()
        shift = weights @ working.response / weights.sum()  # The intercept stays as it is.
        residual = state.solver.residual(working._replace(weights=weights), state.working_set.sites)
        errors += test * (residual + shift)
    tested = folds.test.sum(axis=0)
    return errors / np.where(tested > 0, tested, np.nan)


def next_state(
    problem: Problem,
    state: EPState,
    working_set: WorkingSet,
    posterior: Posterior,
    held_out: HeldOut,
    link: LinkFit,
) -> EPState:
    """With the likelihood's next working response. A costly Gram matrix serves while it can."""
    solver = state.solver
    max_drift = _MAX_DRIFT if solver.work > CHEAP_WORK else 0.0
    if working_set.features is not state.working_set.features:
        if working_set.route == "rows" and isinstance(solver, DualSolver):
            solver = solver.on(working_set.features)
        else:
            solver = solver_for(problem.Z, working_set.features, solver.columns)
        max_drift = 0.0
    working = problem.likelihood.working_response(
        held_out.values, link, posterior.one_minus_leverage, state.working, max_drift
    )
    inflation = 0.0
    if problem.clusters is not None:
        inflation = problem.error_inflation(working, state.working.response - held_out.values)
    return EPState(solver, working_set, working, inflation)
