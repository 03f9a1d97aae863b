"""How a fit went, and the spectrum that it ended with."""

from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ..estimators.base import SingleIndexModel
from ._common import axes_for, panel_for_each_class

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes


def _mark_stop(path: Bunch, ax: "Axes") -> "Axes":
    ax.axvline(path.checkpoints[path.stop], color="black", linestyle="--", label="chosen stop")
    names = {"stein": "step", "propagation": "iteration"}
    ax.set_xlabel(names.get(path.method, "time of the flow"))
    if path.checkpoints[-1] > 0 and path.method != "propagation":
        ax.set_xscale("log")
    ax.legend()
    return ax


@panel_for_each_class
def coefficient_path(model: SingleIndexModel, ax: "Axes | None" = None) -> "Axes":
    """The largest coefficients, or eigen- or singular values, at each checkpoint.

    Parameters
    ----------
    model : any fitted estimator
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsim
    >>> X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
    >>> fastsim.plot.coefficient_path(fastsim.SparseSIM().fit(X, y)).get_ylabel()
    'coefficient'
    """
    ax, path = axes_for(model, ax), model.path_
    ax.plot(path.checkpoints[: len(path.coefs)], path.coefs, linewidth=1)
    ax.set_ylabel("coefficient" if model._ndim == 2 else "component size")
    return _mark_stop(path, ax)


@panel_for_each_class
def held_out_loss(model: SingleIndexModel, ax: "Axes | None" = None) -> "Axes":
    """The held-out loss along every path that was tried, and the chosen stop.

    Parameters
    ----------
    model : any fitted estimator
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsim
    >>> X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
    >>> fastsim.plot.held_out_loss(fastsim.SparseSIM().fit(X, y)).get_xlabel()
    'iteration'
    """
    ax, path = axes_for(model, ax), model.path_
    for run in path.runs:
        label = f"α = {run['init_scale']:.1g}" + (", symmetric" if run["symmetric"] else "")
        label = run.get("route", label)
        ax.plot(run["checkpoints"], run["losses"], marker=".", label=label)
    if path.chosen not in ("start", "mean"):
        ax.axhline(path.candidates[path.chosen], color="black", linestyle=":", label=path.chosen)
    ax.set_ylabel("held-out loss (about 1 for the mean)")
    return _mark_stop(path, ax)


@panel_for_each_class
def spectrum(model: SingleIndexModel, ax: "Axes | None" = None) -> "Axes":
    """The singular values of a low-rank model's ``coef_``.

    Parameters
    ----------
    model : any fitted low-rank estimator
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastsim
    >>> X, y, _ = fastsim.studies.simulate_low_rank(500, 8, 2, random_state=0)
    >>> fastsim.plot.spectrum(fastsim.LowRankSIM().fit(X, y)).get_title()
    'rank 2'
    """
    check_is_fitted(model)
    if model._ndim != 3:
        raise ValueError("Only a LowRankSIM has a spectrum. For a SparseSIM, use coefficient_path.")
    ax, values = axes_for(model, ax), np.zeros(min(model.coef_.shape))
    values[: model.rank_] = model.singular_values_
    ax.stem(np.arange(1, len(values) + 1), values, basefmt=" ")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="component", ylabel="singular value", title=f"rank {model.rank_}")
    return ax
