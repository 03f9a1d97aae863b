"""The claims about columns."""

from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._support.checks import check_count
from .._support.types import Floats, Ints, Labels
from ..estimators.base import SingleIndexModel
from ..estimators.summary import UNITS, printable
from ._common import axes_for, panel_for_each_class

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_SET_COLOURS = [f"C{k}" for k in range(10) if k != 7]  # That one is the other columns' grey.


def name_ticks(axis: "Axis", places: Floats | Ints, names: Labels) -> None:
    """Escaped, and not by ``parse_math``, which the ticks of a shared axis do not inherit."""
    axis.set_ticks(places, [printable(name).replace("$", r"\$") for name in names])


def check_sparse(model: SingleIndexModel) -> None:
    check_is_fitted(model)
    if model._direction.ndim != 1:
        raise ValueError("Only a sparse model has columns to show. For a matrix, use spectrum.")


@panel_for_each_class
def effects(
    model: SingleIndexModel,
    ax: "Axes | None" = None,
    *,
    level: float = 0.95,
    top: int = 20,
    per: str = "unit",
) -> "Axes":
    """The strongest columns' ``effects_``, with their intervals.

    Parameters
    ----------
    model : any fitted sparse estimator
    ax : matplotlib axes, optional
    level : float, default=0.95
        Of the intervals.
    top : int, default=20
        How many columns to show.
    per : "unit" or "sd", default="unit"
        Whether an effect is that of one unit of its column, or of one standard deviation.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsim
    >>> X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
    >>> len(fastsim.plot.effects(fastsim.SparseSIM().fit(X, y), top=5).get_yticks())
    5
    """
    check_sparse(model)
    table, shown = model.summary(level, per=per), slice(check_count("top", top))
    fields = "effect", "effect_low", "effect_high"
    label = f"change in {model._scale_of_effects} for one {UNITS[per]}"
    if np.isnan(table["effect_low"]).all():  # An earlier format has only the direction's intervals.
        fields, label = ("coef", "low", "high"), "coefficient"
    names, coefs, low, high = (table[name][shown] for name in ("column", *fields))
    ax, places = axes_for(model, ax), np.arange(len(names))
    ax.hlines(places, low, high, color="C0", label=f"{100 * level:g}% interval")
    ax.plot(coefs, places, "o", color="C0", markersize=4, label="estimate")
    ax.axvline(0, color="gray", linewidth=1, zorder=0)
    name_ticks(ax.yaxis, places, names)
    ax.set(xlabel=label, ylabel="column", ylim=(len(names) - 0.5, -0.5))
    ax.legend()
    return ax


@panel_for_each_class
def inclusion(
    model: SingleIndexModel, ax: "Axes | None" = None, *, fdr: float = 0.1, level: float = 0.95
) -> "Axes":
    """The probability of each column's effect. Credible sets are coloured, and ``select`` ringed.

    Parameters
    ----------
    model : any fitted sparse estimator
    ax : matplotlib axes, optional
    fdr : float, default=0.1
        For ``select``.
    level : float, default=0.95
        For ``credible_sets``.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsim
    >>> X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
    >>> fastsim.plot.inclusion(fastsim.SparseSIM().fit(X, y)).get_xlabel()
    'column'
    """
    check_sparse(model)
    chances, chosen = model.inclusion_, model.select(fdr)
    ax, label = axes_for(model, ax), f"selected at a false discovery rate of {fdr:g}"
    ax.plot(chances, ".", color="gray", markersize=3, rasterized=True)
    ax.plot(
        chosen, chances[chosen], "o", color="black", fillstyle="none", markersize=8, label=label
    )
    has_sets = "members" in model._evidence
    for number, members in enumerate(model.credible_sets(level) if has_sets else []):
        label = "" if number else f"{100 * level:g}% credible sets, a colour for each"
        colour = _SET_COLOURS[number % len(_SET_COLOURS)]
        ax.plot(members, chances[members], "o", color=colour, markersize=4, label=label)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="column", ylabel="probability of being active", ylim=(-0.03, 1.25))
    ax.legend(loc="upper right")
    return ax
