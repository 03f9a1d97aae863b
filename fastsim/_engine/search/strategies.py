"""The search for a vector: a short list of strategies, each run if its rule gives a reason."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._support.types import Ints
from ..ep.starts import dense_run, sparse_run
from ..problem import Problem
from ..records import Iterate, Run
from . import rules
from .diffuse import excess_marginal_r2, leaves_diffuse_signal, weak_r2
from .result import Reasons, SearchOptions
from .rules import Facts, WorkingSetFacts

_N_TRIAL_ITERATES = 3  # Among near copies, a working set is judged after so many,
_MAX_PENALTY_SHARE = 0.25  # and is lost if its penalty exceeds this share of what the rows tell.
_SAME_LOSS = 1.02  # The share by which a run in the rows flatters itself, at the least. Tuned.


class Standing(NamedTuple):
    """Where the search stands."""

    facts: Facts
    runs: list[Run]  # Those that are still in the running.


class Strategy(NamedTuple):
    name: str
    rule: Callable[[Facts], str | None]
    run: Callable[[Problem, SearchOptions, Standing], Standing]


def search(problem: Problem, options: SearchOptions) -> tuple[list[Run], Reasons]:
    """The runs whose iterates are worth averaging, and why each strategy ran."""
    standing = Standing(_first_facts(problem), [])
    reasons = {}
    for strategy in STRATEGIES:
        if reason := strategy.rule(standing.facts):
            standing = strategy.run(problem, options, standing)
            reasons[strategy.name] = reason
    return standing.runs, reasons


def _first_facts(problem: Problem) -> Facts:
    n, p = problem.n_rows, problem.Z.shape[1]
    if rules.is_small(n, p):
        return Facts(n, p)
    median_chi2 = float(np.median(problem.marginal_z**2)) if p <= n else 0.0
    route = rules.dense_route(n, p, problem.Z.shape[0])
    return Facts(
        n=n,
        p=p,
        has_signs=problem.has_signs,
        dense_route=route,
        median_chi2=median_chi2,
        excess_marginal_r2=excess_marginal_r2(problem),
        weak_r2=weak_r2(problem) if route == "blocks" else 0.0,
    )


def _all_columns(problem: Problem, _: SearchOptions, standing: Standing) -> Standing:
    return Standing(standing.facts, [dense_run(problem, standing.facts.dense_route)])


def _working_set(problem: Problem, options: SearchOptions, standing: Standing) -> Standing:
    has_near_copies = standing.facts.excess_marginal_r2 > rules.STRONGLY_CORRELATED
    give_up = partial(_is_lost, problem) if has_near_copies else None
    run = sparse_run(problem, options.ranking, give_up)
    gain = problem.null_deviance() - problem.n_effective * math.log(run.best.loss)
    of_best_column = float(np.max(problem.marginal_z**2))
    is_evident = gain > 2 * run.best.selection_penalty or of_best_column > gain / 2
    found = WorkingSetFacts(run.best.loss, leaves_diffuse_signal(problem, run), is_evident)
    return Standing(standing.facts._replace(working_set=found), [run])


def _is_lost(problem: Problem, iterates: list[Iterate]) -> bool:
    """Among many near copies, a set that costs much to name is one explanation of many.

    A search for the best of them would only fit the noise.
    """
    last = iterates[-1]
    information = problem.n_effective * max(-math.log(last.loss), 1)
    return (
        len(iterates) >= _N_TRIAL_ITERATES
        and last.selection_penalty > _MAX_PENALTY_SHARE * information
    )


def _ridge_challenge(problem: Problem, _: SearchOptions, standing: Standing) -> Standing:
    """A run on all columns, which ends at once if the working set has left ridge far behind."""
    (sparse,) = standing.runs
    facts = standing.facts
    assert facts.working_set is not None
    give_up = None
    if not facts.working_set.leaves_diffuse_signal:
        give_up = partial(_outclasses_ridge, problem, sparse)
    dense = dense_run(problem, facts.dense_route, give_up)
    if give_up and give_up(dense.iterates):
        return standing
    if dense.route == "rows" and dense.best.outclasses(problem, dense.iterates[0]):
        facts = facts._replace(n_found_in_rows=len(_probable_features(dense)))
    return Standing(facts, [sparse, dense])


def _outclasses_ridge(problem: Problem, sparse: Run, dense: list[Iterate]) -> bool:
    return sparse.best.outclasses(problem, dense[0])


def _probable_features(run: Run) -> Ints:
    assert run.best_iteration is not None
    return run.best.features[run.best_iteration.is_probable]


def _second_working_set(problem: Problem, _: SearchOptions, standing: Standing) -> Standing:
    """From the columns that a run in the rows brought out. It replaces all, if it does as well.

    Correlated columns can hide those from the moment, and that route sheds the others slowly.
    """
    dense = standing.runs[-1]
    ranking = np.zeros(standing.facts.p)
    ranking[_probable_features(dense)] = 1
    again = sparse_run(problem, ranking, screen_first=True)
    is_as_good = again.best.loss < _SAME_LOSS * dense.best.loss
    settles_it = is_as_good and _outclasses_ridge(problem, again, dense.iterates)
    if settles_it and not leaves_diffuse_signal(problem, again):
        return Standing(standing.facts, [again])
    return standing


STRATEGIES = (
    Strategy("all columns", rules.all_columns, _all_columns),
    Strategy("working set", rules.working_set, _working_set),
    Strategy("ridge challenge", rules.ridge_challenge, _ridge_challenge),
    Strategy("second working set", rules.second_working_set, _second_working_set),
)
