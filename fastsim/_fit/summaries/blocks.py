"""Summary statistics, checked and turned into moments, one block of columns at a time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._support.checks import as_finite_array
from ..._support.types import Floats, Ints
from ...kernels.inference.forward import NormalEquations
from .mismatch import AGREED, Mismatch, find_mismatch

_TYPED = 1e-3  # The error of a correlation that was written with three digits.
_MOST_NEGATIVE = 0.05  # Of the trace. Pairwise deletion of missing calls leaves less.


class Block(NamedTuple):
    """One block's moments, for standardised columns and y. The intercept is last."""

    features: Ints
    equations: NormalEquations
    mismatch: Mismatch
    discordant: Ints  # Numbered as the features are, which leave them out.


def as_matrices(correlations: ArrayLike | Iterable[ArrayLike]) -> list[ArrayLike]:
    """One matrix, or a list of them."""
    if isinstance(correlations, list | tuple) and correlations and np.ndim(correlations[0]) == 2:
        return list(correlations)
    return [correlations]  # type: ignore[list-item]


def as_blocks(z: Floats, matrices: list[ArrayLike], n: float, same_rows: bool) -> list[Block]:
    """G = n R, and cⱼ = n zⱼ / √(n - 2 + zⱼ²)."""
    ends = np.cumsum([np.shape(each)[0] if np.ndim(each) else 0 for each in matrices])
    if z.ndim != 1 or ends[-1] != len(z) or not len(z):
        raise ValueError(
            f"z has shape {z.shape}, but the correlations are of {ends[-1]:,} columns. Pass one z "
            "for each, in their order."
        )
    scores = z * np.sqrt(n / (n - 2 + z**2))
    names = [f"Block {k} of correlations" for k in range(len(ends))] if len(ends) > 1 else []
    return [
        _block(name, matrix, scores, features, n, same_rows)
        for name, matrix, features in zip(
            names or ["correlations"], matrices, np.split(np.arange(len(z)), ends[:-1])
        )
    ]


def _block(
    name: str, matrix: ArrayLike, scores: Floats, features: Ints, n: float, same_rows: bool
) -> Block:
    values, vectors = _spectrum(name, matrix)
    mismatch = AGREED if same_rows else find_mismatch(scores[features], values, vectors)
    vectors = np.delete(vectors, mismatch.discordant, axis=0)
    discordant, features = features[mismatch.discordant], np.delete(features, mismatch.discordant)
    gram = np.eye(len(features) + 1)
    gram[:-1, :-1] = vectors * ((1 - mismatch.share) * values + mismatch.share) @ vectors.T
    equations = NormalEquations(n * gram, np.append(n**0.5 * scores[features], 0), n, n)
    return Block(features, equations, mismatch, discordant)


def _spectrum(name: str, matrix: ArrayLike) -> tuple[Floats, Floats]:
    R = as_finite_array(name, matrix.toarray() if sparse.issparse(matrix) else matrix)  # type: ignore[union-attr]
    cure = "Pass the signed correlations r, as plink --r square writes them."
    if R.ndim != 2 or R.shape[0] != R.shape[1] or not R.size:
        raise ValueError(f"{name} must be a square matrix; got shape {R.shape}. {cure}")
    if np.abs(R.diagonal() - 1).max() > 10 * _TYPED:
        raise ValueError(f"{name} must have ones on its diagonal. {cure}")
    if np.abs(R - R.T).max() > _TYPED or np.abs(R).max() > 1 + 10 * _TYPED:
        raise ValueError(f"{name} must be symmetric, and lie between -1 and 1. {cure}")
    values, vectors = np.linalg.eigh(R)
    if -values[values < 0].sum() > _MOST_NEGATIVE * len(R):
        raise ValueError(
            f"{name} has the eigenvalue {values[0]:.2g}, and so is no correlation matrix. {cure} "
            "Take them all from one panel."
        )
    return np.maximum(values, 0), vectors
