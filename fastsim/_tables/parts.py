"""The parts of a view: some of a fileset, or a table of any other kind."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data import Data, as_data
from .._data.frames import column_names, is_frame, text_names
from .._data.packed import PackedData
from .._support.types import Ints, Labels, Samples
from .plink import HEADER_BYTES, Fileset
from .variants import Variants

Places = range | Ints  # A range keeps a pickle small.


def as_array(places: Places) -> Ints:
    if isinstance(places, range):
        return np.arange(places.start, places.stop, places.step)
    return places


def _compose(places: Places, some: Places) -> Places:
    if isinstance(places, range) and isinstance(some, range):
        first = places.start + places.step * some.start
        step = places.step * some.step
        return range(first, first + step * len(some), step)
    return as_array(places)[as_array(some)]


class Genotypes(NamedTuple):
    fileset: Fileset
    rows: Places
    columns: Places

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def taken(self, rows: Places, columns: Places) -> "Genotypes":
        return Genotypes(self.fileset, _compose(self.rows, rows), _compose(self.columns, columns))

    def data(self) -> Data:
        starts = HEADER_BYTES + self.fileset.stride * as_array(self.columns)
        return PackedData(self.fileset.bits, starts, as_array(self.rows))

    def variants(self) -> Variants:
        return self.fileset.variants.on(as_array(self.columns))

    def ids(self) -> tuple[Labels, Labels]:
        """Each row's family id and sample id."""
        rows = as_array(self.rows)
        return self.fileset.family_ids[rows], self.fileset.sample_ids[rows]


class Other(NamedTuple):
    X: Samples

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape

    def taken(self, rows: Places, columns: Places) -> "Other":
        """Subset the table with its own library, which copies unless given a slice."""
        X, (n, p) = self.X, self.shape
        if not (isinstance(columns, range) and columns == range(p)):
            X = _along_columns(X, columns)
        return Other(X if isinstance(rows, range) and rows == range(n) else _along_rows(X, rows))

    def data(self) -> Data:
        return as_data(self.X, 2)

    def variants(self) -> Variants | None:
        """None unless its columns have text for names."""
        if (names := text_names(self.X)) is None:
            return None
        return Variants.of_names(list(map(str, names)))


Part = Genotypes | Other


def _key(places: Places) -> slice | Ints:
    if isinstance(places, range) and places.step > 0:
        return slice(places.start, places.stop, places.step)
    return as_array(places)


def _indexable(X: Samples) -> Samples:
    if hasattr(X, "attrs") and hasattr(X, "chunks") and not hasattr(X, "coords"):
        raise ValueError(
            "A view cannot take rows or columns of an array in a file without loading them. "
            "Join dask.array.from_array of it instead."
        )
    return X.tocsr() if sparse.issparse(X) and X.format not in ("csr", "csc") else X


def _along_rows(X: Samples, rows: Places) -> Samples:
    if hasattr(X, "iloc"):
        return X.iloc[_key(rows)]
    return X.take(as_array(rows)) if hasattr(type(X), "column_names") else _indexable(X)[_key(rows)]


def _along_columns(X: Samples, columns: Places) -> Samples:
    if hasattr(X, "iloc"):
        return X.iloc[:, _key(columns)]
    if is_frame(X):
        names = column_names(X) or []
        return X.select([names[j] for j in columns])
    return _indexable(X)[:, _key(columns)]
