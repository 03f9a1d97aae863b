"""A fit that folds validate: a start and its stop, and for matrices a refinement and a choice."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._refine.rank import refine_rank
from .._start.least_squares import folds_disagree, matrix_starts, vector_starts
from .._start.problem import Directions, Problem, Start
from .._start.stein import stein_starts
from .._start.stopping import shows_signal
from .._support.progress import stage
from ..designs import bind
from .candidates import Candidate, box, cross_fitted_spline, line, spline
from .plan import Given, Model, Plan, empty_path
from .wild_rows import wild_in_index, wild_in_x, without_rows

_BLEND_DEVIANCE = 10  # A start that is worse than the best by this has 1/e of its weight.
_NOT_CONVERGED = "The refinement did not converge. Its last iterate predicted best and was kept."


class _Opening(NamedTuple):
    """The first stage of a fit."""

    starts: list[Start]
    simplest: Start
    chosen: Start
    candidate: Candidate
    has_signal: bool


def fit_with_folds(given: Given, plan: Plan) -> Model:
    problem = given.problem()
    if problem.response.scale == 0:
        return _constant_model(problem, plan)
    n_rows = problem.data.shape[0]
    with stage("descending"):
        if plan.design is None:
            problem = without_rows(problem, wild_in_x(problem))
        opening = _open(problem, plan)
        if plan.design is not None and plan.tuning.standardize:
            tame = without_rows(problem, wild_in_index(opening.candidate.indexes))
            if tame is not problem:
                problem, opening = tame, _open(tame, plan)
    starts, simplest, start, best, has_signal = opening
    path = start.path | {"runs": _summarize(starts), "n_wild_rows": n_rows - problem.data.shape[0]}
    if not has_signal:
        return _mean_model(problem, path)
    tried = {"start": start.loss}
    with stage("refining"):
        if plan.refine:
            candidates = [best]
            if plan.design is None and (start is not simplest or folds_disagree(problem, start)):
                candidates += _blend(problem, starts)
            best, tried = _refine(problem, plan, candidates, simplest)
    with stage("fitting the link"):
        directions, response = best.directions, problem.response
        coef = directions.refit_on_all(problem.data.shape[1]) / best.lengths[-1] + 0.0  # No -0.0.
        link = best.link(-1)
        link = link.function if problem.link else link.in_units(response.center, response.scale)
    path |= {"candidates": tried, "chosen": best.name}
    return Model(coef, link, directions.symmetric, path, tuple(problem.unconverged))


def _open(problem: Problem, plan: Plan) -> _Opening:
    starts, simplest = _find_starts(problem, plan)
    start = _choose_start(starts, problem.folds.n_effective)
    fit_link = line if plan.design is None else partial(box, literal=not plan.tuning.standardize)
    candidate = Candidate.of("start", problem, start.directions, fit_link)
    found = bool(start.directions.coefs[-1].any()) and shows_signal(problem, candidate.indexes)
    return _Opening(starts, simplest, start, candidate, found)


def _find_starts(problem: Problem, plan: Plan) -> tuple[list[Start], Start]:
    """The starts to choose from, and the simplest, which is the one to refine."""
    if plan.design is not None:
        starts = stein_starts(problem, plan.design, plan.tuning, plan.symmetries)
        return starts, _choose_start(starts, problem.folds.n_effective)
    if plan.symmetries:
        return matrix_starts(problem, plan.tuning, plan.symmetries)
    return (starts := vector_starts(problem, plan.tuning)), starts[0]


def _choose_start(starts: list[Start], n_rows: float) -> Start:
    """The least loss, or a simpler start (they come first) that is within a parameter of it."""
    least = min(start.loss for start in starts)
    return next(start for start in starts if start.loss <= least * (1 + 1 / n_rows))


def _summarize(starts: list[Start]) -> list[dict[str, Any]]:
    return [
        {name: value for name, value in start.path.items() if name not in ("coefs", "columns")}
        | {"symmetric": start.directions.symmetric}
        for start in starts
    ]


def _blend(problem: Problem, starts: list[Start]) -> list[Candidate]:
    """The weighted mean of the starts that predict about as well as the best, if there are any.

    Between those, cross-validation chooses mostly by luck, and their mean tends to beat each.
    """
    losses = np.array([start.loss for start in starts])
    weights = np.exp(-problem.folds.n_effective * np.log(losses / losses.min()) / _BLEND_DEVIANCE)
    close = np.flatnonzero(weights > 0.1)
    # A mean of low-rank matrices alone would give up the rank, and gain little.
    if len(close) < 2 or all(starts[k].path["method"] == "sensing" for k in close):
        return []
    coefs = sum(weights[k] / weights[close].sum() * starts[k].directions.coefs for k in close)
    return [Candidate.of("blend", problem, Directions(coefs), line)]


def _refine(
    problem: Problem, plan: Plan, candidates: list[Candidate], simplest: Start
) -> tuple[Candidate, dict[str, float]]:
    """Try a smooth link on the last candidate, and the refinement. Return the best, and losses."""
    best = candidates[-1]
    # Where a dense fit won, effects are weak and spread out, and pruning has to prove itself.
    margin = 0.0 if best.directions is simplest.directions else 1.5
    result = refine_rank(problem, simplest.directions)
    refined = result and Candidate.of("refined", problem, result[0], spline)
    # A spline cannot gain so much on the box kernel as to catch up with a far better direction.
    outclassed = plan.design is not None and refined and refined.loss < best.loss / 3
    if problem.link is None and not outclassed:
        fit_link = cross_fitted_spline if plan.design is None else spline
        candidates.append(linked := replace(best, name=f"{best.name} with link", fit_link=fit_link))
        if linked.beats(best, 1.0 if plan.design is None else 0.0):
            best = linked
    if result and refined:
        candidates.append(refined)
        if plan.refine is True or refined.beats(best, margin):
            best = refined
            if not result[1]:
                problem.unconverged.append(_NOT_CONVERGED)
    return best, {candidate.name: candidate.loss for candidate in candidates}


def _constant_model(problem: Problem, plan: Plan) -> Model:
    """For a constant y. X is checked all the same: a NaN is an error whatever y is."""
    data, ones = problem.data, problem.folds.weights[None]
    if plan.design is None:
        data.sums(ones)
    else:
        bind(plan.design, data.sample_shape).sums(data, ones)
    return _mean_model(problem, empty_path())


def _mean_model(problem: Problem, path: dict[str, Any]) -> Model:
    response = problem.response
    mean = response.center + response.scale * float(problem.folds.weights @ response.values)
    model = Model.of_mean(problem.data.shape[1], mean, path)
    return model._replace(unconverged=tuple(problem.unconverged))
