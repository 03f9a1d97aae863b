"""One fit's view of an X that several share."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.types import Floats, Ints, Mask, Numbers, Precision, Reals, Result
from .base import BlockGrams, ByRow, Data, RowFunction
from .entry_score import EntryScore
from .gram import BLOCK_ENTRIES
from .requests import Common

Kept = tuple[tuple[Any, ...], Any]
"""The arguments that an answer is for, and the answer."""


class Answers:
    """A cache of the results that do not depend on y, shared by the fits."""

    def __init__(self, data: Data, n_fits: int) -> None:
        self.data, self.n_fits = data, n_fits
        self.kept: dict[tuple[object, ...], Kept] = {}
        self.lock = threading.Lock()


class View(Data):
    """A view that makes its own passes, and shares only results that do not depend on y."""

    def __init__(self, answers: Answers) -> None:
        self.answers, self.data, self.n_fits = answers, answers.data, answers.n_fits
        self.shape, self.sample_shape = self.data.shape, self.data.sample_shape
        self.bits_each = self.data.bits_each

    @property
    def n_stored(self) -> int:
        return self.data.n_stored

    def stand_apart(self) -> None:
        """Share only passes from now on, as a fit with its own weights must."""
        self.n_fits = 1

    def in_common(self, function: Callable[..., Result], *arguments: Any) -> Result | None:
        """The shared result. The first fit fixes the array arguments; other arrays give None."""
        if self.n_fits == 1:
            return None
        request = Common(function, arguments)
        asked, answer = self.answers.kept.get(request.key) or self._find(request)
        same = all(a is b or np.array_equal(a, b) for a, b in zip(asked, arguments))
        return answer if same else None

    def _find(self, request: Common) -> Kept:
        kept = self.answers.kept
        with self.answers.lock:
            if request.key not in kept:
                (kept[request.key],) = Common.answer(self.data, [request])
        return kept[request.key]

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        return self.data.unchecked_sums(weights, score, squares)

    def gather(self, columns: Ints) -> Floats:
        return self.data.gather(columns)

    def small_array(self) -> Floats | None:
        return self.data.small_array()

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        return self.data.first_bad_entry(score)

    def band(self, rows: slice) -> Numbers:
        return self.data.band(rows)

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        return self.data.product(coefs, columns)

    def sum_rows(
        self,
        function: RowFunction,
        by_row: ByRow,
        columns: Ints | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Floats:
        return self.data.sum_rows(function, by_row, columns, entries)

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Floats:
        return self.data.stack_rows(function, by_row)

    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        return self.data.row_gram(mean, scale, dtype, rows)

    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        return self.data.block_grams(mean, scale, weights)

    def pair_sums(self, weights: Floats) -> Floats:
        return self.data.pair_sums(weights)

    def pair_product(self, coefs: Floats) -> Floats:
        return self.data.pair_product(coefs)

    def column_gram(
        self, columns: Ints | None, mean: Floats, scale: Floats, weights: Floats, dtype: Precision
    ) -> Floats:
        return self.data.column_gram(columns, mean, scale, weights, dtype)
