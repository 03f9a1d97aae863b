"""The claims about many responses."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._genetics import Association
from .._support.checks import check_number
from .._support.types import Floats
from ..estimators.base import SingleIndexModel
from ..estimators.study import Models, signal_pvalues
from ._claims import check_sparse
from ._common import CONDITIONAL, given_or_new, minus_log, panel_for_each_class

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes


@panel_for_each_class
def qq(
    models: Models | Association | SingleIndexModel,
    ax: "Axes | None" = None,
    *,
    level: float = 0.95,
) -> "Axes":
    """P-values against those that noise would give, on log scales.

    Noise lies on or under the diagonal, and signals rise above it on the right. A rise all along is
    a cause that most share, such as a batch or ancestry; or in a scan, a polygenic trait.

    Parameters
    ----------
    models : list of fitted estimators, or a dictionary from names to them
        Each gives its ``signal_pvalue_``. A scan from `associate` gives its variants' p-values, and
        one sparse model its columns', which are conditional on the others.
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
    level = check_number("level", level, 0, 1)
    pvalues, what, remark = _pvalues(models)
    pvalues = np.sort(pvalues[~np.isnan(pvalues)])
    ranks = np.arange(1, len(pvalues) + 1)
    expected = minus_log(ranks / (len(ranks) + 1))
    # The k-th least of m uniform values has the law Beta(k, m + 1 - k).
    band = special.betaincinv(ranks, ranks[::-1], [[(1 - level) / 2], [(1 + level) / 2]])
    ax = given_or_new(ax)
    label = f"{100 * level:g}% band of noise"
    ax.fill_between(expected, *minus_log(band), color="gray", alpha=0.25, lw=0, label=label)
    ax.plot(expected, expected, color="gray", linewidth=1)
    ax.plot(expected, minus_log(pvalues), ".", color="C0", rasterized=True, label=what)
    ax.set(xlabel="expected -log₁₀ p", ylabel=f"observed -log₁₀ p{remark}")
    ax.legend()
    return ax


def _pvalues(models: Models | Association | SingleIndexModel) -> tuple[Floats, str, str]:
    """And what they are of, and how they are meant."""
    if isinstance(models, Association):
        return models["pvalue"][np.isfinite(models["error"])], "variants", ""
    if isinstance(models, SingleIndexModel):
        check_sparse(models)
        return models.pvalues_, "columns", CONDITIONAL
    return signal_pvalues(models), "responses", ""
