"""The sums over rows behind a sandwich variance, and what follows from them."""

from ..._support.types import Floats, Reals
from .._jit import kernel
from ..rounding import MIN_NOISE, TINY

# The rows of the sums, for a column a: Σ a² e² / (1 - h), Σ a², Σ a² (1 - h) and Σ a⁴. The first
# four are of the influence, and the next of the column itself.
_SANDWICH, _SQUARES, _FREE, _FOURTHS, _ALONE, N_SUMS = 0, 1, 2, 3, 4, 8
# The rows of a spread. `_claims.sandwich.Spread` explains them.
_VARIANCES, _DFS, _INFLATIONS, _INFLATION_DFS = 0, 1, 2, 3
MIN_FREE = 1e-3  # Of 1 - h. A row that fits itself has only rounding for a residual.
CHANCE_CHI2 = 4.0  # Two standard errors.


@kernel("reassoc", "contract")
def add_row_sums(
    block: Reals,
    influence: Reals,
    is_control: Reals,
    coefs: Reals,
    response: Floats,
    copies: Floats,
    sums: Reals,
) -> None:
    """Each row of the ``block`` and of the ``response`` has been scaled by its weight's root."""
    real = sums.dtype.type
    for i in range(len(block)):
        leverage = fitted = real(0)
        for j in range(block.shape[1]):
            leverage += block[i, j] * influence[i, j] * is_control[j]
            fitted += block[i, j] * coefs[j]
        free = real(max(1 - leverage / copies[i], 0.0))
        each = real(1 / copies[i])
        noise = real((response[i] - fitted) * (response[i] - fitted) * each / max(free, MIN_FREE))
        for first, values in ((0, influence[i]), (_ALONE, block[i])):
            sandwich, squares = sums[first + _SANDWICH], sums[first + _SQUARES]
            frees, fourths = sums[first + _FREE], sums[first + _FOURTHS]
            for j in range(len(values)):
                square = values[j] * values[j]
                sandwich[j] += square * noise
                squares[j] += square
                frees[j] += square * free
                fourths[j] += square * square * each


@kernel("contract")
def beyond_chance(ratio: float, df: float) -> float:
    """A ratio of variances, shrunk to one by the garrote (Breiman, 1995) against its own error.

    That error would otherwise decide between near copies.
    """
    excess = max(ratio - 1, TINY)
    return 1 + max(excess - 2 * CHANCE_CHI2 / (max(df, 1.0) * excess), 0.0)


@kernel("contract")
def spread_of_sums(sums: Floats, plain_vars: Floats, out: Floats) -> float:
    """Write the spread, and return the noise, which the intercept's sums show."""
    noise_var = max(sums[_ALONE + _SANDWICH, -1] / sums[_ALONE + _SQUARES, -1], MIN_NOISE)
    for j in range(len(plain_vars)):
        own, alone = sums[:_ALONE, j], sums[_ALONE:, j]
        out[_VARIANCES, j] = max(own[_SANDWICH], noise_var * plain_vars[j])
        out[_DFS, j] = own[_FREE] * own[_SQUARES] / (own[_FOURTHS] + TINY)
        df = alone[_FREE] * alone[_SQUARES] / (alone[_FOURTHS] + TINY)
        ratio = alone[_SANDWICH] / (noise_var * alone[_SQUARES] + TINY)
        out[_INFLATIONS, j] = beyond_chance(ratio, df)
        out[_INFLATION_DFS, j] = df
    return float(noise_var)
