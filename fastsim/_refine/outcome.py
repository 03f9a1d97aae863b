"""Which of the searches a vector or a matrix takes, and which of their runs wins."""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._start.folds import Folds
from .._start.scales import scales_factor, side_scales
from .._support.types import Array
from .blend import Blend, conclude, leader
from .even import even_runs, is_worthy, run_behind
from .rank import even_rank_run, rank_run
from .sample import Sample
from .search import measure_echo, search
from .signal import shows_signal
from .states import MOST_CHARGE, Run

# In R² of a line. Above the first, no other start gets a pass. Below the second, one always is.
_CLEAR_TREND, _FAINT_TREND = 0.15, 0.05
_SKEWED_TREND = 0.6  # Two exponential columns give an even link 0.4, and more columns less.
_SIZE_TREND = 3.0  # Standard errors, of the errors' size against the square of the index.
_MOST_EVEN_STARTS = 3  # Noise then takes under 40 passes.
_RECOVERED = 0.5  # A loss. A start that ends below it has found the direction, or most of it.
_CORRELATED = 1.5  # See `measure_echo`. Independent entries give at most one.
_RANK_AHEAD = 5.0  # The deviance by which a fit of full rank must beat one of low rank.


class Request(NamedTuple):
    start: Array  # Ranks the columns at first, or None for their covariances with y.
    split: Callable[[], Folds]
    simple: bool  # Whether the result must be sparse, or of low rank.
    even: bool  # Whether the link is known to have no trend.


class Outcome(NamedTuple):
    runs: list[Run]  # All that were tried.
    leader: Run
    has_signal: bool
    blend: Callable[[], Blend]
    second_order: bool = False  # Whether such a start won.

    def deviance(self, sample: Sample) -> float:
        return self.leader.best.charged_deviance(sample, MOST_CHARGE)


def find_vector(sample: Sample, request: Request) -> Outcome:
    if request.even and (even := _even_vector(sample, request)):
        return even
    first = _first_order(sample, request)
    if request.even:
        return first
    if _may_turn(sample, first):
        even = _even_vector(sample, request)
    elif _may_hide_a_turn(sample, first) and (run := run_behind(sample, first.leader)):
        even = _of_even_runs(sample, request, [run])
    else:
        even = None
    return _better(sample, first, even) if even else first


def _first_order(sample: Sample, request: Request) -> Outcome:
    runs = search(sample, request.start, request.split)
    blend = partial(conclude, sample, runs, request.simple)
    return Outcome(runs, leader(sample, runs), shows_signal(sample, runs), blend)


def _better(sample: Sample, first: Outcome, other: Outcome, margin: float = 0.0) -> Outcome:
    wins = not first.has_signal or other.deviance(sample) < first.deviance(sample) - margin
    return (other if wins and other.has_signal else first)._replace(runs=first.runs + other.runs)


def _trend(sample: Sample, first: Outcome) -> float:
    """The R² of a first-order fit's line, or one if no link that turns is allowed."""
    if not sample.likelihood.may_turn or (sample.hints and sample.hints.positive.any()):
        return 1.0
    return float(first.has_signal * (1 - sample.weights @ first.leader.errors[0] ** 2))


def _may_turn(sample: Sample, first: Outcome) -> bool:
    """Whether a first-order fit found next to nothing, or little and errors that grow with it."""
    trend = _trend(sample, first)
    return trend < _FAINT_TREND or (trend < _CLEAR_TREND and _errors_grow(sample, first, trend))


def _may_hide_a_turn(sample: Sample, first: Outcome) -> bool:
    return (trend := _trend(sample, first)) < _SKEWED_TREND and _errors_grow(sample, first, trend)


def _errors_grow(sample: Sample, first: Outcome, trend: float) -> bool:
    index, sizes, weights = first.leader.best.index, np.abs(first.leader.errors[0]), sample.weights
    squares = (index - weights @ index) ** 2
    terms = weights * (sizes - weights @ sizes) * (squares - weights @ squares)
    bends = first.leader.best.loss < (1 - _FAINT_TREND) * (1 - trend)
    return bends or bool(abs(terms.sum()) > _SIZE_TREND * math.sqrt(terms @ terms))


def _even_vector(sample: Sample, request: Request) -> Outcome | None:
    runs = []
    for run in islice(even_runs(sample), _MOST_EVEN_STARTS):
        runs.append(run)
        if run.best.loss < _RECOVERED * sample.likelihood.loss_of_mean(sample.rows) and is_worthy(
            sample, run.states
        ):
            break
    return _of_even_runs(sample, request, runs)


def _of_even_runs(sample: Sample, request: Request, runs: list[Run]) -> Outcome | None:
    if not (worthy := [run for run in runs if is_worthy(sample, run.states)]):
        return None
    best = leader(sample, worthy)
    return Outcome(runs, best, True, partial(conclude, sample, [best], request.simple), True)


def find_matrix(symmetries: tuple[bool, ...], sample: Sample, request: Request) -> Outcome:
    """Where entries are correlated or on scales of their own, the fit for vectors challenges."""
    shape = sample.table.data.sample_shape
    scores = sample.scores if request.start is None else request.start
    if request.start is not None:
        scores = scores * (np.linalg.norm(sample.scores) / (np.linalg.norm(scores) or 1))
    scale = sample.table.scale.reshape(shape)
    plain = measure_echo(sample) < _CORRELATED and scales_factor(scale, *side_scales(scale, False))
    run = rank_run(sample, scores.reshape(shape), symmetries, sample.least_squares(), plain)
    found = _of_rank(run, shows_signal(sample, [run]))
    if not (plain and found.has_signal) and not request.simple and False in symmetries:
        found = _better(sample, found, _first_order(sample, request), _RANK_AHEAD)
    if _may_turn(sample, found) and (even := even_rank_run(sample, symmetries, plain)):
        found = _better(sample, found, _of_rank(even, is_worthy(sample, [even.best]), True))
    return found


def _of_rank(run: Run, has_signal: bool, second_order: bool = False) -> Outcome:
    return Outcome([run], run, has_signal, partial(Blend, [1.0], [run.best]), second_order)
