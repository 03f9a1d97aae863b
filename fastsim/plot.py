"""Pictures of fitted models. Each function draws on matplotlib axes, and returns them."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import is_classifier
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ._engine.inference.prediction import Errors
from ._engine.inference.stats import RowStats
from ._support.checks import as_labels, as_response, check_count, check_number
from ._support.extras import require
from ._support.types import Floats, Ints, Labels, Samples
from .estimators.base import SingleIndexModel
from .estimators.study import Models, signal_pvalues
from .estimators.summary import UNITS, printable

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

__all__ = [
    "coefficient_path",
    "effects",
    "held_out_loss",
    "inclusion",
    "link",
    "manhattan",
    "qq",
    "spectrum",
]

_N_POINTS = 400  # On a curve: about one for each pixel.
_SET_COLOURS = [f"C{k}" for k in range(10) if k != 7]  # That one is the other columns' grey.


def _axes(model: SingleIndexModel, ax: "Axes | None") -> "Axes":
    check_is_fitted(model)
    return _given_or_new(ax)


def _given_or_new(ax: "Axes | None") -> "Axes":
    return require("matplotlib.pyplot", "plot").subplots()[1] if ax is None else ax


def _mark_stop(path: Bunch, ax: "Axes") -> "Axes":
    ax.axvline(path.checkpoints[path.stop], color="black", linestyle="--", label="chosen stop")
    names = {"stein": "step", "propagation": "iteration"}
    ax.set_xlabel(names.get(path.method, "time of the flow"))
    if path.checkpoints[-1] > 0 and path.method != "propagation":
        ax.set_xscale("log")
    ax.legend()
    return ax


def coefficient_path(model: SingleIndexModel, ax: "Axes | None" = None) -> "Axes":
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


def held_out_loss(model: SingleIndexModel, ax: "Axes | None" = None) -> "Axes":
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
    ax.set_ylabel("held-out loss (about 1 for the mean)")
    return _mark_stop(path, ax)


def link(
    model: SingleIndexModel,
    X: Samples,
    y: ArrayLike,
    ax: "Axes | None" = None,
    *,
    level: float = 0.95,
) -> "Axes":
    """The fitted link over the data, with a pointwise band if the fit kept its held-out errors.

    Parameters
    ----------
    model : fitted regressor or classifier
    X, y
        The data to show. A classifier's second class is drawn at one, and its first at zero.
    ax : matplotlib axes, optional
    level : float, default=0.95
        Of the band.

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
    level, index = check_number("level", level, 0, 1), np.asarray(model.transform(X))[:, 0]
    if is_classifier(model):
        y, limits = _second_class(model, as_labels(y, len(index))), (0.0, 1.0)
        name = f"probability of {printable(model.classes_[1])}"
    else:
        y, limits, name = as_response(y, len(index)), (-np.inf, np.inf), "y"
    ax, grid = _axes(model, ax), np.linspace(index.min(), index.max(), _N_POINTS)
    ax.scatter(index, y, s=8, color="gray", alpha=0.5, label="data")
    ax.plot(grid, curve := model.link_(grid), color="C3", label="link")
    rows = getattr(model, "_evidence", {}).get("rows")
    if rows is not None and not callable(getattr(model, "link", None)):
        band = np.clip(
            curve + np.outer([-1, 1], Errors(RowStats(*rows)).band(grid, level)), *limits
        )
        ax.fill_between(grid, *band, color="C3", alpha=0.25, lw=0, label=f"{100 * level:g}% band")
    ax.set_xlabel("index")
    ax.set_ylabel(name, parse_math=False)
    ax.legend()
    return ax


def _second_class(model: SingleIndexModel, labels: Labels) -> Floats:
    if (unknown := ~np.isin(labels, model.classes_)).any():
        raise ValueError(f"y has the label {labels[unknown][0]!r}, which is not in classes_.")
    return 1.0 * (labels == model.classes_[1])


def _name_ticks(axis: "Axis", places: Floats | Ints, names: Labels) -> None:
    """Escaped, and not by ``parse_math``, which the ticks of a shared axis do not inherit."""
    axis.set_ticks(places, [printable(name).replace("$", r"\$") for name in names])


def _check_sparse(model: SingleIndexModel) -> None:
    check_is_fitted(model)
    if model.coef_.ndim != 1:
        raise ValueError("Only a sparse model has columns to show. For a matrix, use spectrum.")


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
    model : fitted SparseSIM or SparseSIMClassifier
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
    _check_sparse(model)
    table, shown = model.summary(level, per=per), slice(check_count("top", top))
    fields = "effect", "effect_low", "effect_high"
    label = f"change in {'log odds' if is_classifier(model) else 'y'} for one {UNITS[per]}"
    if np.isnan(table["effect_low"]).all():  # An earlier format has only the direction's intervals.
        fields, label = ("coef", "low", "high"), "coefficient"
    names, coefs, low, high = (table[name][shown] for name in ("column", *fields))
    ax, places = _axes(model, ax), np.arange(len(names))
    ax.hlines(places, low, high, color="C0", label=f"{100 * level:g}% interval")
    ax.plot(coefs, places, "o", color="C0", markersize=4, label="estimate")
    ax.axvline(0, color="gray", linewidth=1, zorder=0)
    _name_ticks(ax.yaxis, places, names)
    ax.set(xlabel=label, ylabel="column", ylim=(len(names) - 0.5, -0.5))
    ax.legend()
    return ax


def inclusion(
    model: SingleIndexModel, ax: "Axes | None" = None, *, fdr: float = 0.1, level: float = 0.95
) -> "Axes":
    """The probability of each column's effect. Credible sets are coloured, and ``select`` ringed.

    Parameters
    ----------
    model : fitted SparseSIM or SparseSIMClassifier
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
    _check_sparse(model)
    chances, chosen = model.inclusion_, model.select(fdr)
    ax, label = _axes(model, ax), f"selected at a false discovery rate of {fdr:g}"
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


def _minus_log(pvalues: Floats) -> Floats:
    return -np.log10(np.maximum(pvalues, np.finfo(np.float64).tiny))


def manhattan(
    model: SingleIndexModel,
    ax: "Axes | None" = None,
    *,
    chromosomes: ArrayLike | None = None,
    alpha: float = 0.05,
) -> "Axes":
    """``pvalues_`` along the columns, on a log scale, with Bonferroni's line.

    Each column is tested given the others that matter, so markers in tight linkage share one peak
    and lower it. The members of credible sets are ringed.

    Parameters
    ----------
    model : fitted SparseSIM or SparseSIMClassifier
    ax : matplotlib axes, optional
    chromosomes : array of shape (p,), optional
        A label for each column. Each run of one label has a tick, and alternate runs a colour.
    alpha : float, default=0.05
        The chance that any idle column crosses the line.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
    >>> model = fastsim.SparseSIM().fit(X, y)
    >>> len(fastsim.plot.manhattan(model, chromosomes=np.arange(300) // 100).get_xticks())
    3
    """
    _check_sparse(model)
    alpha, heights = check_number("alpha", alpha, 0, 1), _minus_log(model.pvalues_)
    p = len(heights)
    labels = np.zeros(p) if chromosomes is None else np.asarray(chromosomes)
    if labels.shape != (p,):
        raise ValueError(f"chromosomes has shape {labels.shape}, but the model has {p} columns.")
    is_first = np.append(True, labels[1:] != labels[:-1])
    ax = _axes(model, ax)
    for parity, colour in enumerate(("gray", "C0")):
        (own,) = (is_first.cumsum() % 2 == parity).nonzero()
        ax.plot(own, heights[own], ".", color=colour, markersize=3, rasterized=True)
    if sets := model.credible_sets() if "members" in model._evidence else []:
        members = np.concatenate(sets)
        ax.plot(members, heights[members], "o", color="C3", fillstyle="none", label="credible sets")
    ax.axhline(np.log10(p / alpha), color="black", linestyle="--", label=f"{alpha:g} / {p:,}")
    ax.set(xlabel="column" if chromosomes is None else "chromosome", ylabel="-log₁₀ p")
    if chromosomes is not None:
        (starts,) = is_first.nonzero()
        middles = (starts + np.append(starts[1:], p) - 1) / 2
        _name_ticks(ax.xaxis, middles, labels[starts])
    ax.legend()
    return ax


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
    expected = _minus_log(ranks / (len(ranks) + 1))
    # The k-th least of m uniform values has the law Beta(k, m + 1 - k).
    band = special.betaincinv(ranks, ranks[::-1], [[(1 - level) / 2], [(1 + level) / 2]])
    ax = _given_or_new(ax)
    label = f"{100 * level:g}% band of noise"
    ax.fill_between(expected, *_minus_log(band), color="gray", alpha=0.25, lw=0, label=label)
    ax.plot(expected, expected, color="gray", linewidth=1)
    ax.plot(expected, _minus_log(pvalues), ".", color="C0", rasterized=True, label="responses")
    ax.set(xlabel="expected -log₁₀ p", ylabel="observed -log₁₀ p")
    ax.legend()
    return ax


def spectrum(model: SingleIndexModel, ax: "Axes | None" = None) -> "Axes":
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
