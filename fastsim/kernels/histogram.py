"""The histogram of |z| that summarises the many columns outside a working set."""

from .._support.types import Floats
from ._jit import kernel

BIN_WIDTH = 0.25
N_BINS = 33  # They end at 8. A column beyond that soon joins the working set.


@kernel("contract")
def bin_z(z: Floats, counts: Floats) -> None:
    """Add each |z| to the ``counts``. It is shared by its two nearest bins, or goes to the last."""
    for j in range(len(z)):
        position = min(abs(z[j]) / BIN_WIDTH, N_BINS - 1.0)
        below = min(int(position), N_BINS - 2)
        counts[below] += 1 - (position - below)
        counts[below + 1] += position - below
