"""Convert the inference statistics of models stored in an earlier format."""

import numpy as np

from .stats import ColumnStats, Stored


def from_second_format(stored: Stored) -> Stored:
    """Convert format 2: a normal z, its error, a shrinkage and a probability for each column.

    P-values and probabilities stay as they were. Each column stands in for an effect of its own, to
    scale the intervals. It has no ``members`` or ``slope``, so what needs those says to refit.
    """
    columns = stored.get("columns")
    if columns is None:
        return stored
    z, errors, _, inclusion = columns
    unknown = np.full(len(z), np.nan)
    normal = np.full(len(z), np.inf)
    stats = ColumnStats(
        z * errors,
        np.where(errors > 0, errors, np.inf),
        normal,
        inclusion,
        unknown,
        np.zeros(len(z)),
    )
    return stored | {"columns": np.array(stats)}
