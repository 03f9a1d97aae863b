"""Pictures of a fitted model. Each function draws on matplotlib axes, and returns them."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._support.checks import as_response
from ._support.extras import require

__all__ = ["coefficient_path", "held_out_loss", "link", "spectrum"]


def _axes(model: Any, ax: Any) -> Any:
    check_is_fitted(model)
    return require("matplotlib.pyplot", "plot").subplots()[1] if ax is None else ax


def _mark_stop(path: Any, ax: Any) -> Any:
    ax.axvline(path.checkpoints[path.stop], color="black", linestyle="--", label="chosen stop")
    names = {"stein": "step", "propagation": "iteration"}
    ax.set_xlabel(names.get(path.method, "time of the flow"))
    if path.checkpoints[-1] > 0 and path.method != "propagation":
        ax.set_xscale("log")
    ax.legend()
    return ax


def coefficient_path(model: Any, ax: Any = None) -> Any:
    """The largest coefficients, or eigen- or singular values, at each checkpoint.

    Parameters
    ----------
    model : fitted SparseSIM or LowRankSIM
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
    ax, path = _axes(model, ax), model.path_
    ax.plot(path.checkpoints[: len(path.coefs)], path.coefs, linewidth=1)
    ax.set_ylabel("coefficient" if model.coef_.ndim == 1 else "component size")
    return _mark_stop(path, ax)


def held_out_loss(model: Any, ax: Any = None) -> Any:
    """The held-out loss along every path that was tried, and the chosen stop.

    Parameters
    ----------
    model : fitted SparseSIM or LowRankSIM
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
    ax, path = _axes(model, ax), model.path_
    for run in path.runs:
        label = f"α = {run['init_scale']:.1g}" + (", symmetric" if run["symmetric"] else "")
        label = run.get("route", label)
        ax.plot(run["checkpoints"], run["losses"], marker=".", label=label)
    if path.chosen not in ("start", "mean"):
        ax.axhline(path.candidates[path.chosen], color="black", linestyle=":", label=path.chosen)
    ax.set_ylabel("held-out squared error / variance of y")
    return _mark_stop(path, ax)


def link(model: Any, X: Any, y: Any, ax: Any = None) -> Any:
    """The fitted link over the data.

    Parameters
    ----------
    model : fitted SparseSIM or LowRankSIM
    X, y
        The data to show.
    ax : matplotlib axes, optional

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
    index = np.asarray(model.transform(X))[:, 0]
    y, ax = as_response(y, len(index)), _axes(model, ax)
    grid = np.linspace(index.min(), index.max(), 400)
    ax.scatter(index, y, s=8, color="gray", alpha=0.5, label="data")
    ax.plot(grid, model.link_(grid), color="C3", label="link")
    ax.set(xlabel="index", ylabel="y")
    ax.legend()
    return ax


def spectrum(model: Any, ax: Any = None) -> Any:
    """The singular values of a low-rank model's ``coef_``.

    Parameters
    ----------
    model : fitted LowRankSIM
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
    if model.coef_.ndim != 2:
        raise ValueError("Only a LowRankSIM has a spectrum. For a SparseSIM, use coefficient_path.")
    ax, values = _axes(model, ax), np.zeros(min(model.coef_.shape))
    values[: model.rank_] = model.singular_values_
    ax.stem(np.arange(1, len(values) + 1), values, basefmt=" ")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="component", ylabel="singular value", title=f"rank {model.rank_}")
    return ax
