"""The values that the engine's kernels hand to each other. docs/method.md has the notation."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats

MIN_SHARE = 1e-12  # Rounding can take one less a leverage, or a share like it, to zero or below.
MIN_NOISE = 1e-14  # Of y's variance: about what float64 leaves of an exact fit.
MIN_LOSS = 1e-12  # Likewise. A fit with so small a loss is exact.
TINY = 1e-100  # Stands in for zero in a divisor or a share. Its cube is still a normal float.
MIN_DF_FACTOR = 0.5  # A first-order correction for degrees of freedom is trusted only so far.


class Settings(NamedTuple):
    """What depends on the likelihood, which gives the values and the reasons."""

    max_slope: float  # Of the link's line.
    huber_corner: float  # Of the rows' weights, in scales of the errors. Infinite for none.
    loss_corner: float  # The same, of the held-out loss.
    max_logit: float  # The largest log odds that the rows can vouch for.
    min_gain: float  # The share of the loss that an iteration must remove.
    harmless_share: float  # Of the loss, which exact zeros may cost.


class Observations(NamedTuple):
    """What is fixed about the rows."""

    y: Floats  # Of mean zero and variance one.
    weights: Floats  # They sum to one.
    validation_weights: Floats  # The same, for the held-out loss.
    copies: Floats  # How many rows each stands for. Its weight is that of them all.
    n_rows: float  # Their sum.
    n_effective: float  # Independent, equally weighted rows that would say as much of a column.
    low: float  # No prediction of y is smaller,
    high: float  # or larger.


class WorkingResponse(NamedTuple):
    """What one solve of reweighted least squares fits: response = b + Z β + noise.

    Row i has the variance ``noise_var / weights[i]``.
    """

    response: Floats  # Of weighted mean zero.
    weights: Floats  # They sum to the number of rows.
    robust_weights: Floats  # The rows' own weights times Huber's, for the link.
    noise_var: float
    intercept_var: float  # The response's variance, which serves as a wide prior for b.
    uses_spline: bool  # Whether it is a step under the spline, and not the line.


class Sites(NamedTuple):
    """The normal laws N(m, d) that stand in for the prior of the effects."""

    variances: Floats  # Of each column in the working set.
    shared_var: float  # Of every other column.
    means: Floats = np.zeros(0)  # Of the working set too, or empty if all are zero.


class Posterior(NamedTuple):
    """N(μ, Σ), the law of the effects under the sites, for the columns in the working set."""

    mean: Floats
    intercept: float
    gamma: Floats  # γ = 1 - Σⱼⱼ / dⱼ: the share of a site's variance that the data removed.
    one_minus_gamma: Floats  # Kept apart, so that each has its digits when it is small.
    residual: Floats
    one_minus_leverage: Floats
    noise_var: float  # That was solved with: more than was asked, if no factor existed otherwise.
    outside_information: float  # The mean of xᵀ Cov(response)⁻¹ x over the other columns.


class Cavity(NamedTuple):
    """What the data alone say of each effect: an estimate r ~ N(β, 1 / q).

    The working set comes first. The bins of a histogram of all other columns may follow.
    """

    z: Floats  # r √q
    precision: Floats  # q
    multiplicity: Floats  # How many columns the entry stands for.
    dispersion_ratio: float  # The noise that the residual shows, over the one that was assumed.
    z_per_sum: float  # What turns another column's sum of weighted residuals into its z.


class Tilted(NamedTuple):
    """Each cavity times the learnt prior."""

    mean_ratio: Floats  # E[β] / r. One means no shrinkage.
    variance_ratio: Floats  # Var[β] q. It is also the slope of E[β] in r.
    prob_detectable: Floats  # The mass on components that are wider than the noise 1 / q.


class SelectionCost(NamedTuple):
    """What learning the sites has cost."""

    n_selected: float  # The effective number of columns with a variance of their own.
    search_df: float  # The degrees of freedom that the solve has not counted.


class HeldOut(NamedTuple):
    """Each row's index in a fit that has not seen the row."""

    values: Floats
    weights: Floats  # In the fit of the link.
    error_vars: Floats  # The link must not follow a row's index in finer detail than this.
    design_effect: float = 1.0  # By which groups of rows raise the variance of the link.


class Line(NamedTuple):
    """level + slope (index - center)."""

    center: float
    level: float
    slope: float


class LinkFit(NamedTuple):
    """A line and a spline of a held-out index, and how well they predict."""

    line: Line
    knots: Floats  # Each once.
    bends: Floats  # The spline's coefficients, less the line's.
    values: Floats  # Of the spline, at each row.
    slopes: Floats
    line_errors: Floats  # Held out, in y's unit scale.
    spline_errors: Floats
    line_loss: float  # n log(loss) is a deviance.
    spline_loss: float
    spline_lr: float  # Twice the log of the spline's restricted likelihood over the line's.
    error_scale: float  # Of the better one.


class StoppingRule(NamedTuple):
    n_rows: float
    min_gain: float
    patience: int  # Iterations with no gain that end a run.
    max_iterations: int
    has_all_columns: bool  # Then none can join later, and a loss that stands still is final.


class Progress(NamedTuple):
    """How a run stands after its latest iterate."""

    n_iterates: int
    best: int  # The number of the iterate with the least deviance.
    best_deviance: float
    n_stalls: int  # Iterations since the last gain.
    stationary: bool  # Whether the next iterate would only repeat the last.
    converged: bool
    ended: bool
