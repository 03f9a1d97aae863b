"""Fitted links: functions of the index that hold only numbers and arrays."""

import math
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import BSpline

from .._support.types import Floats, LinkFunction, Mask
from ..kernels.box import LEAST_MASS, LEAST_SPREAD
from .response import UNBOUNDED

_TIE = 1e-9  # Losses that differ by a smaller share differ by rounding.
_LEAST_TREND = 0.3  # A correlation of y with its index. Below it, the second moment says more.
_SLOPE_STEP = 0.05  # Standard deviations. A smooth link's slope is then right to about 0.1%.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Link:
    """A curve between the standardised index and response, with the units of both.

    Beyond its ``span`` it levels off: an index that lies d outside counts as reach tanh(d / reach).
    """

    index_center: float = 0.0
    index_scale: float = 1.0
    center: float = 0.0
    scale: float = 1.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    span: tuple[float, float] = (-np.inf, np.inf)
    reach: float = 1.0

    def curve(self, z: Floats) -> Floats:
        raise NotImplementedError

    def __call__(self, index: ArrayLike) -> Floats:
        z = (np.asarray(index, np.float64) - self.index_center) / self.index_scale
        if self.span != UNBOUNDED:
            inside = np.clip(z, *self.span)
            z = inside + self.reach * np.tanh((z - inside) / self.reach)
        return self.center + self.scale * np.clip(self.curve(z), *self.bounds)

    def __repr__(self) -> str:
        return f"<fitted {type(self).__name__}>"

    def in_units(self, center: float, scale: float) -> "Link":
        return replace(self, center=center, scale=scale)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearLink(Link):
    """A straight line."""

    intercept: float
    slope: float

    def curve(self, z: Floats) -> Floats:
        return self.intercept + self.slope * z


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoxLink(Link):
    """A line, plus the mean of its residuals within ``width`` of the index.

    An index with no neighbour borrows those of the nearest point, and the line levels off at twice
    ``radius``. With no ``slope`` it is the paper's link, which has no line, and gives the mean of
    all responses beyond ``radius`` or with no neighbour.
    """

    points: Floats  # Sorted.
    mass: Floats  # Running sums of the weights, from zero to one.
    moment: Floats  # Running sums of weight times residual.
    width: float
    radius: float
    slope: float | None

    def _box_means(self, z: Floats) -> tuple[Floats, Mask]:
        low = np.searchsorted(self.points, z - self.width, "left")
        high = np.searchsorted(self.points, z + self.width, "right")
        nonempty = (mass := self.mass[high] - self.mass[low]) > LEAST_MASS
        return (self.moment[high] - self.moment[low]) / np.where(nonempty, mass, 1), nonempty

    def curve(self, z: Floats) -> Floats:
        means, nonempty = self._box_means(z)
        if self.slope is None:
            return np.where(nonempty & (np.abs(z) <= self.radius), means, self.moment[-1] + 0 * z)
        nearest = self.points[np.searchsorted((self.points[1:] + self.points[:-1]) / 2, z)]
        line = self.slope * np.clip(z, -2 * self.radius, 2 * self.radius)
        return line + np.where(nonempty, means, self._box_means(nearest)[0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SplineLink(Link):
    """A cubic spline, continued beyond its knots by straight lines."""

    knots: Floats
    coefficients: Floats
    end_slopes: tuple[float, float]

    def curve(self, z: Floats) -> Floats:
        inside = np.clip(z, self.knots[0], self.knots[-1])
        spline = BSpline.construct_fast(self.knots, self.coefficients, 3)
        return spline(inside) + np.where(z < inside, *self.end_slopes) * (z - inside)


class IndexUnits(TypedDict):
    index_center: float
    index_scale: float


def standardize(index: Floats, weights: Floats) -> tuple[Floats, IndexUnits]:
    """The index at mean zero and variance one, and its units as arguments of a `Link`."""
    center = float(weights @ index)
    spread = float(np.sqrt(weights @ (index - center) ** 2))
    if spread <= LEAST_SPREAD * abs(center):
        return np.zeros_like(index), {"index_center": center, "index_scale": 1.0}
    return (index - center) / spread, {"index_center": center, "index_scale": spread}


def mean_slope(link: LinkFunction, index: Floats, weights: Floats) -> float:
    """The link's mean slope over the rows, by differences, since a user's link may have steps."""
    weights = weights / weights.sum()
    step = _SLOPE_STEP * math.sqrt(weights @ (index - weights @ index) ** 2) or 1.0
    rises = np.asarray(link(index + step), np.float64) - np.asarray(link(index - step), np.float64)
    return float(weights @ rises / (2 * step))


def box_size(n_rows: float) -> tuple[float, float]:
    """The box's half-width and the paper's radius, in standard deviations of the index."""
    return 2 * n_rows ** (-1 / 3), 2 * math.sqrt(math.log(max(n_rows, 2)))


def fit_box(index: Floats, y: Floats, weights: Floats, literal: bool) -> BoxLink:
    """Kernel regression around the linear trend, or the paper's own. The weights sum to one."""
    z, units = standardize(index, weights)
    order, slope = np.argsort(z), None if literal else float(weights @ (z * y))
    width, radius = box_size(1 / np.float64(weights @ weights))
    residuals = y - (slope or 0) * z
    mass, moment = (np.append(0, terms[order].cumsum()) for terms in (weights, weights * residuals))
    return BoxLink(
        points=z[order], mass=mass, moment=moment, width=width, radius=radius, slope=slope, **units
    )


@dataclass(frozen=True)
class KnownLink:
    """A user's link, rescaled to the standardised response."""

    function: LinkFunction
    center: float
    scale: float

    def __call__(self, index: Floats) -> Floats:
        problem = "link must map an array of indexes to an array of the same shape, as np.tanh does"
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(index.flatten()), np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{problem}: {error}") from error
        if values.shape != (index.size,):
            raise ValueError(f"{problem}: shape {(index.size,)} gave {values.shape}.")
        if not np.isfinite(values).all():
            at = index.ravel()[np.isfinite(values).argmin()]
            raise ValueError(f"link is not finite at {at:g}. Define it for every real index.")
        return (values.reshape(index.shape) - self.center) / self.scale

    def better_sign(self, index: Floats, y: Floats, weights: Floats) -> float:
        """The index's better-fitting sign. Where the link is even, rounding must not decide."""
        up, down = (weights @ (y - self(sign * index)) ** 2 for sign in (1, -1))
        return -1.0 if down < up * (1 - _TIE) else 1.0

    def is_even(self) -> bool:
        """Whether a normal index would have next to no linear trend in it."""
        index = special.ndtri(np.linspace(0.01, 0.99, 99))
        values = self(index)
        return bool(abs(np.mean(index * values)) < _LEAST_TREND * values.std())


@dataclass(frozen=True, eq=False, repr=False)
class OddsLink:
    """The probability of the second class, from a link for its log odds."""

    log_odds: Link

    def __call__(self, index: ArrayLike) -> Floats:
        return special.expit(self.log_odds(index))

    def shifted(self, logits: Floats) -> "OddsLink":
        """The link with ``logits`` added to the two classes' logits."""
        center = self.log_odds.center + float(logits[1] - logits[0])
        return OddsLink(replace(self.log_odds, center=center))

    def __repr__(self) -> str:
        return f"<fitted probability, by a {type(self.log_odds).__name__}>"


@dataclass(frozen=True, eq=False, repr=False)
class RateLink:
    """The expected count for one unit of exposure, from a link for its logarithm."""

    log_rate: Link

    def __call__(self, index: ArrayLike) -> Floats:
        return np.exp(self.log_rate(index))

    def __repr__(self) -> str:
        return f"<fitted rate, by a {type(self.log_rate).__name__}>"


@dataclass(frozen=True, eq=False, repr=False)
class HazardLink:
    """The logarithm of a hazard over the baseline's, which has a step at each time of an event."""

    log_hazard: Link
    times: Floats  # They rise within each stratum.
    strata: Floats  # Their numbers, which rise.
    hazards: Floats

    def __call__(self, index: ArrayLike) -> Floats:
        return self.log_hazard(index)

    def baseline(self, stratum: int, times: Floats) -> Floats:
        """Its cumulative hazard, up to and at each time."""
        own = slice(*self.strata.searchsorted([stratum, stratum + 1]))
        cumulative = np.append(0, self.hazards[own].cumsum())
        return cumulative[self.times[own].searchsorted(times, "right")]

    def __repr__(self) -> str:
        return f"<fitted log hazard ratio, by a {type(self.log_hazard).__name__}>"


@dataclass(frozen=True, eq=False, repr=False)
class OutputLinks:
    """From an index for each output, along the last axis, to their predictions."""

    links: tuple[LinkFunction, ...]

    def __call__(self, indexes: ArrayLike) -> Floats:
        by_output = np.moveaxis(np.asarray(indexes, np.float64), -1, 0)
        return np.stack([link(index) for link, index in zip(self.links, by_output)], axis=-1)

    def __repr__(self) -> str:
        return f"<fitted links of {len(self.links)} outputs>"


def on_scale_of_effects(link: LinkFunction) -> LinkFunction:
    """Effects are on the log odds of a class, and on the logarithm of a rate."""
    if isinstance(link, OddsLink):
        return link.log_odds
    return link.log_rate if isinstance(link, RateLink) else link
