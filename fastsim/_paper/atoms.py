"""The moment of each fold, split into the parts that descend independently.

These atoms are a vector's entries or a matrix's eigenpairs or singular pairs. They are all that
the sparse and the low-rank estimator of the paper differ in.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._data import Data
from .._data.base import Reach
from .._data.score import Score
from .._data.standardized import KEPT_ENTRIES
from .._support.lazy import lazy
from .._support.parallel import run, spans
from .._support.ranking import largest
from .._support.types import ByColumn, Floats, Ints
from ..descent import decompose
from ..moments import moment_sums, vector_weights
from .records import Directions

MOST_ATOMS = 8192  # A path with this many nonzero atoms has long been fitting noise.
_STRIP = 8192  # Columns, whose moments on all folds stay in cache.
_SPARE, _SPARE_SHARE = 3, 1 / 16  # More columns are measured than wanted, as bounds have slack.

Projection = Callable[[int, Floats], Floats]
"""Maps a fold, and rows of coefficients on some atoms, to the index of every row of X."""


@dataclass(frozen=True)
class Moment:
    """Stein's moment on each fold is ``mix @ sums``."""

    data: Data
    score: Score
    y: Floats
    parts: Floats  # Rows of weights.
    mix: Floats
    limit: float | None

    @lazy
    def sums(self) -> Floats:
        return moment_sums(self.data, self.score, self.y, self.parts, self.limit)

    @lazy
    def _weights(self) -> Floats:
        return vector_weights(self.parts, self.y, self.limit)

    def bounds(self) -> Reach | None:
        """Upper bounds on the reach of every column, if X can supply them cheaply."""
        if self.score.joint is not None:
            return None
        found = self.data.reach(self._weights, self.score.entrywise(self.limit), self.mix)
        return found if found and np.isfinite(found[0].max()) else None

    def on(self, columns: Ints, block: Floats) -> Floats:
        """Each fold's moment on some columns that were gathered, if it has `bounds`."""
        return (
            self.mix @ self._weights @ self.score.entrywise(self.limit).on_columns(columns)(block)
        )


class Atoms(Protocol):
    """The parts of a moment that descend independently: entries, eigenpairs or singular pairs.

    An atom's reach is its largest magnitude in any fold.
    """

    size: int  # How many there are.
    least: float  # The smallest reach, or zero if there are too many atoms to all leave zero.
    noise: float  # The reach of the largest atom of pure noise, times √n.
    first_batch: int  # How many atoms to try at first.
    limit_name: str  # The name of the setting that makes their moment robust.

    def largest(self, count: int) -> tuple[Ints, Floats]:
        """The indices and reaches of at most ``count`` atoms, the largest first."""

    def values(self, active: Ints) -> Floats:
        """The moment on some of those, a row for each fold."""

    def units(self, active: Ints) -> ByColumn:
        """What a unit of each atom is, as a coefficient of X."""

    def project(self, active: Ints) -> Projection: ...

    def directions(self, active: Ints, coefs: Floats) -> Directions: ...


Split = Callable[[Moment], list[Atoms]]


def entries(moment: Moment) -> list[Atoms]:
    return [Entries(moment)]


def spectra(symmetries: tuple[bool, ...], moment: Moment) -> list[Atoms]:
    return [Spectrum(moment.data, moment.sums, moment.mix, symmetric) for symmetric in symmetries]


def _by_reach(numbers: Ints, reach: Floats, count: int) -> tuple[Ints, Floats]:
    order = np.argsort(-reach, kind="stable")[:count]
    return numbers[order], reach[order]


class _Known(NamedTuple):
    """Columns with computed moments. They include the ``leaders`` columns of greatest reach."""

    leaders: int
    columns: Ints
    moments: Floats
    block: Floats | None = None  # Their entries in X, if they were gathered.


class Entries:
    """Atoms that are columns of X. Beyond `MOST_ATOMS`, bounds may replace most moments."""

    first_batch, limit_name = 32, "tau"

    def __init__(self, moment: Moment) -> None:
        self.data, self.moment, self.size = moment.data, moment, moment.data.shape[1]
        self.factor = np.broadcast_to(moment.score.factor, self.size)
        self.noise = math.sqrt(2 * math.log(self.size + 1))
        self.bounds = moment.bounds() if self.size > MOST_ATOMS else None
        self.least = 0.0 if self.size > MOST_ATOMS else float(self._reach.min())
        self.known = self._measure(self.first_batch + 1)

    @lazy
    def _reach(self) -> Floats:
        reach = np.empty(self.size)
        for strip in spans(self.size, _STRIP):
            moments = self.moment.mix @ self.moment.sums[:, strip]
            np.abs(moments, out=moments).max(axis=0, out=reach[strip])
        return reach

    def _measure(self, count: int) -> _Known:
        wanted = count + _SPARE + int(_SPARE_SHARE * count)
        if self.bounds and wanted * self.data.shape[0] <= KEPT_ENTRIES:
            bounds, unit = self.bounds
            block = self.data.gather(columns := largest(bounds, wanted))
            moments = self.moment.on(columns, block)
            sure = np.abs(moments).max(axis=0) > unit * float(bounds[columns].min())
            if np.count_nonzero(sure) >= count:
                return _Known(count, columns, moments, block)
        self.bounds, columns = None, largest(self._reach, count)
        return _Known(count, columns, self.moment.mix @ self.moment.sums[:, columns])

    def largest(self, count: int) -> tuple[Ints, Floats]:
        if count > self.known.leaders:
            self.known = self._measure(count)
        return _by_reach(self.known.columns, np.abs(self.known.moments).max(axis=0), count)

    def values(self, active: Ints) -> Floats:
        return self.known.moments.take(self.known.columns.searchsorted(active), axis=1)

    def units(self, active: Ints) -> ByColumn:
        return 1 / self.factor[active]

    def project(self, active: Ints) -> Projection:
        n, p = self.data.shape
        is_sliver = len(active) <= min(self.first_batch, p / 4)
        if self.known.block is not None:
            lines = self.known.block.T[self.known.columns.searchsorted(active)]
        elif len(active) * n <= KEPT_ENTRIES or is_sliver:
            lines = self.data.gather(active).T
        else:  # Too many to hold beside X.
            return lambda _, coefs: self.data.product(coefs, active)
        return lambda _, coefs: coefs @ lines

    def directions(self, active: Ints, coefs: Floats) -> Directions:
        used = coefs.any(axis=0)
        return Directions(coefs[:, used], active[used])


def _on_pairs(left: Floats, right: Floats, block: Floats) -> Floats:
    """uᵀ X v for each sample X and each pair of columns (u, v)."""
    (rows, count), columns = left.shape, len(right)
    turned = (block.reshape(-1, columns) @ right).reshape(len(block), rows, count)
    return np.einsum("irk,rk->ik", turned, left)


class Spectrum:
    """Rank-one matrices, in order of size within each fold."""

    first_batch, limit_name = 8, "kappa"

    def __init__(self, data: Data, sums: Floats, mix: Floats, symmetric: bool) -> None:
        self.data, self.symmetric = data, symmetric
        rows, columns = data.sample_shape

        def split(shares: Floats) -> tuple[Floats, Floats, Floats]:
            return decompose((shares @ sums).reshape(rows, columns), symmetric)

        self.left, values, self.right = zip(*run(split, list(mix), 4 * rows * sums.size))
        self.spectra = np.array(values)
        self.reach = np.abs(self.spectra).max(axis=0)
        self.size, self.least = len(self.reach), float(self.reach.min())
        self.noise = float(np.sqrt(2 * rows) if symmetric else np.sqrt(rows) + np.sqrt(columns))

    def largest(self, count: int) -> tuple[Ints, Floats]:
        return _by_reach(np.arange(self.size), self.reach, count)

    def values(self, active: Ints) -> Floats:
        return self.spectra[:, active]

    def units(self, active: Ints) -> float:
        return 1.0

    def project(self, active: Ints) -> Projection:
        left, right = (
            np.hstack([basis[:, active] for basis in side]) for side in (self.left, self.right)
        )
        features = self.data.stack_rows(partial(_on_pairs, left, right))
        features = features.reshape(len(features), -1, len(active))
        return lambda fold, coefs: coefs @ features[:, fold].T

    def directions(self, active: Ints, coefs: Floats) -> Directions:
        matrices = [
            (left[:, active] * values @ right[:, active].T).ravel()
            for left, values, right in zip(self.left, coefs, self.right)
        ]
        return Directions(np.array(matrices), symmetric=self.symmetric)
