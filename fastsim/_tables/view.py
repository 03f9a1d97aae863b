"""The table that `open_plink` and `join_columns` return."""

from collections.abc import Sequence
from itertools import count, islice, pairwise

import numpy as np
from numpy.typing import DTypeLike

from .._data import Data
from .._data.joined import JoinedData
from .._support.lazy import lazy
from .._support.limits import check_memory
from .._support.parallel import threads
from .._support.types import Floats, Labels
from .parts import Genotypes, Part, Places, as_array
from .variants import Variants


class TableView:
    """A table whose columns are not copied. ``X[rows, columns]`` is another view.

    Attributes
    ----------
    shape : (int, int)
    columns : array of str, or None
        The names of the columns, if any part has names. Others are called x0, x1 and so on.
    sample_ids, family_ids : arrays of str, or None
        From the .fam file, if any part is of one.
    chromosomes, positions : arrays of shape (p,), or None
        From the .bim file. A column that is not a variant has "" and 0.
    alleles : array of shape (p, 2), or None
        The allele that each column counts, and the other.
    """

    ndim = 2

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = list(parts)
        self.shape = parts[0].shape[0], sum(part.shape[1] for part in parts)

    def __reduce__(self) -> tuple[type, tuple[list[Part]]]:
        return TableView, (self._parts,)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<view of {self.shape[0]:,} rows and {self.shape[1]:,} columns>"

    @lazy
    def _data(self) -> Data:
        parts = [part.data() for part in self._parts]
        return parts[0] if len(parts) == 1 else JoinedData(parts)

    @lazy
    def _variants(self) -> Variants | None:
        found = [part.variants() for part in self._parts]
        if all(each is None for each in found):
            return None
        names = (f"x{number}" for number in count())
        return Variants.side_by_side(
            [
                own or Variants.of_names(list(islice(names, part.shape[1])))
                for own, part in zip(found, self._parts)
            ]
        )

    @lazy
    def _ids(self) -> tuple[Labels, Labels] | None:
        return next((part.ids() for part in self._parts if isinstance(part, Genotypes)), None)

    @property
    def _rows(self) -> Labels:
        """The rows' positions in the first fileset."""
        return next(as_array(part.rows) for part in self._parts if isinstance(part, Genotypes))

    @lazy
    def columns(self) -> Labels | None:
        return self._variants and self._variants.names()

    @property
    def family_ids(self) -> Labels | None:
        return self._ids and self._ids[0]

    @property
    def sample_ids(self) -> Labels | None:
        return self._ids and self._ids[1]

    @property
    def chromosomes(self) -> Labels | None:
        return self._ids and self._variants and self._variants.chromosomes

    @property
    def positions(self) -> Labels | None:
        return self._ids and self._variants and self._variants.positions

    @property
    def alleles(self) -> Labels | None:
        variants = self._ids and self._variants
        return variants and np.column_stack((variants.counted, variants.other))

    def __getitem__(self, key: object) -> "TableView | Floats":
        """By slices, positions or masks, and columns by names too. One row or column is read."""
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) > 2:
            raise IndexError(f"A table takes rows and columns; got {len(keys)} indexes.")
        keys = (*keys, slice(None))[:2]
        rows = _places(keys[0], self.shape[0], "rows")
        columns = _places(self._by_number(keys[1]), self.shape[1], "columns")
        view = TableView([part.taken(rows, own) for part, own in self._runs(columns)])
        ones = tuple(
            0 if isinstance(each, int | np.integer | str) else slice(None) for each in keys
        )
        return np.asarray(view)[ones] if 0 in ones else view

    def _by_number(self, key: object) -> object:
        names = np.atleast_1d(np.asarray(key, object))
        if not (names.size and isinstance(names.flat[0], str)):
            return key
        known = {} if self.columns is None else dict(zip(self.columns, count()))
        for name in (name for name in names if name not in known):
            raise KeyError(f"X has no column named {name!r}.")
        return [known[name] for name in names]

    def _runs(self, columns: Places) -> list[tuple[Part, Places]]:
        """The columns, cut wherever they pass into another part."""
        if len(self._parts) == 1 or not len(columns):
            return [(self._parts[0], columns)]
        edges = np.cumsum([0, *(part.shape[1] for part in self._parts)])
        numbers = edges.searchsorted(as_array(columns), "right") - 1
        cuts = [0, *np.flatnonzero(np.diff(numbers)) + 1, len(numbers)]
        runs: list[tuple[Part, Places]] = []
        for first, last in pairwise(cuts):
            own, edge = columns[first:last], int(edges[numbers[first]])
            own = (
                range(own.start - edge, own.stop - edge, own.step)
                if isinstance(own, range)
                else own - edge
            )
            runs.append((self._parts[numbers[first]], own))
        return runs

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        """All of it, in float64. A missing call is NaN."""
        n, p = self.shape
        check_memory(n * p, f"X of {n:,} x {p:,}", "Pass the view itself to fastsim.")
        if not n * p:
            return np.zeros(self.shape, dtype)
        with threads():
            return np.asarray(self._data.gather(np.arange(p)), dtype)


def _places(key: object, length: int, what: str) -> Places:
    if key is Ellipsis or isinstance(key, slice):
        return range(length)[key if isinstance(key, slice) else slice(None)]
    given = np.atleast_1d(np.asarray(key))
    if given.dtype == bool:
        if given.shape != (length,):
            raise IndexError(f"A mask of shape {given.shape} does not fit {length:,} {what}.")
        return np.flatnonzero(given)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise IndexError(f"Take {what} by a slice, by positions or by a mask; got {key!r}.")
    if (outside := (given < -length) | (given >= length)).any():
        raise IndexError(f"Position {given[outside][0]} is outside the {length:,} {what}.")
    return given.astype(np.intp) % max(length, 1)
