"""The summaries of X that the test of signal needs. Many responses share them."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._data import Data, EntryScore
from ..._data.columns import CachedColumns, cache_columns, select_columns
from ..._data.standardized import Standardized
from ..._data.window import window_of
from ..._support.lazy import lazy
from ..._support.ranking import nonzeros
from ..._support.types import Floats, Ints, Mask
from ...kernels.inference.forward import ALIASED
from ...kernels.signal.columns import Rows
from ...kernels.sums import SQUARE
from ..clusters import Clusters

_NO_GROUPS = np.arange(0)
_EXACT = 1e-18  # Of a variance: what rounding leaves, if the kept columns are nearly aliased.
_ROWS_PER_COMPONENT = 4  # With so many, least squares on them all is a fair fit.
# Correlations. With less, one of two columns shows by itself. With more, few rows tell them apart.
_LINKED = 0.5, 0.99


class Whitened(NamedTuple):
    features: Floats  # One to a row.
    sizes: Floats  # The sum of their squares, in each row of X.
    df: float  # Of the sum of their squared scores, by Satterthwaite's (1946) rule.


class Projection(NamedTuple):
    """The standardised columns' projection on the unpenalised ones. Windows of one X share it."""

    weights: Floats
    basis: Floats  # Of the kept columns. Its rows are orthonormal under the weights.
    loadings: Floats  # Of each column.

    @classmethod
    def of(cls, data: Data, weights: Floats, kept: Ints) -> "Projection":
        """In one pass."""
        weights = weights / weights.sum()
        _, columns = Standardized.by_block(window_of(data, kept), weights, data.gather(kept))
        basis = _orthonormal(columns, weights)
        return cls(weights, basis, Standardized.by_pass(data, weights, basis * weights)[1])

    def on(self, columns: Ints) -> "Projection":
        return self._replace(loadings=self.loadings[:, columns])


class Table:
    """The columns, with the intercept and the unpenalised (``kept``) ones projected out."""

    def __init__(
        self,
        Z: Standardized,
        cached: CachedColumns | None,
        copies: Floats,
        clusters: Clusters | None,
        unpenalized: Mask | None,
        whitens: bool,
        known: Projection | None = None,
    ) -> None:
        """It ``whitens`` the columns for the diffuse part, if their Gram matrix is cheap."""
        self.Z, self.cached, self.clusters, self.whitens = Z, cached, clusters, whitens
        self.n_rows = int(copies.sum())
        self.n_varying = int(np.count_nonzero(Z.scale))
        self.kept = kept = np.arange(0) if unpenalized is None else nonzeros(Z.scale * unpenalized)
        basis = np.ones((1, Z.shape[0]))
        self.loadings = np.zeros((0, Z.shape[1]))  # Of each column, on the kept part of the basis.
        self.left: Floats = np.sign(Z.scale)  # Of each column's variance. Zero if it is not tested.
        self.inverse_sds: Floats = self.left
        if len(kept):
            if known is None or not np.array_equal(known.weights, Z.weights):
                own = _orthonormal(Z.read(kept), Z.weights)
                known = Projection(Z.weights, own, self._sums(own * Z.weights))
            basis, self.loadings = np.vstack([basis, known.basis]), known.loadings
            left = self.left - np.sum(self.loadings**2, axis=0)
            self.left = np.where(left > ALIASED, left, 0.0)
            self.inverse_sds = np.where(self.left, left, np.inf) ** -0.5
        self.n_tested = int(np.count_nonzero(self.inverse_sds))
        groups, n_groups = _NO_GROUPS, 0
        if clusters is not None:
            labels, groups = np.unique(clusters.groups, return_inverse=True)
            n_groups = len(labels)
        self.ld_score: float | None = None  # `diffuse` measures it, if it is needed.
        self.rows = Rows(Z.weights, copies, basis, groups, n_groups)

    def on(self, Z: Standardized, cached: CachedColumns | None) -> "Table":
        """For another fit's view of the same X."""
        other = copy(self)
        other.Z, other.cached = Z, cached
        return other

    @property
    def has_kept(self) -> bool:
        return len(self.loadings) > 0

    def residuals(self, Y: Floats) -> Floats:
        """The residuals on the basis of the responses, one to a row. An exact fit leaves zeros."""
        weights, basis = self.rows.weights, self.rows.basis
        residuals = Y - (Y * weights) @ basis.T @ basis
        return residuals * (residuals**2 @ weights > _EXACT * (Y**2 @ weights))[:, None]

    def _sums(self, terms: Floats) -> Floats:
        return self.Z.sums(terms) if self.cached is None else terms @ self.cached.Zt.T

    def sums(self, terms: Floats) -> Floats:
        """``terms @`` what is left of the columns."""
        return self.without_kept(self._sums(terms), terms)

    def without_kept(self, sums: Floats, terms: Floats) -> Floats:
        """The same, given ``terms @ Z``."""
        return sums - terms @ self.rows.basis[1:].T @ self.loadings if self.has_kept else sums

    def square_sums(self, terms: Floats) -> tuple[Floats, Floats]:
        """``terms @ Z²``, and the variance of each column of Z², in one pass."""
        Z = self.Z
        if self.cached is None:
            score = EntryScore(SQUARE, Z.mean, gain=Z.scale**2)
            sums = Z.data.sums(np.vstack([terms, Z.weights]), score, True)
            return sums[:-2], sums[-1] - 1
        squares = self.cached.Zt**2
        return terms @ squares.T, np.einsum("ji,ji,i->j", squares, squares, Z.weights) - 1

    def columns(self, features: Ints) -> CachedColumns:
        return cache_columns(self.Z, features, self.cached)

    @lazy
    def linked_pairs(self) -> tuple[Ints, Ints, Floats]:
        """The pairs of correlated tested columns, and their correlations given the kept ones."""
        tested = nonzeros(self.left)
        gram = select_columns(self.Z, tested, self.cached).gram(self.Z.unit_weights, np.float32)
        products = gram[:-1, :-1] / gram[-1, -1]
        if self.has_kept:
            loadings, factors = self.loadings[:, tested], self.inverse_sds[tested]
            products = (products - loadings.T @ loadings) * np.outer(factors, factors)
        sizes = np.abs(products)
        firsts, seconds = ((sizes > _LINKED[0]) & (sizes < _LINKED[1])).nonzero()
        firsts, seconds = firsts[firsts < seconds], seconds[firsts < seconds]
        return tested[firsts], tested[seconds], products[firsts, seconds].astype(np.float64)

    @lazy
    def whitened(self) -> Whitened:
        """Features F for which FᵀF is ridge regression's Z (Σ + λ)⁻¹ Zᵀ.

        λ is the eigenvalue of Σ whose rank is a quarter of the rows. On a tall table that is zero,
        and y's squared score is the numerator of the F test. A wide one has its leading components
        evened out, so they cannot hide the next, as in spectra.
        """
        rank = self.n_rows // _ROWS_PER_COMPONENT
        is_wide = self.n_tested > self.Z.shape[0]
        features, df = self._by_rows(rank) if is_wide else self._by_columns(rank)
        return Whitened(features, np.einsum("ji,ji->i", features, features), df)

    def _by_rows(self, rank: int) -> tuple[Floats, float]:
        Z, basis = self.Z, self.rows.basis
        roots = np.sqrt(Z.weights)
        leaving = roots[:, None] * (np.eye(len(roots)) - basis.T @ (basis * Z.weights))
        gram = leaving @ Z.data.row_gram(Z.mean, Z.scale) @ leaving.T
        values, vectors = np.linalg.eigh(gram)
        shares = np.maximum(values, 0) / _evened(values, rank)
        return (vectors * np.sqrt(shares)).T / roots, _df(shares)

    def _by_columns(self, rank: int) -> tuple[Floats, float]:
        tested = nonzeros(self.left)
        cached = self.columns(tested)
        Zt = cached.Zt[cached.cache_idx]
        if self.has_kept:
            Zt -= self.loadings[:, tested].T @ self.rows.basis[1:]
        scaled = Zt * np.sqrt(self.Z.weights)
        gram = scaled @ scaled.T
        if len(gram) <= rank:  # λ is all but zero, which needs no eigenvalues.
            gram.flat[:: len(gram) + 1] += (ridge := ALIASED * len(gram))
            root, _ = lapack.dtrtri(lapack.dpotrf(gram.T, overwrite_a=True)[0], overwrite_c=True)
            return root.T @ Zt, max(len(gram) - ridge * float(np.sum(root * root)), 1.0)
        values, vectors = np.linalg.eigh(gram)
        evened = _evened(values, rank)
        return (vectors / np.sqrt(evened)).T @ Zt, _df(values / evened)


def _evened(values: Floats, rank: int) -> Floats:
    """Rising eigenvalues, plus λ."""
    ridge = values[-1 - rank] if rank < len(values) else 0.0
    return np.maximum(values, 0) + max(ridge, 0) + ALIASED * values[-1]


def _df(shares: Floats) -> float:
    return float(shares.sum() ** 2 / (shares @ shares))


def _orthonormal(columns: Floats, weights: Floats) -> Floats:
    """A basis of their span. Both have one column to a row."""
    values, vectors = linalg.eigh(columns * weights @ columns.T)
    is_own = values > ALIASED
    return (vectors[:, is_own] / np.sqrt(values[is_own])).T @ columns
