"""Row weights that allow for the signal that a fit has missed.

A weight ω says how precise a row's y is. But on a wide table the part of the signal that is not yet
found is noise too, and equal in all rows. A few heavy rows then get too much weight.
"""

import numpy as np

from ..._support.types import Floats
from ...kernels.rounding import TINY
from ..inputs import FitConfig, Inputs, ProvisionalFit, ScreenedInputs
from ..solvers.choice import is_narrow

# Of the variance that all rows share, over that of a row of mean weight. Neighbours give weights
# that differ by less than matters.
_RATIOS = np.append(0, 3.0 ** np.arange(-4, 5))
_BOUNDARY_CHI2 = 2.71  # The 5% point of a likelihood ratio for a variance of zero.
_UNEVEN = 2 / 3  # Kish's share of the rows. With more, no other weights could gain much.


def reweighed(inputs: Inputs, config: FitConfig, fit: ProvisionalFit) -> Inputs | None:
    """Under the weights 1 / (τ² + σ² / ω), if the held-out errors show a τ² above zero.

    That is the random-effects model of DerSimonian and Laird (1986), here by maximum likelihood.
    """
    copies = np.ones(len(inputs.y)) if inputs.copies is None else inputs.copies
    n = int(copies.sum())
    if fit.errors is None or fit.optimism is None:
        return None
    if fit.has_signal and is_narrow(n, inputs.data.shape[1]):  # Little signal is missed.
        return None
    each = inputs.weights / copies * (n / inputs.weights.sum())
    if not config.likelihood.is_quadratic or n / (copies @ each**2) > _UNEVEN:
        return None
    precisions = each / (1 + np.outer(_RATIOS, each)) + TINY
    deviances = n * np.log(precisions @ (copies * fit.errors.link**2) + TINY)
    deviances -= np.log(precisions) @ copies
    if deviances[0] - deviances.min() < _BOUNDARY_CHI2:
        return None
    return inputs.under(copies * precisions[deviances.argmin()])


def held_out_error(screened: ScreenedInputs, fit: ProvisionalFit, weights: Floats) -> float:
    """The held-out error in y's units, under the user's weights, to compare the two fits."""
    scale = screened.response.scale
    if fit.errors is None or fit.optimism is None or not fit.has_signal:
        return scale * float(np.sqrt(weights @ screened.response.values**2))
    return scale * float(np.sqrt(fit.optimism * min(weights @ each**2 for each in fit.errors)))
