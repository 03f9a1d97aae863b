"""What a fit may ask of a shared X, and how one read answers several such requests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar, Protocol

import numpy as np

from .._support.types import Floats, Ints
from ..kernels.sums import LINEAR, SQUARE
from .base import Data, Reach
from .block_sums import MANY_SUMS, NEAR
from .entry_score import EntryScore
from .reach import reach_bounds
from .tiled import TiledData

_GATHERED_ENTRIES = 2**24  # In one read for several fits: 128 MB.


class Request(Protocol):
    rank: ClassVar[int]  # What is cheap goes first, so that every fit can join the next pass.

    def joins(self, first: Any) -> bool:
        """Whether the read for a ``first`` request of its kind can answer it too."""

    @staticmethod
    def answer(data: Any, requests: list[Any]) -> Sequence[object]:
        """Answer all the requests, or as many of the first as fit in memory."""


@dataclass
class Common:
    """A request for ``function(X, *arguments)``. The first request fixes the array arguments."""

    rank: ClassVar[int] = 0
    function: Callable[..., object]
    arguments: tuple[object, ...]

    @property
    def key(self) -> tuple[object, ...]:
        return self.function, *(a for a in self.arguments if isinstance(a, bool) or callable(a))

    def joins(self, first: "Common") -> bool:
        return self.key == first.key

    @staticmethod
    def answer(data: Data, requests: list["Common"]) -> list[tuple[tuple[object, ...], object]]:
        first = requests[0]
        return [(first.arguments, first.function(data, *first.arguments))] * len(requests)


@dataclass
class Gather:
    rank: ClassVar[int] = 1
    columns: Ints

    def joins(self, first: "Gather") -> bool:
        return True

    @staticmethod
    def answer(data: Data, requests: list["Gather"]) -> list[Floats]:
        sizes = np.cumsum([len(each.columns) for each in requests], dtype=np.int64) * data.shape[0]
        wanted = [
            each.columns for each in requests[: max(int(sizes.searchsorted(_GATHERED_ENTRIES)), 1)]
        ]
        block = data.gather(columns := np.unique(np.concatenate(wanted)))
        return [block.T[columns.searchsorted(own)].T for own in wanted]


@dataclass
class Bounds:
    """A request for `Data.reach`."""

    rank: ClassVar[int] = 2
    weights: Floats
    score: EntryScore
    mix: Floats

    def joins(self, first: "Bounds") -> bool:
        return self.mix.shape == first.mix.shape and self.score.same_as(first.score)

    @staticmethod
    def answer(data: TiledData, requests: list["Bounds"]) -> Sequence[Reach | None]:
        if len(requests) * len(requests[0].weights) <= MANY_SUMS:  # Exact sums cost no more.
            return [None] * len(requests)
        weights, mixes = [each.weights for each in requests], [each.mix for each in requests]
        return reach_bounds(data, np.array(weights), requests[0].score, np.array(mixes))


@dataclass
class Sums:
    """A request for sums. Fits with different rows, means and scales can still share a pass."""

    rank: ClassVar[int] = 3
    weights: Floats
    score: EntryScore
    squares: bool

    @property
    def _is_linear(self) -> bool:
        return self.score.law == LINEAR and self.score.tau is None

    @property
    def _is_standardizing(self) -> bool:
        return self._is_linear and np.ndim(self.score.gain) > 0

    def joins(self, first: "Sums") -> bool:
        if self.squares == first.squares and self.score.same_as(first.score):
            plain = self._is_linear or not self.squares
            return plain or np.array_equal(self.weights[-1], first.weights[-1])
        both_standardize = self._is_standardizing and first._is_standardizing
        if not both_standardize or self.squares != first.squares:
            return False
        # From an origin that is far from its own, a column's sums would lose their digits.
        return bool(np.abs((self.score.loc - first.score.loc) * self.score.gain).max() <= NEAR)

    @staticmethod
    def answer(data: Data, requests: list["Sums"]) -> list[tuple[Floats, EntryScore]]:
        """The sums, and the score that they were taken of."""
        score, last = requests[0].score, requests[0].weights[-1]
        if requests[0]._is_standardizing:
            gains = {id(each.score.gain): each.score.gain for each in requests}.values()
            score = replace(score, gain=reduce(np.maximum, gains))
        if requests[0].squares:
            return [(sums, score) for sums in _with_squares(data, requests, score, last)]
        return [
            (sums, score) for sums in _stacked(data, [each.weights for each in requests], score)
        ]

    def own(self, sums: Floats, taken: EntryScore) -> Floats:
        """This request's sums, converted from those of the score that was ``taken``."""
        if self.score.same_as(taken):
            return sums
        ratio = self.score.gain / np.where(taken.gain, taken.gain, 1)
        shift = (taken.loc - self.score.loc) * self.score.gain
        totals = self.weights.sum(axis=1)
        scaled = sums[: len(totals)] * ratio
        linear = scaled + np.outer(totals, shift)
        if not self.squares:
            return linear
        return np.vstack([linear, sums[-1] * ratio**2 + shift * (scaled[-1] + linear[-1])])


def _stacked(
    data: Data, weights: list[Floats], score: EntryScore, squares: bool = False
) -> list[Floats]:
    """The sums under each array of weights, and then any squares."""
    sums = data.unchecked_sums(np.vstack(weights), score, squares)
    return np.split(sums, np.cumsum([len(own) for own in weights]))[: len(weights) + squares]


def _with_squares(
    data: Data, requests: list[Sums], score: EntryScore, last: Floats
) -> list[Floats]:
    """The first request's last weights are summed once. Other last weights take a second pass."""
    apart = [not np.array_equal(each.weights[-1], last) for each in requests]
    weights = [each.weights if own else each.weights[:-1] for each, own in zip(requests, apart)]
    *parts, total, square = _stacked(data, [*weights, last[None]], score, True)
    lasts = [rows[-1:] for rows, own in zip(weights, apart) if own]
    squared = replace(score, law=SQUARE, gain=score.gain**2)
    squares = iter(_stacked(data, lasts, squared) if lasts else ())
    return [
        np.vstack([part, next(squares)] if own else [part, total, square])
        for part, own in zip(parts, apart)
    ]
