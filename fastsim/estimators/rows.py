"""What a user says of the rows, beside X and y."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from .._fit import FitConfig, describes_a_start
from .._support.checks import as_copies, as_weights, times_copies
from .._support.outcomes import Strata, as_exposures, as_strata
from .._support.types import Floats


class Rows(NamedTuple):
    """It is the same for every response."""

    weights: Floats  # Of all the rows that each stands for, times its exposure.
    groups: ArrayLike | None
    copies: Floats | None
    exposures: Floats | None
    strata: Strata | None


class RowWords(NamedTuple):
    """The same, as it was given."""

    sample_weight: ArrayLike | None
    groups: ArrayLike | None
    freq_weight: ArrayLike | None
    exposure: ArrayLike | None = None
    strata: ArrayLike | None = None

    def checked(self, n: int, config: FitConfig) -> Rows:
        totals, copies, exposures = self.sample_weight, None, None
        if self.freq_weight is not None:
            _check_takes_copies(config)
            copies = as_copies(self.freq_weight, n)
            totals = times_copies(totals, copies)
        if self.exposure is not None:
            exposures = as_exposures(self.exposure, n)
            totals = as_weights(totals, n) * exposures
        strata = None if self.strata is None else as_strata(self.strata, n)
        return Rows(as_weights(totals, n), self.groups, copies, exposures, strata)


class Target(NamedTuple):
    y: Floats  # As the likelihood takes it.
    weights: Floats
    learnt: dict[str, object]  # The attributes that follow from them.


def _check_takes_copies(config: FitConfig) -> None:
    if not config.refine or describes_a_start(config):
        raise ValueError(
            "The paper's estimator and the flow cannot honour freq_weight. Repeat the rows, pass "
            "the counts as sample_weight, or leave refine and the settings of the start at their "
            "defaults."
        )
