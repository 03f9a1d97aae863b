"""Stein moments: the mean of y S(x), plain or made robust."""

import numpy as np
from numpy.typing import ArrayLike

from ._data import Data, as_data
from ._data.score import Score
from ._support.checks import as_response, check_number
from ._support.parallel import threads
from ._support.types import DesignLike, Floats, Mask, Samples
from .designs import bind


def vector_weights(weights: Floats | Mask, y: Floats, tau: float | None) -> Floats:
    """What each row's score is multiplied by, for vector samples."""
    return weights * (y if tau is None else y.clip(-tau, tau))


def moment_sums(
    data: Data,
    score: Score,
    y: Floats,
    weights: Floats | Mask,
    limit: float | None,
    rtol: float = 1e-5,
) -> Floats:
    """One pass: the sum of the terms y S(x), flattened, under each row of weights.

    ``limit`` makes the terms robust. It is τ for vector samples and κ for matrices.
    """
    if limit is None:
        return score.sums(data, weights * y)
    if len(data.sample_shape) == 1:
        return score.sums(data, vector_weights(weights, y, limit), limit)
    return score.shrunk_sums(data, weights * y, limit * y, rtol)


def _moment(
    data: Data, y: ArrayLike, design: DesignLike, limit: float | None, rtol: float = 0
) -> Floats:
    n = data.shape[0]
    score, y = bind(design, data.sample_shape), as_response(y, n)
    with threads():
        sums = moment_sums(data, score, y, np.full((1, n), 1 / n), limit, rtol)
    return sums.reshape(data.sample_shape)


def vector_moment(
    X: Samples, y: ArrayLike, design: DesignLike, *, tau: float | None = None
) -> Floats:
    """The Stein moment Φ = mean(yᵢ S(xᵢ)), which points along the signal.

    It takes one pass over X and applies no centring or scaling.

    Parameters
    ----------
    X : array, memory map, data frame, sparse matrix or Dask array of shape (n, p)
        The covariates.
    y : array of shape (n,)
        The response.
    design : design or frozen scipy.stats law
        The law of a row of X, which gives the score S.
    tau : float, optional
        Clip y, and each entry of S(x), to ±tau.

    Returns
    -------
    array of shape (p,)

    Examples
    --------
    >>> import fastsim
    >>> X, y = [[1.0, 0.0], [3.0, -8.0]], [2.0, 1.0]
    >>> fastsim.vector_moment(X, y, fastsim.Gaussian())
    array([ 2.5, -4. ])
    >>> fastsim.vector_moment(X, y, fastsim.Gaussian(), tau=4)
    array([ 2.5, -2. ])
    """
    return _moment(as_data(X, 2), y, design, None if tau is None else check_number("tau", tau))


def matrix_moment(
    X: Samples, y: ArrayLike, design: DesignLike, *, kappa: float | None = None, rtol: float = 1e-5
) -> Floats:
    """The Stein moment Φ = mean(yᵢ S(Xᵢ)) of matrix samples, not symmetrised.

    Parameters
    ----------
    X : array, memory map or Dask array of shape (n, rows, columns)
        The covariates.
    y : array of shape (n,)
        The response.
    design : design or frozen scipy.stats law
        The law of a sample's entries, which gives the score S.
    kappa : float, optional
        Replace each term A by ψ(κA) / κ, where ψ applies Catoni's
        φ(x) = log(1 + x + x²/2) to the singular values.
    rtol : float, default=1e-5
        The relative error allowed in each shrunk term. Zero is exact.

    Returns
    -------
    array of shape (rows, columns)

    Examples
    --------
    >>> import fastsim
    >>> X = [[[0.1, 0.0], [0.0, 100.0]]]
    >>> fastsim.matrix_moment(X, [1.0], fastsim.Gaussian(), kappa=1.0).round(2)
    array([[0.1 , 0.  ],
           [0.  , 8.54]])
    """
    kappa = None if kappa is None else check_number("kappa", kappa)
    return _moment(as_data(X, 3), y, design, kappa, check_number("rtol", rtol, 0, 1, closed=True))
