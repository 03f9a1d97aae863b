"""The loop in one compiled call: on small data, Python would take longer than the arithmetic."""

import numpy as np

from ...kernels.ep.loop import History, run_loop
from ...kernels.ep.progress import START
from ..problem import Problem
from ..records import ColumnCavities, EPState, HeldOutErrors, Iterate, Iteration, Run
from ..solvers.columns import CachedColumns
from ..solvers.primal import PrimalSolver
from .monitor import stopping_rule
from .prior import MIXTURE_VARS, Prior

_MAX_ROWS = 4096  # It sets aside room for the most iterations: 8 MB on so many.


def small_cache(problem: Problem, state: EPState) -> CachedColumns | None:
    """All the columns, if the compiled loop can make this run."""
    is_plain = problem.folds is None and problem.constraints is None and not problem.has_copies
    is_small = state.working_set.route == "columns" and len(problem.y) <= _MAX_ROWS
    if is_plain and is_small and problem.likelihood.has_compiled_loop:
        return state.solver.small_cache if isinstance(state.solver, PrimalSolver) else None
    return None


def iterate_compiled(problem: Problem, state: EPState, prior: Prior, cache: CachedColumns) -> Run:
    rule = stopping_rule(problem, "columns")
    history = _empty_history(rule.max_iterations, len(problem.y), len(cache.features))
    progress, best = run_loop(
        problem.likelihood.observations,
        problem.likelihood.settings,
        cache.Zt,
        cache.cache_idx,
        state.working,
        state.working_set.sites.variances,
        MIXTURE_VARS,
        prior.mixture_weights.copy(),
        prior.n_em_steps,
        rule,
        START,
        history,
    )
    iterates = [
        Iterate(
            Z=problem.Z,
            features=cache.features,
            coefs=history.coefs[k],
            dual=None,
            intercept=history.intercept.item(k),
            held_out_index=history.held_out_index[k],
            one_minus_leverage=history.one_minus_leverage[k],
            index_error_vars=history.index_error_vars[k],
            loss=history.loss.item(k),
        )
        for k in range(progress.n_iterates)
    ]
    working_set = state.working_set.with_site_vars(best.site_vars)
    iteration = Iteration(
        EPState(state.solver, working_set, best.working, 0.0),
        best.posterior,
        ColumnCavities(working_set, best.cavity),
        best.tilted,
    )
    return Run(
        route="columns",
        iterates=iterates,
        stop=progress.best,
        converged=progress.converged,
        errors=HeldOutErrors(best.line_errors, best.spline_errors),
        best_iteration=iteration,
        full_iteration=iteration,
        stationary=progress.stationary,
    )


def _empty_history(length: int, n: int, p: int) -> History:
    return History(
        coefs=np.empty((length, p)),
        intercept=np.empty(length),
        held_out_index=np.empty((length, n)),
        one_minus_leverage=np.empty((length, n)),
        index_error_vars=np.empty((length, n)),
        loss=np.empty(length),
    )
