"""The default: a moment, the iteration from it, a blend of its states, and the link."""

from functools import partial
from typing import Any

import numpy as np

from .._link.links import KnownLink
from .._refine.columns import Held, hold
from .._refine.evidence import column_evidence
from .._refine.finish import Fit, finish
from .._refine.known_link import chart_of_support, under_known_link
from .._refine.outcome import Outcome, Request
from .._refine.rank import chart_of_rank
from .._refine.sample import Sample
from .._refine.states import Run
from .._start.records import N_SHOWN, Trace
from .._start.stein import stein_moment
from .._support.checks import is_auto
from .._support.ranking import largest, nonzeros
from .._support.types import Array
from .doubts import N_INSPECTED, missed_product
from .plan import Case, Draft, Plan
from .report import Evidence, Model, Report
from .with_folds import draft_with_folds

_UNSETTLED = "The iteration did not settle. Its best held-out state was kept."
# The settings of a descent that `path_` names. They are NaN where none was run.
_FLOW_SETTINGS = ("init_scale",)
_STEIN_SETTINGS = "init_scale", "step_size", "step_decay", "threshold"
_MOST_KEPT_ROWS = 2**14  # For prediction intervals. Their coverage is then within about 0.3%.


def draft_without_folds(case: Case, plan: Plan) -> Draft:
    given, opening = case.given, None
    if describes_a_start(plan):
        if not (described := draft_with_folds(case, plan)).has_signal:
            return described
        opening = described.finish()
    rows = case.response, given.weights, given.splits, given.groups
    sample = Sample.of(given.data, case.probes, case.held, *rows, plan.likelihood, plan.hints)
    if plan.design is None and not plan.tuning.standardize:
        sample = sample.with_own_scales()
    start, settings = _start(sample, plan, opening)
    if not (sample.scale and sample.n_varying):
        report = Report.of_nothing("propagation" if sample.scale else "none", settings)
        return Draft(partial(_mean_model, sample, report, None))
    known = given.link and KnownLink(given.link, sample.center, sample.scale)
    request = Request(start, given.folds, plan.refine is True, bool(known and known.is_even()))
    outcome = plan.structure.find(sample, request)
    if opening is not None or (sample.hints and sample.hints.kept.any()):
        outcome = outcome._replace(has_signal=True)
    model = partial(_model, sample, outcome, plan, known, opening, settings)
    return Draft(model, outcome.leader.errors, outcome.has_signal, sample.table.lopsided)


def describes_a_start(plan: Plan) -> bool:
    """Whether a user has set any step of the paper's estimator or the flow."""
    tuning = plan.tuning
    steps = tuning.n_steps, tuning.init_scale, tuning.threshold, tuning.step_size, tuning.step_decay
    return plan.is_literal or not all(map(is_auto, steps))


def _start(sample: Sample, plan: Plan, opening: Model | None) -> tuple[Array, dict[str, Any]]:
    """What ranks the columns at first, if not their covariances with y; and its settings."""
    if opening is not None:
        scale = sample.table.scale
        start = opening.on_all(len(scale)) / np.where(scale, scale, np.inf)
        return start, opening.report.trace.settings
    if plan.design is None:
        return None, dict.fromkeys(_FLOW_SETTINGS, np.nan)
    start, limit = stein_moment(
        sample.table.data, sample.y, sample.weights, plan.design, plan.tuning
    )
    return start, dict.fromkeys(_STEIN_SETTINGS, np.nan) | {plan.structure.limit_name: limit}


def _model(
    sample: Sample, outcome: Outcome, plan: Plan, known: KnownLink | None, opening: Model | None,
    settings: dict[str, Any],
) -> Model:  # fmt: skip
    fit, first = finish(sample, outcome.blend(), outcome.second_order), outcome.leader
    report = _report(outcome, fit, settings, opening)
    if opening is not None and not (
        fit.coef.any() and (plan.refine is True or fit.loss <= report.candidates["start"])
    ):
        return opening
    findings = first.findings or outcome.runs[0].findings
    columns = findings and column_evidence(sample, findings)
    if not (outcome.has_signal and fit.coef.any()):
        return _mean_model(sample, report, columns)
    coef, link, sign = fit.coef, fit.link, fit.sign
    if known is not None:
        chart = (
            chart_of_support if first.spectra is None else partial(chart_of_rank, first.symmetric)
        )
        coef, link = under_known_link(sample, coef, known, chart(sample, coef)), known.function
    turn = -1.0 if known and coef @ fit.coef < 0 else 1.0
    if columns is not None and sign * turn < 0:
        columns[0] *= -1
    unconverged = () if first.converged else (_UNSETTLED,)
    errors = fit.errors if known is None else sample.y - known(turn * fit.index)
    evidence = _evidence(sample, turn * fit.index, errors, columns)
    return Model(coef, link, report, first.symmetric, unconverged, _doubts(sample, first), evidence)


def _mean_model(sample: Sample, report: Report, columns: Array) -> Model:
    p = sample.table.shape[1]
    evidence = _evidence(
        sample, np.zeros(len(sample.y)), sample.y, np.zeros((4, p)) if columns is None else columns
    )
    model = Model.of_mean(sample.center, report)
    return model._replace(link=sample.likelihood.flat_link(sample.center), evidence=evidence)


def _evidence(sample: Sample, index: Array, errors: Array, columns: Array) -> Evidence:
    some = slice(None, None, len(index) // _MOST_KEPT_ROWS + 1)
    rows = index[some], sample.scale * errors[some], sample.rows.judges[some]
    return Evidence(np.array(rows), columns)


def _report(outcome: Outcome, fit: Fit, settings: dict[str, Any], opening: Model | None) -> Report:
    first, support = outcome.leader, nonzeros(fit.coef)
    if first.spectra is None:
        shown = support[largest(np.abs(fit.coef[support]), N_SHOWN)]
        paths = fit.sign * first.paths(shown)
    else:
        shown, paths = np.arange(first.spectra.shape[1]), first.spectra
    start = {"start": "second moment" if outcome.second_order else "first moment"}
    trace = _trace(first, settings | start, paths, shown)
    traces, before = (
        [_trace(run, {"init_scale": np.nan}) for run in outcome.runs],
        first.states[0].loss,
    )
    if opening is not None:
        before, traces = opening.report.candidates["start"], opening.report.runs + traces
    return Report(trace, traces, {"start": before, "refined": fit.loss}, "refined")


def _trace(run: Run, settings: dict[str, Any], *paths: Array) -> Trace:
    losses = np.array([state.loss for state in run.states])
    settings = settings | {"route": run.route, "converged": run.converged}
    path = np.arange(1, len(losses) + 1), losses, run.stop
    return Trace("propagation", *path, settings, run.symmetric, *paths)


def _doubts(sample: Sample, run: Run) -> tuple[str, ...]:
    places = largest(np.abs(run.best.coefs), N_INSPECTED)
    numbers, columns = run.best.numbers[places], run.step and run.step.route.columns
    if not isinstance(columns, Held):
        places, columns = np.arange(len(places)), hold(sample.table, numbers)
    places = columns.places[places]
    return missed_product(columns.lines, places, numbers, sample.weights, run.errors[1])
