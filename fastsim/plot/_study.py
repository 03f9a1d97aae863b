"""The claims about many responses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._support.checks import check_number
from ..estimators.study import Models, signal_pvalues
from ._common import given_or_new, minus_log

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes


def qq(models: Models, ax: "Axes | None" = None, *, level: float = 0.95) -> "Axes":
    """A study's ``signal_pvalue_`` against those that noise would give, on log scales.

    Noise lies on or under the diagonal, as the test is cautious. Signals rise above it on the
    right. A rise all along is a cause that most responses share, such as a batch or ancestry.

    Parameters
    ----------
    models : list of fitted estimators, or a dictionary from names to them
    ax : matplotlib axes, optional
    level : float, default=0.95
        Of the pointwise band for independent responses of noise.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((200, 50))
    >>> fastsim.plot.qq(fastsim.fit_many(fastsim.SparseSIM(), X, X[:, :5])).get_xlabel()
    'expected -log₁₀ p'
    """
    level, pvalues = check_number("level", level, 0, 1), signal_pvalues(models)
    pvalues = np.sort(pvalues[~np.isnan(pvalues)])
    ranks = np.arange(1, len(pvalues) + 1)
    expected = minus_log(ranks / (len(ranks) + 1))
    # The k-th least of m uniform values has the law Beta(k, m + 1 - k).
    band = special.betaincinv(ranks, ranks[::-1], [[(1 - level) / 2], [(1 + level) / 2]])
    ax = given_or_new(ax)
    label = f"{100 * level:g}% band of noise"
    ax.fill_between(expected, *minus_log(band), color="gray", alpha=0.25, lw=0, label=label)
    ax.plot(expected, expected, color="gray", linewidth=1)
    ax.plot(expected, minus_log(pvalues), ".", color="C0", rasterized=True, label="responses")
    ax.set(xlabel="expected -log₁₀ p", ylabel="observed -log₁₀ p")
    ax.legend()
    return ax
