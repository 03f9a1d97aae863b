"""Lanczos's iteration on many vectors at once. It gives (I + δ K)⁻¹ for every δ."""

from collections.abc import Callable

import numpy as np

from .._support.types import Floats, Ints, Reals
from ..kernels.rounding import TINY

MAX_STEPS = 150  # Most solves take ten, and a small pedigree thirty.
_EXHAUSTED = 1e-5  # A residual below this share of a product's norm is float32's rounding error.


class Lanczos:
    """Each start b has its own basis Q and its own tridiagonal T = Qᵀ K Q.

    Then bᵀ f(K) b is about ‖b‖² f(T)₁₁, which is Gauss's quadrature (Golub and Meurant, 2010), and
    (I + δ K)⁻¹ b is ‖b‖ Q (I + δ T)⁻¹ e₁, which conjugate gradients would give.
    """

    nodes: Floats  # The eigenvalues of each T.

    def __init__(
        self, times: Callable[[Floats, Ints], Floats], starts: Floats, n_kept: int
    ) -> None:
        """``times`` takes vectors and their numbers. The first ``n_kept`` keep their bases."""
        self._times, self._n_kept = times, n_kept
        self.norms = np.linalg.norm(starts, axis=1)
        self._next, self._last = starts / (self.norms[:, None] + TINY), np.zeros_like(starts)
        self.bases: list[Reals] = []  # A list over the steps.
        self._diagonals: list[Floats] = []
        self._couplings = [np.zeros(len(starts))]

    def step(self, going: Ints) -> None:
        """One Lanczos step, in one pass. A vector that is not in ``going`` has stopped for good."""
        self.bases.append(self._next[: self._n_kept].astype(np.float32))
        products = np.zeros_like(self._next)
        products[going] = self._times(self._next[going], going)
        sizes = np.linalg.norm(products, axis=1)
        has_ended = sizes == 0
        self._couplings[-1] = np.where(has_ended, 0, self._couplings[-1])
        products -= self._couplings[-1][:, None] * self._last
        self._diagonals.append(np.einsum("ki,ki->k", products, self._next))
        products -= self._diagonals[-1][:, None] * self._next
        norms = np.linalg.norm(products, axis=1)
        norms[norms <= _EXHAUSTED * sizes] = 0
        self._couplings.append(norms)
        self._last, self._next = self._next, products / np.where(norms, norms, np.inf)[:, None]
        self._diagonalize()

    def _diagonalize(self) -> None:
        steps = np.arange(len(self._diagonals))
        T = np.zeros((len(self.norms), len(steps), len(steps)))
        T[:, steps, steps] = np.transpose(self._diagonals)
        T[:, steps[1:], steps[:-1]] = np.transpose(self._couplings)[:, 1:-1]
        nodes, self._vectors = np.linalg.eigh(T)
        self.nodes = np.maximum(nodes, 0)

    @property
    def weights(self) -> Floats:
        """Of the quadrature at each node. They sum to ‖b‖²."""
        return (self.norms[:, None] * self._vectors[:, 0]) ** 2

    def forms(self, ratios: Floats | float) -> Floats:
        """bᵀ (I + δ K)⁻¹ b, for one δ or each start's own."""
        return np.sum(self.weights / self._shifted(ratios), axis=1)

    def _shifted(self, ratios: Floats | float) -> Floats:
        return 1 + np.reshape(ratios, (-1, 1)) * self.nodes

    def _coordinates(self, ratios: Floats) -> Floats:
        scaled = self.norms[:, None] * self._vectors[:, 0] / self._shifted(ratios)
        return np.einsum("kst,kt->ks", self._vectors, scaled)

    def errors(self, ratios: Floats) -> Floats:
        """Bounds on each solution's relative error, in the norm of I + δ K."""
        residuals = ratios * self._couplings[-1] * np.abs(self._coordinates(ratios)[:, -1])
        return residuals / np.sqrt(self.forms(ratios) + TINY)

    def solutions(self, ratios: Floats) -> Floats:
        """(I + δ K)⁻¹ b, for the starts that keep their bases."""
        out = np.zeros(self.bases[0].shape)
        for coordinates, basis in zip(self._coordinates(ratios).T, self.bases):
            out += coordinates[: len(out), None] * basis
        return out

    def leading_directions(self, starts: slice, count: int) -> Floats:
        """Ritz's vectors in the span of some starts' bases: near K's first eigenvectors."""
        bases = np.array([each[starts] for each in self.bases])
        products = np.array(self._diagonals, np.float32)[:, starts, None] * bases
        couplings = np.array(self._couplings, np.float32)[:, starts, None]
        products[1:] += couplings[1:-1] * bases[:-1]
        products[:-1] += couplings[1:-1] * bases[1:]
        products[-1] += couplings[-1] * self._next[starts]
        basis, product = (each.reshape(-1, bases.shape[2]) for each in (bases, products))
        values, vectors = np.linalg.eigh((basis @ basis.T).astype(np.float64))
        is_own = values > _EXHAUSTED**0.5 * values[-1]
        whitening = vectors[:, is_own] / np.sqrt(values[is_own])
        _, ritz = np.linalg.eigh(whitening.T @ (basis @ product.T) @ whitening)
        mixes = (whitening @ ritz)[:, ::-1][:, :count]
        directions, _ = np.linalg.qr((mixes.T.astype(np.float32) @ basis).T.astype(np.float64))
        return np.ascontiguousarray(directions.T)
