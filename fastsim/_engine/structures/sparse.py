"""The fit of a sparse vector: from the first moment, and from the second if the link may turn."""

from functools import partial
from itertools import islice

from ..problem import Problem
from ..records import Run
from ..search.averaging import leader, sparsify
from ..search.even import even_runs, is_worthy, spectral_restart
from ..search.even_trigger import linear_trend, may_be_even, may_have_false_trend
from ..search.result import SearchOptions, SearchResult, better
from ..search.signal import shows_signal
from ..search.strategies import search

_MAX_EVEN_STARTS = 3  # Noise then takes under 40 passes.
_RECOVERED = 0.5  # Of the mean's loss. A start that ends below it has found most of the direction.


def find_vector(problem: Problem, options: SearchOptions) -> SearchResult:
    if options.even:
        found = _from_second_moment(problem, options) or from_first_moment(problem, options)
        return found._replace(reasons={"second moment": "the known link is even"} | found.reasons)
    first = from_first_moment(problem, options)
    trend = linear_trend(problem, first)
    if reason := may_be_even(problem, first, trend):
        first = first.having_tried("second moment", reason)
        return better(problem, first, _from_second_moment(problem, options))
    if reason := may_have_false_trend(problem, first, trend):
        first = first.having_tried("spectral restart", reason)
        if run := spectral_restart(problem, first.leader):
            return better(problem, first, _best_even_run(problem, options, [run]))
    return first


def from_first_moment(problem: Problem, options: SearchOptions) -> SearchResult:
    runs, reasons = search(problem, options)
    average = partial(sparsify, problem, runs, options.simple)
    return SearchResult(runs, leader(problem, runs), shows_signal(problem, runs), average, reasons)


def _from_second_moment(problem: Problem, options: SearchOptions) -> SearchResult | None:
    runs = []
    for run in islice(even_runs(problem), _MAX_EVEN_STARTS):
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
