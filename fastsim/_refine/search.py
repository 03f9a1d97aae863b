"""Which routes a fit takes, by the shape of X and by what the first one finds."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Array
from ..folds import Folds
from .passes import run_in_passes
from .sample import Sample, is_small
from .starts import dense_run, sparse_run
from .states import Run, State
from .tune import T

_LARGEST_GRAM = 5000  # Its side. It and its factor take 400 MB at most, and a solve two seconds.
# Operations in a Gram matrix that takes about a millisecond, and a third of a second.
_TRIFLING_WORK, _MODEST_WORK = 2e7, 1e10
_CORRELATED, _STRONGLY_CORRELATED = 4.0, 15.0  # See `_echo`. Neighbours at 0.9 give about 9.
_LEAST_GAIN = 0.005  # In R², that is worth a run on all columns.


def search(sample: Sample, start: Array | None, split: Callable[[], Folds]) -> list[Run]:
    """The runs whose states are worth blending.

    A working set goes first, as it is cheap and sheds idle columns at once. Where it may have
    missed something, ridge regression on all columns challenges it.
    """
    n, p = sample.table.shape
    if not (sample.scale and sample.n_varying):
        return []
    if is_small((n, p)):
        return [dense_run(sample, False, _never)]
    echo, runs = _echo(sample), []
    if p > min(n, _LARGEST_GRAM) or not _most_columns_score(sample):
        enough = partial(_is_lost, sample) if echo > _STRONGLY_CORRELATED else _never
        runs.append(sparse := sparse_run(sample, start, enough, stale=echo > T.get('st', 4)))
        if not _is_in_doubt(sample, sparse, echo):
            return runs
        if min(n, p) > _LARGEST_GRAM:
            return [sparse, run_in_passes(sample, sparse.best, split())]

    def settled_by(run: Run, states: list[State]) -> bool:
        return run.best.outclasses(sample, states[0]) and not _leaves_signal(sample, run)

    in_rows = p > max(n, 24) and (p > 1.5 * n or n * p * p > _MODEST_WORK / 10)
    dense = dense_run(sample, in_rows, partial(settled_by, runs[0]) if runs else _never)
    if runs and settled_by(runs[0], dense.states):
        return runs
    # Among correlated columns, ridge regression can bring out a few that the moment hid.
    probable = dense.step.listing.numbers[dense.active > 0.5]
    if in_rows and 0 < len(probable) <= n / 4 and dense.best.outclasses(sample, dense.states[0]):
        again = sparse_run(sample, np.bincount(probable, minlength=p) * 1.0, _never, stale=True)
        if settled_by(again, dense.states) and not dense.best.outclasses(sample, again.best):
            if T.get('plain', 1) and again.best.loss < dense.best.loss * T.get('slack', 1.02):
                return [again]
    return [*runs, dense]


def _never(_: list[State]) -> bool:
    return False


def _is_lost(sample: Sample, states: list[State]) -> bool:
    """Among many near copies, a set that costs much to name is one explanation of many.

    A search for the best of them would only fit the noise.
    """
    last = states[-1]
    return len(states) >= T.smax and last.price > T.budget * sample.n_effective * max(-math.log(last.loss), 1)


def _is_in_doubt(sample: Sample, sparse: Run, echo: float) -> bool:
    n, p = sample.table.shape
    work = n * p * min(n, p)
    return (
        work < _TRIFLING_WORK
        or echo > _STRONGLY_CORRELATED
        or (echo > _CORRELATED * (1 - sparse.best.loss) and work < _MODEST_WORK)
        or _leaves_signal(sample, sparse)
    )


def _most_columns_score(sample: Sample) -> bool:
    """Whether half the columns score above one, as a third would by chance."""
    return bool(np.median(sample.moment**2) * sample.n_effective > 1)


def _echo(sample: Sample) -> float:
    """The sum of the columns' squared correlations with y, less all that chance would give.

    Independent columns add up to the R² of the truth. More than that is columns repeating each other.
    """
    chance = sample.n_varying + 3 * math.sqrt(2 * sample.n_varying)
    return float(sample.moment @ sample.moment - chance / sample.n_effective)


def _leaves_signal(sample: Sample, run: Run) -> bool:
    """Whether the other columns' scores are spread widely enough for ridge regression to gain."""
    p, excess = sample.n_varying, run.excess
    gain = run.best.loss * p / sample.n_effective * excess**2 / (1 + abs(excess))
    return excess > 2.5 * math.sqrt(2 / p) and gain > _LEAST_GAIN
