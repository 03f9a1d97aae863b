"""The default fit, from the screened rows to a model and its report."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._claims.compact import sample_rows
from .._claims.marginal import marginal_claims
from .._claims.stats import Claims, RowStats
from .._data.columns import cache_columns
from .._link.links import KnownLink
from .._paper.stein import stein_moment
from .._support.checks import is_auto
from .._support.ranking import largest, nonzeros
from .._support.trace import N_SHOWN, Trace
from .._support.types import Floats, Ints
from ..kernels.settings import PENALTY_SHARE
from .course import Run
from .early_stopping import fit_by_early_stopping
from .first_look import first_look
from .inputs import FitConfig, HeldOutErrors, ProvisionalFit, ScreenedInputs
from .likelihoods.base import Observations
from .problem import Problem
from .report import HeldOutIndex, InferenceStats, Model, Report
from .results.claims import make_claims
from .results.diagnostics import N_INSPECTED, missed_product
from .results.finish import Fit, finish
from .results.known_link import under_known_link, wrong_scale
from .search import Found, SearchOptions, run_on_kept

_UNSETTLED = "The iteration did not settle. Its best held-out iterate was kept."
# The settings of a descent that `path_` names. They are NaN where none was run.
_FLOW_SETTINGS = ("init_scale",)
_STEIN_SETTINGS = "init_scale", "step_size", "step_decay", "threshold"
_MAX_KEPT_ROWS = 2**14  # Rows kept for prediction intervals. Coverage is then within about 0.3%.
_SPARSE_SHARE = 0.05  # Of nonzeros in X. Sparser columns, like word counts, mostly share a unit.
_STRATEGIES = {  # By route, as `path_` names them.
    "columns": ("all columns", "their Gram matrix is the cheapest route"),
    "rows": ("all columns", "the rows' Gram matrix is the cheapest route"),
    "blocks": ("all columns", "passes are the cheapest route"),
    "working set": ("working set", "the other columns show no background"),
    "rank": ("rank", "the samples are matrices"),
}


class _WarmStart(NamedTuple):
    ranking: Floats | None  # The columns' initial ranking, or None to use covariances with y.
    settings: dict[str, object]
    model: Model | None = None  # The early-stopped estimator, if a user has set its parameters.


def fit_by_default(screened: ScreenedInputs, config: FitConfig) -> ProvisionalFit:
    described = None
    if describes_a_start(config):
        stopped = fit_by_early_stopping(screened, config)
        if not stopped.has_signal:
            return stopped
        described = stopped.finish()
    problem = _problem(screened, config)
    start = _warm_start(problem, config, described)
    if not (screened.response.scale and problem.n_varying):
        method = "propagation" if screened.response.scale else "none"
        report = Report.of_nothing(method, start.settings)
        claims = Claims.of_nothing(np.zeros(problem.Z.shape[1]))
        return ProvisionalFit(partial(_mean_model, problem, report, claims), pvalue=1.0)

    known = screened.known_link()
    is_even = screened.inputs.even or (known is not None and known.is_even())
    is_simple = config.refine is True or known is not None
    options = SearchOptions(start.ranking, is_simple, is_even, described is not None)
    found = config.structure.find(problem, options)
    if found is None:
        return _unsearched(problem, config, start)
    if described is not None or config.keeps_any_run:
        found = found._replace(has_signal=True)
    errors = found.leader.best.link.errors
    return ProvisionalFit(
        finish=partial(_model, problem, found, config, known, start, screened.inputs.rows),
        errors=HeldOutErrors(errors, errors),
        has_signal=found.has_signal,
        outlier_dominated=problem.Z.outlier_dominated,
        optimism=_optimism(problem, found.leader),
        pvalue=problem.look.signal.pvalue,
    )


def _optimism(problem: Problem, run: Run) -> float:
    """The estimated factor by which column selection makes the held-out loss too low."""
    return 1 + PENALTY_SHARE * run.best.posterior.selection_penalty / problem.rows.n_rows


def _unsearched(problem: Problem, config: FitConfig, start: _WarmStart) -> ProvisionalFit:
    settings = start.settings | {"start": "first moment", "strategies": {}, "converged": True}
    report = Report.of_nothing("propagation", settings | {"route": "none"})
    return ProvisionalFit(
        finish=partial(_mean_model, problem, report, _marginal_claims(problem, config)),
        errors=HeldOutErrors(problem.rows.y, problem.rows.y),
        outlier_dominated=problem.Z.outlier_dominated,
        optimism=1.0,
        pvalue=problem.look.signal.pvalue,
    )


def _marginal_claims(problem: Problem, config: FitConfig) -> Claims | None:
    if config.is_compact:
        return None
    return marginal_claims(problem.look, problem.rows.y, problem.likelihood.flat_slope)


def describes_a_start(config: FitConfig) -> bool:
    """Whether a user has set any parameter of the paper's estimator or of the gradient flow."""
    tuning = config.tuning
    steps = tuning.n_steps, tuning.init_scale, tuning.threshold, tuning.step_size, tuning.step_decay
    return config.is_literal or not all(map(is_auto, steps))


def _problem(screened: ScreenedInputs, config: FitConfig) -> Problem:
    inputs, look = screened.inputs, first_look(screened, config)
    table = look.table
    rows = Observations.of(
        screened.response.values, inputs.weights, table.rows.copies, inputs.splits
    )
    problem = Problem(
        Z=table.Z,
        cached=table.cached,
        look=look,
        likelihood=config.likelihood(screened.response, rows, inputs.y),
        clusters=None if inputs.groups is None else table.clusters,
        folds=inputs.splits,
        constraints=config.constraints,
        is_sparse=bool(
            np.count_nonzero(screened.probes != 0) < _SPARSE_SHARE * screened.probes.size
        ),
        is_linear=config.is_linear,
    )
    if config.design is not None:
        return problem
    is_text = problem.is_sparse and config.structure.has_claims and problem.favours_own_scales()
    return problem.with_own_scales() if is_text or not config.tuning.standardize else problem


def _warm_start(problem: Problem, config: FitConfig, described: Model | None) -> _WarmStart:
    if described is not None:
        scale = problem.Z.scale
        ranking = described.on_all(len(scale)) / np.where(scale, scale, np.inf)
        return _WarmStart(ranking, described.report.trace.settings, described)
    if config.design is None:
        return _WarmStart(None, dict.fromkeys(_FLOW_SETTINGS, np.nan))
    rows = problem.rows
    moment, limit = stein_moment(problem.Z.data, rows.y, rows.weights, config.design, config.tuning)
    settings: dict[str, object] = dict.fromkeys(_STEIN_SETTINGS, np.nan)
    settings[config.structure.limit_name] = limit
    return _WarmStart(moment, settings)


def _model(
    problem: Problem,
    found: Found,
    config: FitConfig,
    known: KnownLink | None,
    start: _WarmStart,
    rows: Ints,
) -> Model:
    leader = found.leader
    fit = finish(problem, leader, config.refine is True, config.budget)
    report = _report(found, fit, start)
    has_signal = found.has_signal and fit.coef.any()
    if start.model is not None:
        is_better = config.refine is True or fit.iterate.loss <= report.candidates["start"]
        if not (is_better and has_signal):
            return start.model
    claims = make_claims(problem, found, fit) if config.structure.has_claims else None
    if not has_signal:
        return _mean_model(problem, report, claims)
    if known is not None:
        fit = _with_known_link(problem, leader, fit, known)
    if claims is not None:
        claims = claims.along(fit.length)
    link = fit.iterate.link._replace(errors=fit.errors)
    r2 = 1 - _optimism(problem, leader) * problem.likelihood.relative_error(link)
    return Model(
        coef=fit.coef,
        components=fit.components,
        link=fit.link,
        report=report,
        symmetric=leader.symmetric,
        unconverged=() if leader.converged else (_UNSETTLED,),
        diagnostics=_diagnostics(problem, fit) + wrong_scale(problem, fit, known),
        stats=_stats(problem, fit.held_out_index, fit.errors, claims),
        held_out_r2=_added_to_kept(problem, found, r2) if config.adds_to_kept else r2,
        held_out=HeldOutIndex(rows, fit.held_out_index),
    )


def _added_to_kept(problem: Problem, found: Found, r2: float) -> float:
    """An R², less that of the kept columns alone."""
    if not len(problem.kept):
        return r2
    if found.has_only_kept:
        return 0.0
    fit = finish(problem, run_on_kept(problem), False)
    return r2 - 1 + problem.likelihood.relative_error(fit.iterate.link._replace(errors=fit.errors))


def _with_known_link(problem: Problem, run: Run, fit: Fit, known: KnownLink) -> Fit:
    coef = under_known_link(problem, run, fit.coef, known)
    turn = -1.0 if coef @ fit.coef < 0 else 1.0
    index = turn * fit.held_out_index
    return fit._replace(
        coef=coef,
        link=known.function,
        held_out_index=index,
        errors=problem.rows.y - known(index),
        length=turn * fit.length,
    )


def _mean_model(problem: Problem, report: Report, claims: Claims | None) -> Model:
    y = problem.rows.y
    stats = _stats(problem, np.zeros(len(y)), y, claims)
    model = Model.of_mean(problem.likelihood.center, report)
    return model._replace(link=problem.likelihood.flat_link(), stats=stats, held_out_r2=0.0)


def _stats(
    problem: Problem, index: Floats, errors: Floats, claims: Claims | None
) -> InferenceStats:
    some = sample_rows(len(errors), _MAX_KEPT_ROWS)
    weights = problem.rows.validation_weights
    rows = RowStats(index[some], problem.likelihood.scale * errors[some], weights[some])
    outcomes = problem.likelihood.kept_outcomes
    return InferenceStats(rows, claims, None if outcomes is None else outcomes[:, some])


def _report(found: Found, fit: Fit, start: _WarmStart) -> Report:
    leader = found.leader
    if leader.route == "rank":
        shown, sign = np.arange(max(len(each.features) for each in leader.checkpoints)), 1.0
    else:
        support = nonzeros(fit.coef)
        shown = support[largest(np.abs(fit.coef[support]), N_SHOWN)]
        sign = math.copysign(1, fit.length)
    paths = np.zeros((len(leader.checkpoints), len(shown)))
    for path, (_, features, coefs) in zip(paths, leader.checkpoints):
        if len(features):
            nearest = features[:-1].searchsorted(shown)
            path += sign * coefs[nearest] * (features[nearest] == shown)
    moment = "second moment" if leader.link_turns else "first moment"
    settings = start.settings | {"start": moment, "strategies": _strategies(found)}
    trace = _trace(leader, settings)._replace(coefs=paths, columns=shown)
    traces = [_trace(run, {"init_scale": np.nan}) for run in found.runs]
    start_loss = leader.checkpoints[0].loss
    if start.model is not None:
        start_loss = start.model.report.candidates["start"]
        traces = start.model.report.runs + traces
    return Report(trace, traces, {"start": start_loss, "refined": fit.iterate.loss}, "refined")


def _strategies(found: Found) -> dict[str, str]:
    """What was run, and why."""
    if found.has_only_kept:
        return {"kept columns": "the others show no signal"}
    turning = "second moment", "the link may have no trend"
    return dict(turning if run.link_turns else _STRATEGIES[run.route] for run in found.runs)


def _trace(run: Run, settings: dict[str, object]) -> Trace:
    return Trace(
        method="propagation",
        checkpoints=np.arange(1, len(run.checkpoints) + 1),
        losses=np.array([each.loss for each in run.checkpoints]),
        stop=run.stop,
        settings=settings | {"route": run.route, "converged": run.converged},
        symmetric=run.symmetric,
    )


def _diagnostics(problem: Problem, fit: Fit) -> tuple[str, ...]:
    posterior = fit.iterate.posterior
    features = posterior.features[largest(np.abs(posterior.coefs), N_INSPECTED)]
    columns = cache_columns(problem.Z, features, problem.cached)
    weights = problem.rows.weights
    return missed_product(columns.Zt, columns.cache_idx, features, weights, fit.errors)
