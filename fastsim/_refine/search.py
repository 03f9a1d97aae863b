"""Which routes a fit takes, by the shape of X and by what the first one finds."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._start.folds import Folds
from .._start.stopping import leaves_diffuse_signal
from .._support.types import Array
from .effects import deviance_of_weak
from .passes import run_in_passes
from .sample import SMALL_WORK, Sample, is_small
from .starts import dense_run, sparse_run
from .states import Run, State

_LARGEST_GRAM = 5000  # Its side. It and its factor take 400 MB at most, and a solve two seconds.
# Operations in a Gram matrix that takes about a millisecond, and a quarter of a second.
_TRIFLING_WORK, _MODEST_WORK = 2e7, 1e10
_CORRELATED, _STRONGLY_CORRELATED = 4.0, 15.0  # See `measure_echo`. Neighbours at 0.9 give about 9.
_SLIGHTLY_WIDE = 1.5  # With so many columns for each row, a solve costs the same by either route.
_TRIAL_STATES = 3  # A working set is judged after so many,
_MOST_PRICE = 0.25  # and is lost if its price exceeds this share of what the rows can tell.
# On simulated tables with so many rows and columns, a dense run gained nothing on average unless it
# promised this share of what the weak listed columns seemed to give. On smaller ones it is cheap.
_MANY, _REAL_SHARE = 750, 0.22
_SAME_LOSS = 1.02  # The share by which a run in the rows flatters itself, at the least.


def search(sample: Sample, start: Array | None, split: Callable[[], Folds]) -> list[Run]:
    """The runs whose states are worth blending.

    A working set goes first, as it is cheap and sheds idle columns at once. Where it may have
    missed something, ridge regression on all columns challenges it.
    """
    n, p = sample.table.shape
    if is_small((n, p)) or (p <= min(n, _LARGEST_GRAM) and _most_columns_score(sample)):
        return [dense_run(sample, in_rows=False)]
    echo = measure_echo(sample)
    lost = partial(_is_lost, sample) if echo > _STRONGLY_CORRELATED else None
    sparse = sparse_run(sample, start, lost)
    if not _is_in_doubt(sample, sparse, echo):
        return [sparse]
    signed = sample.hints is not None and sample.hints.positive.any()
    if min(n, p) > _LARGEST_GRAM:
        return [sparse] if signed else [sparse, run_in_passes(sample, sparse.best, split())]
    if signed and p > n:  # Only listed columns can be held to a sign. Ridge still shows signal.
        return [sparse._replace(evidence=dense_run(sample, True, lambda _: True).evidence)]
    in_rows = p > n and (p > _SLIGHTLY_WIDE * n or n * p * p > SMALL_WORK)
    dense = dense_run(sample, in_rows, partial(_settles_it, sample, sparse))
    if _settles_it(sample, sparse, dense.states):
        return [sparse]
    if in_rows and (again := _second_try(sample, dense)):
        return [again]
    return [sparse, dense]


def _most_columns_score(sample: Sample) -> bool:
    """Whether half the columns score above one, as a third would by chance."""
    return bool(np.median(sample.moment**2) * sample.n_effective > 1)


def measure_echo(sample: Sample) -> float:
    """The sum of the columns' squared correlations with y, less all that chance would give.

    Independent columns add up to the R² of the truth. More than that is columns repeating others.
    """
    chance = sample.n_varying + 3 * math.sqrt(2 * sample.n_varying)
    return float(sample.moment @ sample.moment - chance / sample.n_effective)


def _is_lost(sample: Sample, states: list[State]) -> bool:
    """Among many near copies, a set that costs much to name is one explanation of many.

    A search for the best of them would only fit the noise.
    """
    told = sample.n_effective * max(-math.log(states[-1].loss), 1)
    return len(states) >= _TRIAL_STATES and states[-1].price > _MOST_PRICE * told


def _is_in_doubt(sample: Sample, sparse: Run, echo: float) -> bool:
    """Correlated columns can hide what a working set has left, so the cheaper the more suspect."""
    n, p = sample.table.shape
    work = n * p * min(n, p)
    return (
        work < _TRIFLING_WORK
        or (echo > _CORRELATED * (1 - sparse.best.loss) and work < _MODEST_WORK)
        or echo > _STRONGLY_CORRELATED
        or _leaves_signal(sample, sparse)
    )


def _leaves_signal(sample: Sample, sparse: Run) -> bool:
    """Whether the other columns' scores are spread widely enough for ridge regression to gain."""
    counts, taken = (sample.n_varying, sample.n_effective), 0.0
    if min(sample.table.shape) >= _MANY and (found := sparse.findings):
        size = len(found.step.listing.numbers)
        taken = _REAL_SHARE * deviance_of_weak(found.scores[:, :size], found.beliefs.shrink[:size])
    return leaves_diffuse_signal(sparse.excess, sparse.best.loss, *counts, taken)


def _settles_it(sample: Sample, sparse: Run, dense: list[State]) -> bool:
    return sparse.best.outclasses(sample, dense[0]) and not _leaves_signal(sample, sparse)


def _second_try(sample: Sample, dense: Run) -> Run | None:
    """A working set from the few columns that a run in the rows brought out, if it does as well.

    Correlated columns can hide those from the moment, and that route sheds the others slowly.
    """
    (n, p), probable = sample.table.shape, dense.probable
    if not (0 < len(probable) <= n / 4 and dense.best.outclasses(sample, dense.states[0])):
        return None
    again = sparse_run(sample, np.bincount(probable, minlength=p) * 1.0, look=True)
    as_good = again.best.loss < _SAME_LOSS * dense.best.loss
    return again if as_good and _settles_it(sample, again, dense.states) else None
