"""Signs in a finished fit that its assumptions fail. Each check returns warnings."""

import math

import numpy as np

from ..._data import Data
from ..._data.score import Score
from ..._support.types import Floats, Ints
from ...kernels.products import best_product

N_INSPECTED = 8  # Columns with the largest effects. The checks cost the square of their number.
_MOST_ROWS = 4096  # Enough rows to detect any product large enough for a warning.
_LEAST_SHARE = 0.1  # Of y's variance. Real tables are full of smaller interactions.
_MIN_Z = 5.0  # Standard errors. Noise passes that in one fit of 50,000.
_LEAST_MISMATCH = 0.1  # In an entry of a unit direction: about the error of the paper's estimator.


def missed_product(
    Zt: Floats, cache_idx: Ints, features: Ints, weights: Floats, errors: Floats
) -> tuple[str, ...]:
    """Whether a product of two of the ``Zt[cache_idx]`` explains much of the held-out errors."""
    step = len(errors) // _MOST_ROWS + 1
    pair = np.zeros(2, np.intp)
    share = best_product(Zt, cache_idx, weights, errors, step, _MIN_Z, pair)
    if share < _LEAST_SHARE:
        return ()
    first, second = pair
    return (
        f"One index does not describe y: the product of columns {features[first]} and "
        f"{features[second]} would explain about {min(share, 1):.0%} more of its variance. Add "
        "that product as a column, or use a richer model.",
    )


def clipped_responses(
    y: Floats, y_winsorized: Floats, errors: Floats, weights: Floats
) -> tuple[str, ...]:
    """Whether most of y's variance is unexplained, and in rows that the moment saw clipped."""
    clipped = y != y_winsorized
    if weights[clipped] @ errors[clipped] ** 2 < 1 / 2:
        return ()
    return (
        f"The {np.count_nonzero(clipped)} most extreme responses hold most of y's variance. The "
        "paper's moment saw them clipped, and does not explain them. If they may have a rare "
        "cause, use refine=True.",
    )


def wrong_design(
    data: Data,
    score: Score,
    weights: Floats,
    coef: Floats,
    index: Floats,
    features: Ints,
    block: Floats,
) -> tuple[str, ...]:
    """Whether Stein's identity fails for the fit's own index, whose moment must point along it.

    ``coef`` and ``block`` are for the columns with these ``features``. The score is at unit scale.
    """
    centred = index - weights @ index
    weighted = weights * centred / (math.sqrt(weights @ centred**2) or 1)
    own_score = score.on_columns(features)
    if score.joint is None:
        moment = weighted @ own_score(block)
    else:
        moment = score.sums(data, weighted[None])[0, features]
    wanted = coef / own_score.factor
    wanted /= np.linalg.norm(wanted)
    along = abs(moment @ wanted)
    noise = (math.sqrt(2 * math.log(data.shape[1])) + 2) * math.sqrt(weights @ weights)
    mismatch = np.abs(moment - (moment @ wanted) * wanted).max()
    if mismatch <= max(noise, _LEAST_MISMATCH * along):
        return ()
    return (
        "The design does not describe X, so coef_ is biased: the columns that matter are "
        "correlated or scaled otherwise than it says. Use no design, or refine=True.",
    )
