"""The default for vectors: a moment, the iteration from it, a blend of its states, and the link."""

from functools import partial
from typing import Any

import numpy as np

from .._refine.blend import conclude, leader
from .._refine.finish import finish, under_known_link
from .._refine.repeats import merge_repeats
from .._refine.sample import Sample
from .._refine.search import search
from .._refine.signal import shows_signal
from .._refine.states import Run
from .._refine.wild import wild_rows
from .._start.folds import Folds
from .._start.problem import largest
from .._start.stein import stein_moment
from .._support.checks import is_auto
from .._support.progress import progress_bar, stage
from .._support.types import Array
from .plan import Given, Model, Plan, empty_path
from .with_folds import fit_with_folds

_SHOWN = 100  # Columns whose paths are kept for a plot.
_UNSETTLED = "The iteration did not settle. Its best held-out state was kept."
# The settings of a descent that `path_` names. They are NaN where none was run.
_FLOW_SETTINGS = ("init_scale",)
_STEIN_SETTINGS = "init_scale", "step_size", "step_decay", "threshold", "tau"


def fit_without_folds(given: Given, plan: Plan) -> Model:
    with stage("starting"):
        opening = _described_start(given, plan)
    if opening is not None and not opening.coef.any():
        return opening
    with stage("iterating"):
        wild: list[int] = []
        while True:
            given, sample = _sample(given)
            start, settings = _start(sample, plan, opening)
            runs = search(sample, start, partial(_split, given, sample))
            if not (runs and _can_spare(given, dropped := wild_rows(sample, given.y, runs))):
                break
            wild += given.rows[dropped].tolist()
            given = given.under(given.weights * ~dropped)
    with stage("fitting the link"):
        model = _model(sample, runs, plan, given.link, opening)
    if model is opening:
        return model
    path = settings | model.path | {"n_wild_rows": len(wild)}
    return model._replace(path=path, wild_rows=tuple(sorted(wild)))


def _described_start(given: Given, plan: Plan) -> Model | None:
    """The paper's estimator or the flow, if a user has set any of its steps."""
    tuning = plan.tuning
    steps = tuning.n_steps, tuning.init_scale, tuning.threshold, tuning.step_size, tuning.step_decay
    if all(map(is_auto, steps)) and tuning.standardize:
        return None
    with progress_bar(False, 0):
        return fit_with_folds(given, plan._replace(refine=False))


def _sample(given: Given) -> tuple[Given, Sample]:
    """With each row's copies merged into its weight."""
    sample = Sample.of(given.data, given.y, given.weights, given.splits, given.groups)
    if given.splits is not None or (weights := merge_repeats(sample, given.weights)) is None:
        return given, sample
    given = given.under(weights)
    return given, Sample.of(given.data, given.y, given.weights, None, None)


def _start(sample: Sample, plan: Plan, opening: Model | None) -> tuple[Array, dict[str, Any]]:
    """What ranks the columns at first, if not their covariances with y; and its settings."""
    names = _FLOW_SETTINGS if plan.design is None else _STEIN_SETTINGS
    if opening is not None:
        start = opening.coef / np.where(sample.table.scale, sample.table.scale, np.inf)
        return start, {name: opening.path[name] for name in names}
    settings: dict[str, Any] = dict.fromkeys(names, np.nan)
    if plan.design is None:
        return None, settings
    start, tau = stein_moment(sample.table.data, sample.y, sample.weights, plan.design, plan.tuning)
    return start, settings | {"tau": tau}


def _split(given: Given, sample: Sample) -> Folds:
    return given.splits or given.deal(sample.y, sample.weights)


def _can_spare(given: Given, rows: Array) -> bool:
    return bool(rows.any() and (given.splits is None or given.splits.usable_on(~rows).any()))


def _model(sample: Sample, runs: list[Run], plan: Plan, known: Any, opening: Model | None) -> Model:
    p = sample.table.shape[1]
    if not runs:
        return Model.of_mean(
            p, sample.center, empty_path("propagation" if sample.scale else "none")
        )
    fit = finish(sample, conclude(sample, runs, sparse=plan.refine is True))
    path = _path(runs, leader(sample, runs), fit.coef)
    first = float(path["losses"][0])
    if opening is not None:
        first, path["runs"] = (
            opening.path["candidates"]["start"],
            opening.path["runs"] + path["runs"],
        )
        if not fit.coef.any() or (plan.refine is not True and first < fit.loss):
            return opening
    elif not (fit.coef.any() and shows_signal(sample, runs)):
        return Model.of_mean(p, sample.center, path)
    path |= {"candidates": {"start": first, "refined": fit.loss}, "chosen": "refined"}
    coef = fit.coef if known is None else under_known_link(sample, fit, known)
    return Model(coef, known or fit.link, False, path, () if path["converged"] else (_UNSETTLED,))


def _record(run: Run) -> dict[str, Any]:
    return {
        "method": "propagation",
        "route": run.route,
        "checkpoints": np.arange(1, len(run.states) + 1),
        "losses": np.array([state.loss for state in run.states]),
        "stop": run.stop,
        "converged": run.converged,
    }


def _path(runs: list[Run], first: Run, coef: Array) -> dict[str, Any]:
    """The record of the leading run, with the paths of the columns that end up largest."""
    support = coef.nonzero()[0]
    shown = support[largest(np.abs(coef[support]), _SHOWN)]
    records = [_record(run) | {"init_scale": np.nan, "symmetric": False} for run in runs]
    return _record(first) | {"coefs": first.paths(shown), "columns": shown, "runs": records}
