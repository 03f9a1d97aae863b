"""The per-row arguments of a fit, other than X and y."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._fit import FitConfig, Poisson, describes_a_start
from .._support.checks import as_copies, as_weights, times_copies
from .._support.outcomes import Strata, as_entries, as_exposures, as_offsets, as_strata
from .._support.types import Floats, Samples
from .._tables.ids import in_order_of
from ..exceptions import DataWarning


class Rows(NamedTuple):
    """The checked per-row arguments. They are the same for every response."""

    weights: Floats  # Sample weight times frequency weight times exposure.
    groups: ArrayLike | None
    copies: Floats | None
    exposures: Floats | None
    strata: Strata | None
    offsets: Floats | None
    entries: Floats | None
    has_exposure: bool  # Whether an exposure was passed, and not just offsets.


class RowWords(NamedTuple):
    """The per-row arguments as the user passed them."""

    sample_weight: ArrayLike | None
    groups: ArrayLike | None
    freq_weight: ArrayLike | None
    exposure: ArrayLike | None = None
    strata: ArrayLike | None = None
    offset: ArrayLike | None = None
    entry: ArrayLike | None = None

    def in_order_of(self, X: Samples) -> "RowWords":
        return RowWords(*(in_order_of(X, each, name) for name, each in self._asdict().items()))

    def checked(self, n: int, config: FitConfig) -> Rows:
        totals, copies, exposures = self.sample_weight, None, None
        if self.freq_weight is not None:
            _check_takes_copies(config)
            copies = as_copies(self.freq_weight, n)
            totals = times_copies(totals, copies)
        offsets = None if self.offset is None else as_offsets(self.offset, n)
        if self.exposure is not None or (offsets is not None and config.likelihood is Poisson):
            exposures = with_offsets(self.exposure, offsets, n)
            totals = as_weights(totals, n) * exposures
        strata = None if self.strata is None else as_strata(self.strata, n)
        entries = None if self.entry is None else as_entries(self.entry, n)
        others = strata, offsets, entries, self.exposure is not None
        return Rows(as_weights(totals, n), self.groups, copies, exposures, *others)


def with_offsets(exposure: ArrayLike | None, offsets: Floats | None, n: int) -> Floats:
    """The exposures of counts. An offset is the logarithm of one."""
    exposures = as_exposures(1.0 if exposure is None else exposure, n)
    with np.errstate(over="ignore"):
        return exposures if offsets is None else as_exposures(exposures * np.exp(offsets), n)


class Target(NamedTuple):
    y: Floats  # As the likelihood takes it.
    weights: Floats
    learnt: dict[str, object]  # Fitted attributes derived from y and the weights.


def _check_takes_copies(config: FitConfig) -> None:
    if not config.refine or describes_a_start(config):
        raise ValueError(
            "The paper's estimator and the flow cannot honour freq_weight. Repeat the rows, pass "
            "the counts as sample_weight, or leave refine and the settings of the start at their "
            "defaults."
        )


def warn_of_dropped(name: str, neutral: int) -> None:
    message = (
        f"The model was fitted with an {name}, and is given none. Pass it, or {name}={neutral}. A "
        "scorer of scikit-learn never does: leave scoring=None, and call "
        "sklearn.set_config(enable_metadata_routing=True)."
    )
    warnings.warn(message, DataWarning, stacklevel=4)
