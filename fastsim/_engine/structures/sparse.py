"""The fit of a sparse vector: from the first moment, and from the second if the link may turn."""

from functools import partial
from itertools import islice

from ..ep.starts import kept_run
from ..problem import Problem
from ..records import Run
from ..search.averaging import leader, sparsify
from ..search.even import even_runs, has_false_trend, is_bent, is_worthy, may_turn, spectral_restart
from ..search.evidence import (
    pays_for_first_moment,
    pays_for_second_moment,
    shows_signal,
)
from ..search.result import Reasons, SearchOptions, SearchResult, better
from ..search.strategies import search
from ..signal.assess import LEVEL, by_ranks

_MAX_EVEN_STARTS = 3  # More recovered no more directions.
_FAINT_TREND = 0.05  # In R² of a line. Beside more, a restart finds an even part. Tuned.
_RECOVERED = 0.5  # Of the mean's loss. A start that ends below it has found most of the direction.


def find_vector(problem: Problem, options: SearchOptions) -> SearchResult | None:
    """None if the evidence pays for no run."""
    if options.even:
        found = _from_second_moment(problem, options) or from_first_moment(problem, options)
        return found._replace(reasons={"second moment": "the link is even"} | found.reasons)
    first = _with_trend(problem, options)
    return _or_turning(problem, options, first) if may_turn(problem) else first


def _with_trend(problem: Problem, options: SearchOptions) -> SearchResult | None:
    # The test knows nothing of groups of columns or of strata, and may miss their effects.
    has_groups = problem.constraints is not None and problem.constraints.group_sizes.max() > 1
    is_untested = options.described or has_groups or problem.likelihood.has_strata
    is_due = is_untested or pays_for_first_moment(problem.signal, problem.Z.shape)
    if not len(problem.unpenalized):
        return from_first_moment(problem, options) if is_due else None
    # It has projected the kept columns out by a line, and a bend would drown the others.
    if is_due or is_bent(problem, run := kept_run(problem)):
        return from_first_moment(problem, options)._replace(has_signal=True)
    reasons = {"kept columns": "the others show no signal"}
    return _result_of(problem, options, [run], reasons)._replace(has_signal=True)


def _or_turning(
    problem: Problem, options: SearchOptions, first: SearchResult | None
) -> SearchResult | None:
    """Beside a clear trend, the second moment needs evidence that would pass a test."""
    line_errors = problem.y if first is None else first.leader.errors.line
    is_faint = 1 - problem.weights @ line_errors**2 < _FAINT_TREND
    if is_faint and problem.signal.is_decisive:
        signal = problem.signal._replace(by_ranks=by_ranks(problem.table, problem.y))
        problem = problem._replace(signal=signal)
    is_due = is_faint or problem.signal.by_ranks < LEVEL
    if is_due and pays_for_second_moment(problem.signal, problem.Z.shape):
        reasons = {"second moment": "the columns' sizes pay for it"}
        even = _from_second_moment(problem, options)
    elif first is not None and has_false_trend(problem, first.leader):
        reasons = {"spectral restart": "the errors grow with the index"}
        run = spectral_restart(problem, first.leader)
        even = _best_even_run(problem, options, [run] if run else [])
    else:
        return first
    found = even if first is None else better(problem, first, even)
    return found and found._replace(reasons=found.reasons | reasons)


def from_first_moment(problem: Problem, options: SearchOptions) -> SearchResult:
    return _result_of(problem, options, *search(problem, options))


def _result_of(
    problem: Problem, options: SearchOptions, runs: list[Run], reasons: Reasons
) -> SearchResult:
    average = partial(sparsify, problem, runs, options.simple)
    return SearchResult(runs, leader(problem, runs), shows_signal(problem, runs), average, reasons)


def _from_second_moment(problem: Problem, options: SearchOptions) -> SearchResult | None:
    runs = []
    for run in islice(even_runs(problem, options.even), _MAX_EVEN_STARTS):
        runs.append(run)
        is_recovered = run.best.loss < _RECOVERED * problem.likelihood.null_loss()
        if is_recovered and is_worthy(problem, run):
            break
    return _best_even_run(problem, options, runs)


def _best_even_run(
    problem: Problem, options: SearchOptions, runs: list[Run]
) -> SearchResult | None:
    worthy = [run for run in runs if is_worthy(problem, run)]
    if not worthy:
        return None
    best = leader(problem, worthy)
    average = partial(sparsify, problem, [best], options.simple)
    return SearchResult(runs, best, True, average, {}, second_order=True)
