"""Two linked columns whose effects cancel in each one's score, and show in their joint test."""

import numpy as np

from ..._support.types import Floats
from .table import Table

_MAX_WORK = 3e8  # Operations in a Gram matrix of a few milliseconds, which all responses share.


def rough_pair_p_values(table: Table, scores: Floats, variances: Floats) -> Floats:
    """For each response, by Bonferroni's bound over the linked pairs, and under normal noise.

    A pair's χ² has two degrees of freedom: z₁² + (z₂ - r z₁)² / (1 - r²).
    """
    n, p = table.Z.shape
    out = np.ones(len(scores))
    if n * p * p > _MAX_WORK:
        return out
    firsts, seconds, correlations = table.linked_pairs
    for k, z in enumerate(scores / np.sqrt(variances) if len(firsts) else ()):
        chi2 = z[firsts] ** 2 + (z[seconds] - correlations * z[firsts]) ** 2 / (1 - correlations**2)
        out[k] = len(firsts) * np.exp(-chi2.max() / 2)
    return out
