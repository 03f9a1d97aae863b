"""The noise that the residuals show."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from ._jit import kernel
from .records import MIN_NOISE, Observations


class Noise(NamedTuple):
    variance: float
    information: float  # Σ wᵢ (1 - hᵢ): what the rows tell of a new column, at unit noise.
    design_effect: float  # The factor by which groups have raised the variance.


@kernel("reassoc", "contract", callee=True)
def estimate_noise(
    observations: Observations, weights: Floats, residual: Floats, one_minus_leverage: Floats
) -> Noise:
    """The noise under which an idle column's z has variance one, whatever each row's variance.

    It is the sandwich variance of a column's sum of weighted residuals (White, 1980), over the
    information in that sum: σ² = c Σ wᵢ² eᵢ² / Σ wᵢ (1 - hᵢ). The design effect is Moulton's
    (1986): c = 1 + ρ Σ wᵢ eᵢ wₖ eₖ / Σ wᵢ² eᵢ², over the pairs within groups, where ρ is the
    columns' correlation within groups.
    """
    groups = observations.groups
    squares = information = within_groups = 0.0
    for i in range(len(residual)):
        weighted = weights[i] * residual[i]
        squares += weighted * weighted
        information += weights[i] * one_minus_leverage[i]
    group_sums = np.empty(len(groups))
    for i in range(len(groups)):
        group_sums[i] = 0.0
    for i in range(len(groups)):
        weighted = weights[i] * residual[i]
        within_groups += 2 * weighted * group_sums[groups[i]]
        group_sums[groups[i]] += weighted
    design_effect = 1.0
    if within_groups > 0:
        design_effect += observations.feature_icc * within_groups / squares
    variance = max(design_effect * squares / information, MIN_NOISE)
    return Noise(variance, information, design_effect)
