"""Floors that keep rounding in float64 from producing zeros."""

MIN_SHARE = 1e-12  # Rounding can take one less a leverage, or a share like it, to zero or below.
MIN_NOISE = 1e-14  # A share of y's variance: about the rounding error of an exact fit.
MIN_LOSS = 1e-12  # Likewise. A fit with so small a loss is exact.
TINY = 1e-100  # Stands in for zero in a divisor or a share. Its cube is still a normal float.
LEAST_P = 2.0**-1022  # The least normal float. The logarithm of a p-value is then finite.
