"""One fit, for vectors and matrices alike: start, stop, refinement, and the choice of a model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._progress import stage
from ._types import Array
from .candidates import Candidate, box, cross_fitted_spline, line, spline
from .designs import bind
from .least_squares import matrix_starts, vector_starts
from .link import LinearLink
from .problem import Problem, Start, Tuning
from .refine import NOT_CONVERGED, refine_columns
from .refine_rank import refine_rank
from .stein import stein_starts
from .stopping import shows_signal

N_STAGES = 3


@dataclass(frozen=True)
class Plan:
    """Which estimator to fit."""

    design: Any
    tuning: Tuning
    refine: bool | str
    symmetries: tuple[bool, ...]  # To try. Empty for vectors.


@dataclass(frozen=True)
class Model:
    coef: Array  # Flat, and of unit norm or zero.
    link: Any
    symmetric: bool
    path: dict[str, Any]


def fit_model(problem: Problem, plan: Plan) -> Model:
    data = problem.data
    if problem.response.scale == 0:
        # X is checked all the same: a NaN is an error whatever y is.
        ones = problem.folds.weights[None]
        data.sums(ones) if plan.design is None else bind(plan.design, data.sample_shape).sums(
            data, ones
        )
        empty = {"checkpoints": np.zeros(1), "losses": np.zeros(1), "stop": 0}
        blank = {"method": "none", **empty, "coefs": np.zeros((1, 0)), "columns": np.arange(0)}
        return _mean_model(problem, blank | {"runs": []})
    with stage("descending"):
        starts, simplest = _find_starts(problem, plan)
        start = _choose_start(starts, problem.folds.n_effective)
        fit_link = line if plan.design is None else box
        best = Candidate.of("start", problem, start.directions, fit_link)
    path = start.path | {"runs": _summarize(starts)}
    if not (start.directions.coefs[-1].any() and shows_signal(problem, best.indexes)):
        return _mean_model(problem, path)
    tried = {"start": start.loss}
    with stage("refining"):
        if plan.refine:
            best, tried = _refine(problem, plan, best, simplest, start is simplest)
    with stage("fitting the link"):
        directions, response = best.directions, problem.response
        coef = np.zeros(data.shape[1])
        columns = slice(None) if directions.columns is None else directions.columns
        coef[columns] = directions.coefs[-1] / best.lengths[-1] + 0.0  # No negative zeros.
        link = best.link(-1)
        link = link.function if problem.link else link.in_units(response.center, response.scale)
    return Model(
        coef, link, directions.symmetric, path | {"candidates": tried, "chosen": best.name}
    )


def _find_starts(problem: Problem, plan: Plan) -> tuple[list[Start], Start]:
    """The starts to choose from, and the sparse or low-rank one to refine."""
    if plan.design is not None:
        starts = stein_starts(problem, plan.design, plan.tuning, plan.symmetries)
        return starts, _choose_start(starts, problem.folds.n_effective)
    if plan.symmetries:
        return matrix_starts(problem, plan.tuning, plan.symmetries)
    return vector_starts(problem, plan.tuning)


def _choose_start(starts: list[Start], n_rows: float) -> Start:
    """The least loss, or a simpler start (they come first) that is within a parameter of it."""
    least = min(start.loss for start in starts)
    return next(start for start in starts if start.loss <= least * (1 + 1 / n_rows))


def _summarize(starts: list[Start]) -> list[dict[str, Any]]:
    return [
        {name: value for name, value in path.items() if name not in ("coefs", "columns")}
        | {"symmetric": start.directions.symmetric}
        for start in starts
        for path in (start.path, *start.others)
    ]


def _refine(
    problem: Problem, plan: Plan, start: Candidate, simplest: Start, same: bool
) -> tuple[Candidate, dict[str, float]]:
    """The best of the start, the start with a smooth link, and the refinement; and their losses."""
    best, candidates = start, [start]
    result = (refine_rank if plan.symmetries else refine_columns)(problem, simplest.directions)
    if problem.link is None:
        fit_link = cross_fitted_spline if plan.design is None else spline
        candidates.append(linked := replace(start, name="start with link", fit_link=fit_link))
        if linked.beats(start, 1.0 if plan.design is None else 0.0):
            best = linked
    if result is not None:
        candidates.append(refined := Candidate.of("refined", problem, result[0], spline))
        # Where a dense fit won, effects are weak and spread out, and pruning has to prove itself.
        wanted = plan.refine is True or refined.beats(best, 0.0 if same else 1.0)
        if wanted:
            best = refined
            if not result[1]:
                problem.unconverged.append(NOT_CONVERGED)
    return best, {candidate.name: candidate.loss for candidate in candidates}


def _mean_model(problem: Problem, path: dict[str, Any]) -> Model:
    response = problem.response
    mean = response.center + response.scale * float(problem.folds.weights @ response.values)
    link = LinearLink(intercept=0.0, slope=0.0, center=mean)
    return Model(
        np.zeros(problem.data.shape[1]), link, False, path | {"candidates": {}, "chosen": "mean"}
    )
