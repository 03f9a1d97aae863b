"""P-values along a genome."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._genetics import Association
from .._support.checks import check_number
from .._support.types import Floats, Ints, Labels, Mask
from ..estimators.base import SingleIndexModel
from ._claims import check_sparse, name_ticks
from ._common import CONDITIONAL, given_or_new, minus_log, panel_for_each_class

if TYPE_CHECKING:  # matplotlib is optional.
    from matplotlib.axes import Axes


class _Track(NamedTuple):
    pvalues: Floats
    sets: list[Ints]
    chromosomes: Labels | None
    positions: Ints | None
    label: str


def _track(model: SingleIndexModel | Association) -> _Track:
    if isinstance(model, Association):
        positions = model._fields.get("position")
        sets = model.credible_sets()
        return _Track(model["pvalue"], sets, model["chromosome"], positions, "-log₁₀ p")
    check_sparse(model)
    pvalues, known = model.pvalues_, getattr(model, "_variants_in_", {})
    sets = model.credible_sets() if "members" in model._evidence else []
    label = f"-log₁₀ p{CONDITIONAL}"
    return _Track(pvalues, sets, known.get("chromosomes"), known.get("positions"), label)


def _along_genome(positions: Ints, is_first: Mask) -> Ints:
    """Each run of one chromosome begins where the last one ended."""
    (starts,) = is_first.nonzero()
    lows, highs = np.minimum.reduceat(positions, starts), np.maximum.reduceat(positions, starts)
    ends = np.cumsum(highs - lows + 1)
    return positions + (ends - highs - 1)[is_first.cumsum() - 1]


@panel_for_each_class
def manhattan(
    model: SingleIndexModel | Association,
    ax: "Axes | None" = None,
    *,
    chromosomes: ArrayLike | None = None,
    alpha: float = 0.05,
) -> "Axes":
    """P-values along the columns, on a log scale, with Bonferroni's line.

    The members of credible sets are ringed. A scan tests each variant alone. A model tests each
    given the others that matter, so markers in tight linkage lower their own peak.

    Parameters
    ----------
    model : a scan from `associate`, or any fitted sparse estimator
    ax : matplotlib axes, optional
    chromosomes : array of shape (p,), optional
        A label for each column. Each run of one label has a tick, and alternate runs a colour. A
        model of a PLINK fileset knows its own, and is drawn by base pairs.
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
    alpha, track = check_number("alpha", alpha, 0, 1), _track(model)
    heights, p = minus_log(track.pvalues), len(track.pvalues)
    chromosomes = track.chromosomes if chromosomes is None else chromosomes
    labels = np.zeros(p) if chromosomes is None else np.asarray(chromosomes)
    if labels.shape != (p,):
        raise ValueError(f"chromosomes has shape {labels.shape}, but the model has {p} columns.")
    is_first = np.append(True, labels[1:] != labels[:-1])
    places = np.arange(p) if track.positions is None else _along_genome(track.positions, is_first)
    ax = given_or_new(ax)
    for parity, colour in enumerate(("gray", "C0")):
        (own,) = (is_first.cumsum() % 2 == parity).nonzero()
        ax.plot(places[own], heights[own], ".", color=colour, markersize=3, rasterized=True)
    if track.sets:
        members = np.concatenate(track.sets)
        ax.plot(
            places[members],
            heights[members],
            "o",
            color="C3",
            fillstyle="none",
            label="credible sets",
        )
    ax.axhline(np.log10(p / alpha), color="black", linestyle="--", label=f"{alpha:g} / {p:,}")
    ax.set(xlabel="column" if chromosomes is None else "chromosome", ylabel=track.label)
    if chromosomes is not None:
        (starts,) = is_first.nonzero()
        middles = (np.minimum.reduceat(places, starts) + np.maximum.reduceat(places, starts)) / 2
        name_ticks(ax.xaxis, middles, labels[starts])
    ax.legend()
    return ax
