"""The values that the kernels of the fit without folds hand to each other.

``rest`` is always one less each row's leverage.
"""

from typing import NamedTuple

from .._support.types import Array

LEAST_REST = 1e-12  # Rounding can take one less a leverage, or a share like it, to zero or below.
LEAST_NOISE = 1e-14  # Of y's variance: about what float64 leaves of an exact fit.
LEAST_LOSS = 1e-12  # Likewise. A fit with so small a loss is exact.
TINY = 1e-100  # Stands in for zero in a divisor or a share. Its cube is still a normal float.
LEAST_KEPT = 0.5  # A first-order correction for freedom is not trusted beyond a factor of two.


class Rules(NamedTuple):
    """The iteration's settings. `_refine.rules` gives their values, and the reasons."""

    most_pieces: float
    knot_core: float
    knot_reach: float
    steepest: float
    link_evidence: float
    slope_floor: float
    weight_corner: float
    loss_corner: float
    most_stretch: float
    seed: float
    damping: float
    least_shrink: float
    price_share: float
    least_gain: float
    price_noise: float
    grace: float
    harmless_share: float


class Rows(NamedTuple):
    """What is fixed about the rows."""

    y: Array  # Of mean zero and variance one.
    weights: Array  # They sum to one.
    judges: Array  # The same, for the held-out loss.
    groups: Array  # A number for each row, or empty.
    likeness: float  # The correlation of a column between two rows of one group.
    low: float  # The two values of a two-valued y, and otherwise infinite.
    high: float
    surest: float  # The largest log odds that so many rows can vouch for.


class Regression(NamedTuple):
    """z = b + Z β + noise, where row i has the variance ``noise / weights[i]``."""

    response: Array  # Of weighted mean zero.
    weights: Array  # Of mean one.
    trusted: Array  # The rows' own weights times Huber's, for the link.
    noise: float
    spread: float  # The variance of the response, which serves as a wide one for b.
    linked: bool  # Whether it is a step under the spline.


class Solution(NamedTuple):
    """The posterior mean, and how much the data had to say of each row and listed column."""

    effects: Array  # Three rows, with b last: the means, and the shares of each one's prior
    # variance that the data removed and left. Each share keeps its digits when it is small.
    residual: Array
    rest: Array
    noise: float  # That was solved with: more than was asked, if no factor existed otherwise.
    information: float  # In the rows, the mean of xᵀ A⁻¹ x over the columns not listed.


class Review(NamedTuple):
    """An index of each row that has not seen the row, its link, and how well they predict."""

    index: Array
    blur: float  # The variance of what is not known of the index.
    rows: Array  # Held-out errors of the line and of the spline; the spline's value and slope.
    spline: Array  # Its knots, and its coefficients less the line's.
    line: tuple[float, float, float]  # The mean index, the value there, and the slope.
    evidence: float  # The deviance that the spline gains, having paid for its freedom.
    losses: tuple[float, float]  # Of the line and of the spline.
    scale: float  # Of the better one's errors.
