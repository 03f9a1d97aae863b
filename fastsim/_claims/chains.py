"""Two chains of the spike-and-slab sampler, run until their inclusion probabilities agree."""

import math
from typing import NamedTuple

import numpy as np

from .._support.interrupts import checkpoint
from .._support.types import Floats, Ints, Mask
from ..kernels.inference.sampler import EMPTY, N_UNIFORMS, Draws, Slots, Target, run_sweeps
from .background import stand_out

_N_SPARE = 10  # Slots, beyond twice the columns that forward selection takes.
_LEAST_SIGNAL = 4.0  # The mean χ² that an effect adds. A smaller one could not be told from none.
_SLAB_RATIO = math.sqrt(10)  # Between neighbouring slabs. A Bayes factor changes little within it.
_WIDEST = 3.0  # Times the response's variance, where columns cancel each other.
_MAX_SLAB = 1e6  # The updates then keep six digits.
_PER_CALL = 32  # Sweeps, and so the length of the burn-in.
_FIRST_CALLS = 6  # Of each chain. A 95% set then rests on about twenty draws that it misses.
_MAX_CALLS = 96
_MAX_WORK = 4e9  # Operations in a round, which then takes a few seconds.
_AGREED = 0.2  # The largest gap allowed between the chains. Their mean is then off by about 0.1.


class Sample(NamedTuple):
    inclusion: Floats
    draws: Draws
    slabs: Floats
    gap: float  # The largest difference between the two chains' probabilities.


def sample(products: Floats, df: float, is_allowed: Mask, positive: Mask, n_columns: int) -> Sample:
    """Sample the posterior in rounds, each twice as long as the last, until the chains agree.

    One chain starts from forward selection. The other starts from the best columns without those,
    so that a second explanation shows. The share of active columns has a uniform prior, so beside s
    others a column has the prior odds (s + 1) / (p - s) (Scott and Berger, 2010).
    """
    chosen, left = stand_out(products, df, n_columns)
    n_slots = max(min(2 * len(chosen) + _N_SPARE, int(is_allowed.sum()), int(df) // 2), 1)
    held = np.arange(n_slots)
    odds = (held + 1) / np.maximum(n_columns - held, 1) / (n_slots - held)
    target = Target(products, _slabs(df, left), odds, is_allowed, positive)
    starts = chosen[:n_slots], stand_out(products, df, n_columns, chosen)[0][:n_slots]
    chains = [_slots(columns, n_slots, target.slabs.item(-1)) for columns in starts]
    rng = np.random.default_rng(0)  # So that a result can be repeated.
    for slots in chains:
        _run(target, slots, df, 1, rng)

    # A step weighs every column, and at worst changes every slot's row.
    work = len(chains) * _PER_CALL * n_slots**2 * len(products)
    most_calls = min(max(int(_MAX_WORK / work), 1), _MAX_CALLS)
    n_calls = min(_FIRST_CALLS, most_calls)
    while True:
        (first, some), (second, more) = (_run(target, slots, df, n_calls, rng) for slots in chains)
        gap = float(np.abs(first - second).max())
        if gap <= _AGREED or 2 * n_calls > most_calls:
            draws = Draws._make(map(np.concatenate, zip(some, more)))
            return Sample((first + second) / 2, draws, target.slabs, gap)
        n_calls *= 2


def _slabs(df: float, left: float) -> Floats:
    least = _LEAST_SIGNAL / df
    widest = max(min(_WIDEST / left, _MAX_SLAB), least)
    return least * _SLAB_RATIO ** np.arange(round(math.log(widest / least, _SLAB_RATIO)) + 1.0)


def _slots(columns: Ints, n_slots: int, slab: float) -> Slots:
    slots = Slots(np.full(n_slots, EMPTY), np.full(n_slots, slab))
    slots.columns[: len(columns)] = columns
    return slots


def _run(
    target: Target, slots: Slots, df: float, n_calls: int, rng: np.random.Generator
) -> tuple[Floats, Draws]:
    n_sweeps, n_slots = n_calls * _PER_CALL, len(slots.columns)
    shape = n_sweeps, n_slots
    draws = Draws(np.empty(shape, np.intp), np.empty(shape), np.empty(shape))
    uniforms, chi2 = rng.random((*shape, N_UNIFORMS)), rng.chisquare(df, n_sweeps)
    inclusion = np.zeros(len(target.positive))
    for start in range(0, n_sweeps, _PER_CALL):
        checkpoint()
        own = slice(start, start + _PER_CALL)
        room = Draws._make(part[own] for part in draws)
        run_sweeps(target, slots, uniforms[own], chi2[own], room, inclusion)
    return np.minimum(inclusion / n_sweeps, 1), draws
