"""The noise that the residuals show."""

from typing import NamedTuple

from .._support.types import Floats
from ._jit import kernel
from .records import MIN_NOISE, TINY


class Noise(NamedTuple):
    variance: float
    information: float  # Σ wᵢ (1 - hᵢ): what the rows tell of a new column, at unit noise.


@kernel("reassoc", "contract", callee=True)
def estimate_noise(
    weights: Floats, copies: Floats, residual: Floats, one_minus_leverage: Floats
) -> Noise:
    """The noise under which an idle column's z has variance one, whatever each row's variance.

    It is the sandwich variance of a column's sum of weighted residuals (White, 1980), over the
    information in that sum: σ² = Σ wᵢ² eᵢ² / Σ wᵢ (1 - hᵢ). The sums are over all copies of a row.
    """
    squares = information = 0.0
    for i in range(len(residual)):
        weighted = weights[i] * residual[i]
        squares += weighted * weighted / copies[i]
        information += weights[i] * one_minus_leverage[i]
    return Noise(max(squares / information, MIN_NOISE), information)


@kernel("reassoc", "contract")
def effective_rows(weights: Floats, copies: Floats, errors: Floats) -> float:
    """How many equally weighted rows would give as precise a mean: Σ w · Σ w e² / Σ w² e².

    If the errors ignore the weights, as in a survey, this is Kish's (1965) (Σ w)² / Σ w². If the
    weights are their precisions, it is the number of rows, which is the most.
    So their kind need not be known.
    """
    n_rows = total = plain = sandwich = 0.0
    for i in range(len(errors)):
        square = errors[i] * errors[i] + TINY
        n_rows += copies[i]
        total += weights[i]
        plain += weights[i] * square
        sandwich += weights[i] * weights[i] * square / copies[i]
    return min(total * plain / sandwich, n_rows)
