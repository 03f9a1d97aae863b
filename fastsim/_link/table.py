"""A link as a table that linear interpolation reproduces, and a model as plain data."""

import numpy as np

from .._support.types import Floats, LinkFunction
from .links import BoxLink, HazardLink, Link, on_scale_of_effects
from .softmax import SoftmaxLink

_TOLERANCE = 1e-4  # Of the link's usual spread, plus its distance from its middle.
_MAX_POINTS = 8192  # To add. A user's link that never stops turning would take any number.
_MAX_HALVINGS = 24
_FIRST_POINTS = np.sinh(np.arange(-84, 85) / 4)  # They reach a billion deviations.
_HAIR = 1e-9  # Deviations, on either side of a step.

Plain = dict[str, object]


def tabulate(link: LinkFunction) -> Plain:
    """Tabulate the link, halving each interval until interpolation is accurate at its midpoint."""
    curve = link.log_hazard if isinstance(link, HazardLink) else on_scale_of_effects(link)
    center, scale = (curve.index_center, curve.index_scale) if isinstance(curve, Link) else (0, 1)

    def values_at(index: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(link(index), np.float64)

    index = np.unique(center + scale * np.append(_FIRST_POINTS, _beside_steps(curve)))
    index = index[np.isfinite(values_at(index))]
    usual = values_at(center + scale * np.linspace(-1, 1, 9))
    n_left = _MAX_POINTS
    for _ in range(_MAX_HALVINGS):
        values, middles = values_at(index), (index[1:] + index[:-1]) / 2
        wanted = values_at(middles)
        allowed = _TOLERANCE * (np.ptp(usual) + np.abs(wanted - np.median(usual)))
        (coarse,) = (np.abs(wanted - (values[1:] + values[:-1]) / 2) > allowed).nonzero()
        nearest = coarse[np.argsort(np.abs(middles[coarse] - center))][:n_left]
        n_left -= len(nearest)
        if not len(nearest):
            break
        index = np.union1d(index, middles[nearest])
    values = values_at(index)
    is_step = np.diff(values) != 0
    is_needed = np.append(is_step, False) | np.append(False, is_step)
    is_needed[len(index) // 2] = True
    return {"index": index[is_needed].tolist(), "value": values[is_needed].tolist()}


def _beside_steps(curve: LinkFunction) -> Floats:
    if not isinstance(curve, BoxLink):
        return np.zeros(0)
    points, width = curve.points, curve.width
    gaps = ((points[1:] + points[:-1]) / 2)[np.diff(points) > 2 * width]
    steps = np.concatenate((points - width, points + width, gaps, [-curve.radius, curve.radius]))
    return np.append(steps - _HAIR, steps + _HAIR)


def as_plain(link: LinkFunction) -> Plain:
    if isinstance(link, SoftmaxLink):
        tables = [tabulate(each) for each in link.log_odds]
        return {name: [table[name] for table in tables] for name in tables[0]} | {
            "weights": link.weights.tolist(),
            "logit_intercepts": link.intercepts.tolist(),
            "max_gap": min(link.max_gap, float(np.finfo(np.float64).max)),
        }
    if not isinstance(link, HazardLink):
        return tabulate(link)
    steps = [link.times[link.strata == k] for k in range(int(link.strata.max(initial=0)) + 1)]
    return tabulate(link) | {
        "times": [own.tolist() for own in steps],
        "cumulative_hazards": [link.baseline(k, own).tolist() for k, own in enumerate(steps)],
    }
