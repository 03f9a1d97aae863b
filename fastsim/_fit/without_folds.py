"""The default for vectors: a moment, the iteration from it, a blend of its states, and the link."""

from functools import partial
from typing import Any

import numpy as np

from .._refine.blend import conclude, leader
from .._refine.columns import Held, hold
from .._refine.finish import finish, under_known_link
from .._refine.sample import Sample
from .._refine.search import search
from .._refine.signal import shows_signal
from .._refine.states import Run
from .._start.records import N_SHOWN, Trace
from .._start.stein import stein_moment
from .._support.checks import is_auto
from .._support.ranking import largest
from .._support.types import Array
from .doubts import N_INSPECTED, missed_product
from .plan import Case, Draft, Plan
from .report import Model, Report
from .with_folds import draft_with_folds

_UNSETTLED = "The iteration did not settle. Its best held-out state was kept."
# The settings of a descent that `path_` names. They are NaN where none was run.
_FLOW_SETTINGS = ("init_scale",)
_STEIN_SETTINGS = "init_scale", "step_size", "step_decay", "threshold", "tau"


def draft_without_folds(case: Case, plan: Plan) -> Draft:
    given, opening = case.given, None
    if _describes_a_start(plan):
        described = draft_with_folds(case, plan._replace(refine=False))
        if not described.has_signal:
            return described
        opening = described.finish()
    columns = given.data, case.probes, case.block
    sample = Sample.of(*columns, case.response, given.weights, given.splits, given.groups)
    start, settings = _start(sample, plan, opening)
    if not (runs := search(sample, start, given.folds)):
        report = Report.of_nothing("propagation" if sample.scale else "none")
        report = report._replace(trace=report.trace._replace(settings=settings))
        return Draft(partial(Model.of_mean, given.data.shape[1], sample.center, report))
    found = opening is not None or shows_signal(sample, runs)
    model = partial(_model, sample, runs, plan, given.link, opening, settings, found)
    return Draft(model, leader(sample, runs).errors, found, sample.table.lopsided)


def _describes_a_start(plan: Plan) -> bool:
    """Whether a user has set any step of the paper's estimator or the flow."""
    tuning = plan.tuning
    steps = tuning.n_steps, tuning.init_scale, tuning.threshold, tuning.step_size, tuning.step_decay
    return not (all(map(is_auto, steps)) and tuning.standardize)


def _start(sample: Sample, plan: Plan, opening: Model | None) -> tuple[Array, dict[str, Any]]:
    """What ranks the columns at first, if not their covariances with y; and its settings."""
    if opening is not None:
        start = opening.coef / np.where(sample.table.scale, sample.table.scale, np.inf)
        return start, opening.report.trace.settings
    if plan.design is None:
        return None, dict.fromkeys(_FLOW_SETTINGS, np.nan)
    start, tau = stein_moment(sample.table.data, sample.y, sample.weights, plan.design, plan.tuning)
    return start, dict.fromkeys(_STEIN_SETTINGS, np.nan) | {"tau": tau}


def _model(
    sample: Sample, runs: list[Run], plan: Plan, known: Any, opening: Model | None,
    settings: dict[str, Any], found: bool,
) -> Model:  # fmt: skip
    fit, first = finish(sample, conclude(sample, runs, plan.refine is True)), leader(sample, runs)
    support = fit.coef.nonzero()[0]
    shown = support[largest(np.abs(fit.coef[support]), N_SHOWN)]
    trace = _trace(first, settings)._replace(coefs=first.paths(shown), columns=shown)
    traces, before = [_trace(run, {"init_scale": np.nan}) for run in runs], first.states[0].loss
    if opening is not None:
        before, traces = opening.report.candidates["start"], opening.report.runs + traces
        if not len(support) or (plan.refine is not True and before < fit.loss):
            return opening
    report = Report(trace, traces, {"start": before, "refined": fit.loss}, "refined")
    if not (found and len(support)):
        return Model.of_mean(len(fit.coef), sample.center, report)
    coef = fit.coef if known is None else under_known_link(sample, fit, known)
    unconverged = () if first.converged else (_UNSETTLED,)
    return Model(coef, known or fit.link, report, False, unconverged, _doubts(sample, first))


def _trace(run: Run, settings: dict[str, Any]) -> Trace:
    losses = np.array([state.loss for state in run.states])
    settings = settings | {"route": run.route, "converged": run.converged}
    return Trace("propagation", np.arange(1, len(losses) + 1), losses, run.stop, settings)


def _doubts(sample: Sample, run: Run) -> tuple[str, ...]:
    places = largest(np.abs(run.best.coefs), N_INSPECTED)
    numbers, columns = run.best.numbers[places], run.step and run.step.route.columns
    if not isinstance(columns, Held):
        places, columns = np.arange(len(places)), hold(sample.table, numbers)
    return missed_product(columns.block, places, numbers, sample.weights, run.errors[1])
