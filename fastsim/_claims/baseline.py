"""The baseline hazard as a nuisance parameter: the part of each column that it can explain."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Ints, Mask
from ..kernels.link.risk_sets import add_before


def sums_before(values: Floats, is_first: Mask) -> Floats:
    """The sum of the earlier entries in each entry's segment, along the first axis."""
    out = np.empty((len(values), values[0].size))
    add_before(values.reshape(out.shape).copy(), is_first.copy(), out)
    return out.reshape(values.shape)


class Baseline(NamedTuple):
    """A baseline hazard, free in each of a few periods of each stratum. The link has the slope f′.

    With late entry, ``periods`` and ``own_hazards`` have a second row, for the entry times. The
    hazard accumulated before a row's entry is subtracted.
    """

    periods: Ints  # The last period of each row.
    is_first: Mask  # For each period: whether it opens a stratum,
    hazards: Floats  # and its hazard.
    own_hazards: Floats  # The part of its last period's that each row lived through.
    events: Floats  # In each period, under the regression's weights.
    risks: Floats  # w exp(η) f′ of each row, under those weights too.
    gains: Floats  # exp(η) f′ / (μ (f′² + c)), for the expected count μ.
    responses: Floats  # Where the link was made linear.
    noise_var: float  # Of the regression, if each row's event has the variance μ.

    def means(self, whole: Floats, own: Floats) -> Floats:
        """The mean of f′ x among those at risk in each period, less its mean over all periods.

        It is given the sums of ``risks`` x over the rows that end in each period: as they are,
        and times ``own_hazards``. The intercept stands for the overall mean.
        """
        is_last = np.append(self.is_first[1:], True)
        later = sums_before(whole[::-1], is_last[::-1])[::-1]
        sums = self.hazards[:, None] * later + own
        means = sums / np.where(self.events, self.events, np.inf)[:, None]
        return means - sums.sum(axis=0) / self.events.sum()
