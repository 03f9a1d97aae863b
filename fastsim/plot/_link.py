"""The fitted link, over the data."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._claims.prediction import Errors
from .._claims.stats import RowStats
from .._link.links import OddsLink, RateLink
from .._support.checks import as_labels, as_response, check_number
from .._support.outcomes import as_counts, as_exposures, as_survival
from .._support.types import Floats, Samples
from .._tables.ids import in_order_of
from ..estimators.base import SingleIndexModel
from ..estimators.counts import CountModel
from ..estimators.summary import printable
from ..estimators.survival import SparseSIMSurvival
from ._common import axes_for, class_panels

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes

_N_POINTS = 400  # On a curve: about one for each pixel.
_N_BINS = 10  # As in most plots of calibration.


def link(
    model: SingleIndexModel,
    X: Samples,
    y: ArrayLike,
    ax: "Axes | None" = None,
    *,
    level: float = 0.95,
    exposure: ArrayLike = 1.0,
    strata: ArrayLike | None = None,
) -> "Axes":
    """The fitted link over the data, with a pointwise band if the fit kept its held-out errors.

    Parameters
    ----------
    model : any fitted estimator
    X, y
        The data to show. A classifier's second class is drawn at one, and its first at zero.
        Survival times are shown as the log hazard ratio in each tenth of the index, with no band.
    ax : matplotlib axes, optional
    level : float, default=0.95
        Of the band.
    exposure, strata : arrays of shape (n,), optional
        As in the fit of counts, or of survival times.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsim
    >>> X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
    >>> fastsim.plot.link(fastsim.SparseSIM().fit(X, y), X, y).get_xlabel()
    'index'
    """
    level, indexes = check_number("level", level, 0, 1), np.asarray(model.transform(X))
    index, n = indexes[:, 0], len(indexes)
    y, exposure = in_order_of(X, y, "y"), in_order_of(X, exposure, "exposure")
    strata = in_order_of(X, strata, "strata")
    if isinstance(model, SparseSIMSurvival):
        return _over_hazards(model, axes_for(model, ax), index, y, strata)
    if isinstance(model, CountModel):
        rates = as_counts(y, n) / as_exposures(exposure, n)
        return _over_points(model, axes_for(model, ax), index, rates, "rate", level)
    if "_outputs" in vars(model):
        ax, panels = class_panels(model, ax)
        for part, panel, own, values in zip(model._by_class, panels, indexes.T, np.asarray(y).T):
            _over_points(part, panel, own, as_response(values, n), "y", level)
        return ax
    if not is_classifier(model):
        return _over_points(model, axes_for(model, ax), index, as_response(y, n), "y", level)

    labels = as_labels(y, n)
    if (unknown := ~np.isin(labels, model.classes_)).any():
        raise ValueError(f"y has the label {labels[unknown][0]!r}, which is not in classes_.")
    if parts := getattr(model, "_by_class", None):
        ax, panels = class_panels(model, ax)
        if vars(model).get("_is_linear"):  # Its own indexes are the softmax's logits.
            indexes = np.hstack([part.transform(X) for part in parts])
    else:
        parts, panels = [model], [ax := axes_for(model, ax)]
    for part, panel, own, label in zip(parts, panels, indexes.T, model.classes_[-len(parts) :]):
        name = f"probability of {printable(label)}"
        _over_points(part, panel, own, 1.0 * (labels == label), name, level)
    return ax


def _draw_curve(model: SingleIndexModel, ax: "Axes", index: Floats, name: str) -> Floats:
    grid = np.linspace(index.min(), index.max(), _N_POINTS)
    ax.plot(grid, model.link_(grid), color="C3", label="link")
    ax.set_xlabel("index")
    ax.set_ylabel(name, parse_math=False)
    return grid


def _over_points(
    model: SingleIndexModel, ax: "Axes", index: Floats, y: Floats, name: str, level: float
) -> "Axes":
    ax.scatter(index, y, s=8, color="gray", alpha=0.5, label="data")
    grid = _draw_curve(model, ax, index, name)
    rows = getattr(model, "_evidence", {}).get("rows")
    if rows is not None and not callable(getattr(model, "link", None)):
        low = 0 if isinstance(model.link_, OddsLink | RateLink) else -np.inf
        high = 1 if isinstance(model.link_, OddsLink) else np.inf
        widths = np.outer([-1, 1], Errors(RowStats(*rows)).band(grid, level))
        band = np.clip(model.link_(grid) + widths, low, high)
        ax.fill_between(grid, *band, color="C3", alpha=0.25, lw=0, label=f"{100 * level:g}% band")
    ax.legend()
    return ax


def _over_hazards(
    model: SparseSIMSurvival, ax: "Axes", index: Floats, y: ArrayLike, strata: ArrayLike | None
) -> "Axes":
    """A point for each bin of the index: its events, over those of the baseline hazard."""
    events, times = as_survival(y, len(index))
    numbers = model._numbers_of(strata, len(index))
    baseline = np.empty(len(index))
    for number in np.unique(numbers):
        baseline[numbers == number] = model.link_.baseline(number, times[numbers == number])
    bins = np.quantile(index, np.arange(1, _N_BINS) / _N_BINS).searchsorted(index)
    observed, expected, sizes, sums = (
        np.bincount(bins, w) for w in (events, baseline, None, index)
    )
    shown = (observed > 0) & (expected > 0)
    ratios = np.log(observed[shown] / expected[shown])
    ax.scatter(sums[shown] / sizes[shown], ratios, color="gray", label="data, in bins")
    _draw_curve(model, ax, index, "log hazard ratio")
    ax.legend()
    return ax
