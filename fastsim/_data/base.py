"""What a solver may ask of X."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np

from .._support.checks import describe_bad_value
from .._support.limits import check_memory
from .._support.parallel import add_up, run, within_memory
from .._support.progress import count_pass
from .._support.types import Columns, Floats, Ints, Mask, Numbers, Precision, Reals, Result
from ..kernels.scale import scale_block
from .entry_score import EntryScore
from .gram import BLOCK_ENTRIES, BYTES_EACH, gram_entries

RowFunction = Callable[..., Floats]
"""Maps a read-only float64 block of whole rows, and their part of each `ByRow`, to a new array."""

EntryMap = Callable[[Numbers, Floats], Numbers]
"""Maps entries, and a value for the column of each, to new entries. Zero stays zero."""

ByRow = tuple[Numbers, ...]
"""Arrays whose last axis runs along the rows of X. A worker is sent only its own rows' part."""

Reach = tuple[Reals, float]
"""An upper bound for each column, and the unit that they are in."""

ROW_WORK = 4  # A function of whole rows takes at least so many times as long as a pass.
GATHER_COST = 4  # Gathering a column takes about as long as reading so many in a pass.
_HELD_SUMS = 3  # Arrays of a pass's sums, at the peak: the flow scales them and mixes them.

_RAW = EntryScore()


class BadDataError(ValueError):
    """An error in X itself, so that no response could be fitted."""


class BlockGrams(NamedTuple):
    """Block Gram matrices of Z = (X - mean) * scale under weights W. They add over parts of X."""

    grams: Reals  # The lower triangle of each diagonal block of ZᵀWZ, as `kernels.blocks` has it.
    row_squares: Floats  # The diagonal of W Z Zᵀ.


def frozen(block: Numbers) -> Floats:
    """A read-only float64 block in C order: one type for the kernels, and so one compilation."""
    block = np.ascontiguousarray(block, np.float64)
    if block.flags.writeable:
        block = block.view()
        block.flags.writeable = False
    return block


def parts_of(by_row: ByRow, rows: slice | Mask) -> ByRow:
    return tuple(array[..., rows] for array in by_row)


def scaled_rows(
    mean: Floats, scale: Floats, dtype: Precision, block: Numbers, weights: Floats
) -> Reals:
    """Standardised, with a last column of ones, and each times its weight's root."""
    rows = np.empty((len(block), len(mean) + 1), dtype)
    scale_block(frozen(block), mean, scale, weights, rows)
    return rows


def _block_gram(
    mean: Floats, scale: Floats, dtype: Precision, block: Floats, weights: Floats
) -> Floats:
    rows = scaled_rows(mean, scale, dtype, block, weights)
    return (rows.T @ rows).astype(np.float64, copy=False)


class Data(ABC):
    """A table of n rows and p columns that is read in passes and never copied or changed.

    Samples that are matrices are flattened to rows; ``sample_shape`` remembers their shape.
    """

    shape: tuple[int, int]
    sample_shape: tuple[int, ...]
    n_fits = 1  # The number of fits that share this X.
    shares_passes = False
    bits_each = 64  # Bits per entry, for the limit on what may be cached beside X.

    @property
    def n_stored(self) -> int:
        """The entries that a pass reads."""
        return math.prod(self.shape)

    def sums(self, weights: Floats, score: EntryScore = _RAW, squares: bool = False) -> Floats:
        """One pass: ``weights @ score(X)``, with a row for each row of weights.

        With ``squares``, one more row holds the squared scores under the last weights. The pass
        also checks X, and raises for an entry that the score cannot take.
        """
        check_memory(
            _HELD_SUMS * (len(weights) + squares) * self.shape[1],
            f"Keeping {len(weights):,} sums of {self.shape[1]:,} columns",
            "Use fewer folds or fewer columns, or allow the process more memory.",
        )
        count_pass()
        with np.errstate(all="ignore"):
            sums = self.unchecked_sums(weights, score, squares)
            if not np.isfinite(sums.sum()):
                self.refuse(score)
        return sums

    def refuse(self, score: EntryScore = _RAW, otherwise: str | None = None) -> NoReturn:
        """Name the entry that made a sum non-finite."""
        found = self.first_bad_entry(score)
        if found is None:
            raise BadDataError(otherwise or "Sums over X overflow float64. Rescale X or y.")
        row, column, value = found
        where = f"row {row}, column {column}"
        if len(self.sample_shape) == 2:
            where = f"sample {row}, entry {divmod(column, self.sample_shape[1])}"
        if np.isfinite(value):
            bound = score.on_columns([column]).lower_bound
            raise BadDataError(
                f"X holds {value:g} at {where}, outside the design's support "
                f"(x > {np.ravel(bound)[0]:g}). Pass a design that fits the data, or none."
            )
        cure = "Drop or impute it" + ', or give an estimator missing="mean"' * bool(np.isnan(value))
        raise BadDataError(f"X contains {describe_bad_value(value)} at {where}. {cure}.")

    @abstractmethod
    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        """`sums`, with a bad entry showing as a sum that is not finite."""

    @abstractmethod
    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        """The row, column and value of the first entry that the score cannot take."""

    @abstractmethod
    def band(self, rows: slice) -> Numbers:
        """A few neighbouring rows, as a dense array."""

    def read(self, rows: slice, columns: Columns) -> Numbers:
        """As `band`, for a slice of the columns or for increasing column numbers."""
        return self.band(rows)[:, columns]

    @abstractmethod
    def gather(self, columns: Ints) -> Floats:
        """A new float64 array in Fortran order, of a few columns in increasing order."""

    @abstractmethod
    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        """``coefs @ X[:, columns].T``: an index of every row, for each row of coefficients."""

    @abstractmethod
    def sum_rows(
        self,
        function: RowFunction,
        by_row: ByRow,
        columns: Ints | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Floats:
        """The sum of ``function`` over blocks of rows of ``X[:, columns]``, of about that size."""

    @abstractmethod
    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Floats:
        """The results of ``function`` on blocks of rows, one under the other."""

    @abstractmethod
    def row_gram(
        self, mean: Floats, scale: Floats, dtype: Precision = np.float64, rows: Mask | None = None
    ) -> Reals:
        """The n × n matrix Z Zᵀ, for Z = (X - mean) * scale. Products may be taken in ``dtype``.

        With a mask, it is of those ``rows`` alone, and the others take no room.
        """

    @abstractmethod
    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        """The Gram matrices of blocks of neighbouring columns, in one pass and in float32."""

    @abstractmethod
    def pair_sums(self, weights: Floats) -> Floats:
        """``weights @ X`` for two rows of weights, to the digits of float32 at least."""

    @abstractmethod
    def pair_product(self, coefs: Floats) -> Floats:
        """Likewise, ``coefs @ X.T``."""

    def small_array(self) -> Floats | None:
        """X itself, if BLAS would finish a pass over it before the tiles had been set up."""
        return None

    def in_common(self, function: Callable[..., Result], *arguments: object) -> Result | None:
        """``function(X, *arguments)``, if other fits can use it too; or else None.

        The answer must not be changed.
        """
        return None

    def once(self, function: Callable[..., Result], *arguments: object) -> Result:
        """As `in_common`, but compute the result here if it is not shared."""
        common = self.in_common(function, *arguments)
        return function(self, *arguments) if common is None else common

    def reach(self, weights: Floats, score: EntryScore, mix: Floats) -> Reach | None:
        """Bounds on each column of ``mix @ sums(weights, score)``, if they cost much less."""
        return None

    def mapped(self, function: EntryMap, values: Floats) -> "Data":
        """The same table, read through a function. It is asked only of a user's whole X."""
        raise NotImplementedError

    def column_gram(
        self, columns: Ints | None, mean: Floats, scale: Floats, weights: Floats, dtype: Precision
    ) -> Floats:
        """ZᵀWZ, for Z = (X[:, columns] - mean) * scale with a last column of ones."""
        function = partial(_block_gram, mean, scale, dtype)
        return self.sum_rows(function, (weights,), columns, gram_entries(len(mean)))


class LocalData(Data):
    """A table that this process reads, on its own threads."""

    @abstractmethod
    def _on_row_blocks(
        self, function: RowFunction, by_row: ByRow, columns: Ints | None, entries: int
    ) -> tuple[Callable[[slice], Floats], list[slice], float]:
        """The function of each band of rows, the bands, and the work in them all."""

    def sum_rows(
        self,
        function: RowFunction,
        by_row: ByRow,
        columns: Ints | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Floats:
        apply, bands, work = self._on_row_blocks(function, by_row, columns, entries)
        work = within_memory(work, BYTES_EACH * entries, math.prod(self.shape))
        return add_up(apply, bands, work)

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Floats:
        return np.concatenate(run(*self._on_row_blocks(function, by_row, None, BLOCK_ENTRIES)))
