"""The default: a moment, the engine's search from it, an average of its iterates, and the link."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine.finish import Fit, finish
from .._engine.inference.compact import sample_rows
from .._engine.inference.marginal import marginal_claims
from .._engine.inference.stage import infer
from .._engine.inference.stats import Claims, RowStats
from .._engine.problem import Problem, observe
from .._engine.records import HeldOutErrors, Run
from .._engine.search.clipping import clipping_hides_an_effect
from .._engine.search.result import SearchOptions, SearchResult
from .._engine.solvers.columns import CachedColumns, cache_columns
from .._engine.structures.known_link import under_known_link
from .._link.links import KnownLink
from .._start.records import N_SHOWN, Trace
from .._start.stein import stein_moment
from .._support.checks import is_auto
from .._support.ranking import largest, nonzeros
from .._support.types import Floats, Ints
from .diagnostics import N_INSPECTED, missed_product
from .early_stopping import fit_by_early_stopping
from .first_look import first_look
from .inputs import FitConfig, ProvisionalFit, ScreenedInputs
from .report import HeldOutIndex, InferenceStats, Model, Report

_UNSETTLED = "The iteration did not settle. Its best held-out iterate was kept."
# The settings of a descent that `path_` names. They are NaN where none was run.
_FLOW_SETTINGS = ("init_scale",)
_STEIN_SETTINGS = "init_scale", "step_size", "step_decay", "threshold"
_MAX_KEPT_ROWS = 2**14  # For prediction intervals. Their coverage is then within about 0.3%.


class _WarmStart(NamedTuple):
    ranking: Floats | None  # Of the columns at first, or None for their covariances with y.
    settings: dict[str, object]
    model: Model | None = None  # The early-stopped estimator, if a user has described one.


def fit_by_engine(screened: ScreenedInputs, config: FitConfig) -> ProvisionalFit:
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
    options = SearchOptions(start.ranking, config.refine is True, is_even, described is not None)
    problem, result = _search(problem, config, options)
    if result is None:
        return _unsearched(problem, config, start)
    if described is not None or problem.has_unpenalized:
        result = result._replace(has_signal=True)
    return ProvisionalFit(
        finish=partial(_model, problem, result, config, known, start, screened.inputs.rows),
        errors=result.leader.errors,
        has_signal=result.has_signal,
        outlier_dominated=problem.Z.outlier_dominated,
        optimism=result.leader.best.optimism(problem),
        pvalue=problem.signal.pvalue,
    )


def _search(
    problem: Problem, config: FitConfig, options: SearchOptions
) -> tuple[Problem, SearchResult | None]:
    result = config.structure.find(problem, options)
    if not (result and result.has_signal and clipping_hides_an_effect(problem, result.leader)):
        return problem, result
    problem = problem._replace(likelihood=problem.likelihood.without_clipping())
    result = config.structure.find(problem, options)
    return problem, result and result.having_tried("least squares", "Huber's weights hid an effect")


def _unsearched(problem: Problem, config: FitConfig, start: _WarmStart) -> ProvisionalFit:
    settings = start.settings | {"start": "first moment", "strategies": {}, "converged": True}
    report = Report.of_nothing("propagation", settings | {"route": "none"})
    claims = None if config.is_compact else marginal_claims(problem)
    return ProvisionalFit(
        finish=partial(_mean_model, problem, report, claims),
        errors=HeldOutErrors(problem.y, problem.y),
        outlier_dominated=problem.Z.outlier_dominated,
        optimism=1.0,
        pvalue=problem.signal.pvalue,
    )


def describes_a_start(config: FitConfig) -> bool:
    """Whether a user has set any step of the paper's estimator or the flow."""
    tuning = config.tuning
    steps = tuning.n_steps, tuning.init_scale, tuning.threshold, tuning.step_size, tuning.step_decay
    return config.is_literal or not all(map(is_auto, steps))


def _problem(screened: ScreenedInputs, config: FitConfig) -> Problem:
    inputs = screened.inputs
    observations = observe(screened.response, inputs.weights, inputs.copies, inputs.splits)
    likelihood = config.likelihood.of(screened.response, observations, inputs.y)
    look = first_look(screened, config)
    clusters = None if inputs.groups is None else look.table.clusters
    problem = Problem.of(look, clusters, likelihood, inputs.splits, config.constraints)
    if config.design is None and not config.tuning.standardize:
        return problem.with_own_scales()
    return problem


def _warm_start(problem: Problem, config: FitConfig, described: Model | None) -> _WarmStart:
    if described is not None:
        scale = problem.Z.scale
        ranking = described.on_all(len(scale)) / np.where(scale, scale, np.inf)
        return _WarmStart(ranking, described.report.trace.settings, described)
    if config.design is None:
        return _WarmStart(None, dict.fromkeys(_FLOW_SETTINGS, np.nan))
    moment, limit = stein_moment(
        problem.Z.data, problem.y, problem.weights, config.design, config.tuning
    )
    settings: dict[str, object] = dict.fromkeys(_STEIN_SETTINGS, np.nan)
    settings[config.structure.limit_name] = limit
    return _WarmStart(moment, settings)


def _model(
    problem: Problem,
    result: SearchResult,
    config: FitConfig,
    known: KnownLink | None,
    start: _WarmStart,
    rows: Ints,
) -> Model:
    fit = finish(problem, result.average(), result.leader, result.second_order)
    report = _report(result, fit, start)
    if start.model is not None:
        is_better = config.refine is True or fit.loss <= report.candidates["start"]
        if not (is_better and fit.coef.any()):
            return start.model
    leader = result.leader
    claims = infer(problem, fit, leader) if config.structure.has_claims else None
    if not (result.has_signal and fit.coef.any()):
        return _mean_model(problem, report, claims)
    rising = fit.coef * fit.index_fit.length
    if known is not None:
        fit = _with_known_link(problem, leader, fit, known)
    if claims is not None and fit.coef @ rising < 0:
        claims = claims.turned()
    relative_error = problem.likelihood.relative_error(fit.errors, fit.loss)
    return Model(
        coef=fit.coef,
        link=fit.link,
        report=report,
        symmetric=leader.symmetric,
        unconverged=() if leader.converged else (_UNSETTLED,),
        diagnostics=_diagnostics(problem, leader),
        stats=_stats(problem, fit.held_out_index, fit.errors, claims),
        held_out_r2=1 - leader.best.optimism(problem) * relative_error,
        held_out=HeldOutIndex(rows, fit.held_out_index),
    )


def _with_known_link(problem: Problem, run: Run, fit: Fit, known: KnownLink) -> Fit:
    coef = under_known_link(problem, run, fit.coef, known)
    turn = -1.0 if coef @ fit.coef < 0 else 1.0
    index = turn * fit.held_out_index
    return fit._replace(
        coef=coef,
        link=known.function,
        held_out_index=index,
        errors=problem.y - known(index),
        sign=turn * fit.sign,
    )


def _mean_model(problem: Problem, report: Report, claims: Claims | None) -> Model:
    stats = _stats(problem, np.zeros(len(problem.y)), problem.y, claims)
    model = Model.of_mean(problem.likelihood.center, report)
    return model._replace(link=problem.likelihood.flat_link(), stats=stats, held_out_r2=0.0)


def _stats(
    problem: Problem, index: Floats, errors: Floats, claims: Claims | None
) -> InferenceStats:
    some = sample_rows(len(errors), _MAX_KEPT_ROWS)
    weights = problem.likelihood.observations.validation_weights
    rows = RowStats(index[some], problem.likelihood.scale * errors[some], weights[some])
    outcomes = problem.likelihood.kept_outcomes
    return InferenceStats(rows, claims, None if outcomes is None else outcomes[:, some])


def _report(result: SearchResult, fit: Fit, start: _WarmStart) -> Report:
    leader = result.leader
    if leader.spectra is None:
        support = nonzeros(fit.coef)
        shown = support[largest(np.abs(fit.coef[support]), N_SHOWN)]
        paths = fit.sign * leader.coefficient_paths(shown)
    else:
        shown = np.arange(leader.spectra.shape[1])
        paths = leader.spectra
    moment = "second moment" if result.second_order else "first moment"
    settings = start.settings | {"start": moment, "strategies": result.reasons}
    trace = _trace(leader, settings)._replace(coefs=paths, columns=shown)
    traces = [_trace(run, {"init_scale": np.nan}) for run in result.runs]
    start_loss = leader.iterates[0].loss
    if start.model is not None:
        start_loss = start.model.report.candidates["start"]
        traces = start.model.report.runs + traces
    return Report(trace, traces, {"start": start_loss, "refined": fit.loss}, "refined")


def _trace(run: Run, settings: dict[str, object]) -> Trace:
    return Trace(
        method="propagation",
        checkpoints=np.arange(1, len(run.iterates) + 1),
        losses=np.array([iterate.loss for iterate in run.iterates]),
        stop=run.stop,
        settings=settings | {"route": run.route, "converged": run.converged},
        symmetric=run.symmetric,
    )


def _diagnostics(problem: Problem, run: Run) -> tuple[str, ...]:
    positions = largest(np.abs(run.best.coefs), N_INSPECTED)
    features = run.best.features[positions]
    columns = None if run.best_iteration is None else run.best_iteration.state.solver.columns
    if isinstance(columns, CachedColumns):
        cache_idx = columns.cache_idx[positions]
    else:
        columns = cache_columns(problem.Z, features)
        cache_idx = columns.cache_idx
    return missed_product(columns.Zt, cache_idx, features, problem.weights, run.errors.link)
