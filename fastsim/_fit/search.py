"""Which runs a fit makes, and the rule for when it predicts the mean instead."""

import math
from typing import NamedTuple

from .._claims.signal.assess import LEVEL, Signal
from .._support.types import Floats
from ..kernels.settings import FREE_RUN
from .course import Run, run
from .even.search import search_even
from .problem import Problem
from .solvers.choice import choose_solver
from .solvers.gram import GramSolver
from .step import first_working, may_turn


class SearchOptions(NamedTuple):
    ranking: Floats | None  # The columns' initial ranking, or None to use covariances with y.
    simple: bool  # Whether the result must be sparse, or of low rank.
    even: bool  # Whether the link is known to have no trend.
    described: bool  # Whether a user has set up the early-stopped start, which is always refined.


class Found(NamedTuple):
    runs: list[Run]  # All that were made.
    leader: Run
    has_signal: bool
    has_only_kept: bool = False  # Whether only the unpenalised columns have shown a signal.


def pays_for_a_run(signal: Signal, shape: tuple[int, int]) -> bool:
    """Whether to run: the p-value is significant, or times the entries of X is under FREE_RUN."""
    least = min(signal.pvalue, signal.if_equal_noise, signal.rough)
    return least < LEVEL or least * math.prod(shape) < FREE_RUN


def first_run(problem: Problem, options: SearchOptions) -> Run:
    return run(problem, choose_solver(problem, options.ranking), first_working(problem))


def run_on_kept(problem: Problem) -> Run:
    return run(problem, GramSolver(problem, problem.columns(problem.kept)), first_working(problem))


def shows_signal(problem: Problem, found: Run, null: Run | None = None) -> bool:
    """Whether the test of signal passes, or its held-out loss clearly beats the null model's."""
    is_vouched = problem.look.signal.passes and not found.link_turns
    return is_vouched or found.gains_clearly(problem, null)


def find_vector(problem: Problem, options: SearchOptions) -> Found | None:
    """Search for a sparse vector. None if the signal is too weak to justify a run."""
    null = None
    if len(problem.kept) and not problem.look.signal.passes:
        null = run_on_kept(problem)
    if options.even:
        runs = search_even(problem, None, True)
        if not any(each.gains_clearly(problem, null) for each in runs):
            runs.append(first_run(problem, options))
        return choose(problem, runs, null)
    runs = [first_run(problem, options)] if options.described or _is_due(problem, null) else []
    if may_turn(problem):
        runs += search_even(problem, runs[0] if runs else null, False)
    return choose(problem, runs, null)


def _is_due(problem: Problem, null: Run | None) -> bool:
    """Whether to run. The signal test ignores column groups, strata and a nonlinear null fit."""
    if problem.largest_group > 1 or problem.likelihood.has_strata:
        return True
    if null is not None and null.best.link.curve.is_bent:
        return True
    return pays_for_a_run(problem.look.signal, problem.Z.shape)


def choose(problem: Problem, runs: list[Run], null: Run | None = None) -> Found | None:
    """The best run that shows a signal. One with a nonmonotone link must clearly beat the rest."""
    leader = None
    for each in runs:
        if shows_signal(problem, each, null) and (
            leader is None or each.gains_clearly(problem, leader)
        ):
            leader = each
    if leader is not None:
        return Found(runs, leader, True)
    if null is not None:
        return Found([null, *runs], null, True, has_only_kept=True)
    return Found(runs, min(runs, key=lambda each: each.link_turns), False) if runs else None
