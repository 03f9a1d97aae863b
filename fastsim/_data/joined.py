"""Tables of any storage, side by side."""

import math
from collections.abc import Iterator

import numpy as np

from .._support.types import Columns, Floats, Ints, Mask, Numbers, Precision, Reals
from .base import Data, EntryMap
from .entry_score import EntryScore
from .tiled import TiledData


class JoinedData(TiledData):
    """Joined tables. Each part runs its own passes; row and block operations span the parts."""

    by_rows = False
    tile_entries = 2**20

    def __init__(self, parts: list[Data]) -> None:
        self.parts = parts
        self._edges = np.cumsum([0, *(part.shape[1] for part in parts)])
        self._spans = list(map(slice, self._edges[:-1].tolist(), self._edges[1:].tolist()))
        p = int(self._edges[-1])
        self.shape, self.sample_shape = (parts[0].shape[0], p), (p,)
        self.gathers_cheaply = all(getattr(part, "gathers_cheaply", False) for part in parts)
        self.bits_each = math.ceil(sum(part.bits_each * part.shape[1] for part in parts) / p)

    def _each(self) -> Iterator[tuple[Data, slice]]:
        return zip(self.parts, self._spans)

    def _shares(self, columns: Ints) -> Iterator[tuple[Data, slice, Ints]]:
        """Each part that has any of the columns, which rise, with their places there and in it."""
        cuts = columns.searchsorted(self._edges).tolist()
        for (part, span), first, last in zip(self._each(), cuts, cuts[1:]):
            if first < last:
                yield part, slice(first, last), columns[first:last] - span.start

    def read(self, rows: slice, columns: Columns) -> Numbers:
        is_a_run = isinstance(columns, slice)
        numbers = (
            np.arange(*columns.indices(self.shape[1])) if isinstance(columns, slice) else columns
        )
        blocks = [
            part.read(rows, slice(int(own[0]), int(own[-1]) + 1) if is_a_run else own)
            for part, _, own in self._shares(numbers)
        ]
        return blocks[0] if len(blocks) == 1 else np.vstack([block.T for block in blocks]).T

    def strip(self, columns: slice, mean: Floats) -> Reals:
        (part, _, own), *others = self._shares(np.arange(columns.start, columns.stop))
        if others or not isinstance(part, TiledData):
            return super().strip(columns, mean)
        return part.strip(slice(int(own[0]), int(own[-1]) + 1), mean)

    def gather(self, columns: Ints) -> Floats:
        out = np.empty((self.shape[0], len(columns)), order="F")
        for part, places, own in self._shares(columns):
            out[:, places] = part.gather(own)
        return out

    def mapped(self, function: EntryMap, values: Floats) -> Data:
        return JoinedData([part.mapped(function, values[span]) for part, span in self._each()])

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        return np.hstack(
            [
                part.unchecked_sums(weights, score.on_columns(span), squares)
                for part, span in self._each()
            ]
        )

    def pair_sums(self, weights: Floats) -> Floats:
        return np.hstack([part.pair_sums(weights) for part in self.parts])

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        found = [
            (entry[0], span.start + entry[1], entry[2])
            for part, span in self._each()
            if (entry := part.first_bad_entry(score.on_columns(span))) is not None
        ]
        return min(found, default=None)

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        out = np.zeros((len(coefs), self.shape[0]))
        for part, places, own in self._shares(
            np.arange(self.shape[1]) if columns is None else columns
        ):
            out += part.product(coefs[:, places], None if columns is None else own)
        return out

    def pair_product(self, coefs: Floats) -> Floats:
        out = np.zeros((len(coefs), self.shape[0]))
        for part, span in self._each():
            out += part.pair_product(coefs[:, span])
        return out

    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        grams = (part.row_gram(mean[span], scale[span], dtype, rows) for part, span in self._each())
        total = next(grams)
        for gram in grams:
            total += gram
        return total
