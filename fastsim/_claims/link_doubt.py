"""How far the estimates could move if the link had another shape.

With normal columns they would not (Li and Duan, 1989). But an index of a few 0/1 columns takes few
values, and a bend in the link then trades off against the sizes of the effects.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from ..kernels.inference.bends import N_BENDS, weighted_bends
from .controls import Adjusted, invert
from .regression import Regression

_WIDTH = 4.0  # Of a bend's prior, in deviations of the index. Less its line, a bend is small.
_ROUNDING = 1e-5  # Of a bend's sum of squares, once float32 has taken the columns out of it.


class Bends(NamedTuple):
    """The nonlinear basis functions N of the index, from `weighted_bends`."""

    terms: Floats  # w N
    gram: Floats  # NᵀW N
    index_var: float

    @classmethod
    def of(cls, regression: Regression) -> "Bends":
        mean = regression.mean
        index = mean.response - regression.errors
        index_var = float(mean.weights * index @ index) / regression.n_rows
        terms, gram = np.zeros((N_BENDS, len(index))), np.zeros((N_BENDS, N_BENDS))
        if index_var:
            weighted_bends(index / math.sqrt(index_var), mean.weights, terms, gram)
        return cls(terms, gram, index_var)


def link_errors(
    regression: Regression, bends: Bends, products: Floats, adjusted: Adjusted, noise_var: float
) -> Floats:
    """The added error of each estimate if a few nonlinear functions of the index are controls too.

    Each has a wide normal prior, and ``products`` with the columns.
    Let A be their slopes on the columns, and S their posterior covariance given those.
    An estimate then moves by -A S NᵀW e / σ², and its variance grows by A S Aᵀ. Both count.
    """
    mean, n = regression.mean, regression.n_rows
    terms, gram, index_var = bends
    if not index_var:
        return np.zeros(len(adjusted.estimates))
    slopes = products @ adjusted.mixes
    precision = gram - (slopes * adjusted.is_control) @ products.T
    precision.flat[:: N_BENDS + 1] += noise_var / (_WIDTH**2 * index_var) + _ROUNDING * n
    gains = invert(precision) @ slopes
    moves = (terms @ mean.response - products @ adjusted.coefs) @ gains
    return np.sqrt(noise_var * np.einsum("kj,kj->j", gains, slopes) + moves**2)
