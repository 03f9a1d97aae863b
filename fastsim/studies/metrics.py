"""How far an estimate is from the truth."""

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import as_finite_array
from .._support.types import Floats


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[Floats, Floats]:
    estimate, truth = as_finite_array("estimate", estimate), as_finite_array("truth", truth)
    if estimate.shape != truth.shape:
        raise ValueError(f"estimate has shape {estimate.shape}, but truth has {truth.shape}.")
    if not truth.any():
        raise ValueError("truth is all zero, so it has no direction and no support.")
    return estimate, truth


def _unit(array: Floats) -> Floats:
    array = array / np.abs(array).max()
    return array / np.linalg.norm(array)


def distance(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The distance between two unit directions, up to sign. It is √2 for a zero estimate.

    Parameters
    ----------
    estimate, truth : vectors or matrices of one shape

    Returns
    -------
    float

    Examples
    --------
    >>> from fastsim.studies import distance
    >>> distance([-2, 0], [1, 0])
    0.0
    """
    estimate, truth = _pair(estimate, truth)
    if not estimate.any():
        return 2**0.5
    return min(float(np.linalg.norm(_unit(estimate) - sign * _unit(truth))) for sign in (1, -1))


def false_discovery_rate(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The share of the estimate's nonzeros that are zero in the truth. It is 0 if there are none.

    Parameters
    ----------
    estimate, truth : arrays of one shape

    Returns
    -------
    float

    Examples
    --------
    >>> from fastsim.studies import false_discovery_rate
    >>> false_discovery_rate([1, 1, 0], [1, 0, 0])
    0.5
    """
    estimate, truth = _pair(estimate, truth)
    return float(np.mean(truth[estimate != 0] == 0)) if estimate.any() else 0.0


def true_positive_rate(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The share of the truth's nonzeros that the estimate finds.

    Parameters
    ----------
    estimate, truth : arrays of one shape

    Returns
    -------
    float

    Examples
    --------
    >>> from fastsim.studies import true_positive_rate
    >>> true_positive_rate([1, 0, 0], [1, 1, 0])
    0.5
    """
    estimate, truth = _pair(estimate, truth)
    return float(np.mean(estimate[truth != 0] != 0))
