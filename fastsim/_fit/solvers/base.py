"""What every solver offers, and the state of propagation that it keeps."""

import math
from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from ...kernels.prior import Cavities, Hints, Prior
from ...kernels.settings import GRID_RATIO
from ..constraints import Constraints
from ..working import Working
from .systems import Background

Route = Literal["columns", "working set", "rows", "blocks", "rank"]
"""As ``path_`` names them."""

_NARROWEST = 0.1  # Of an estimate's variance. The data cannot tell a narrower component from zero.
_WIDEST = 30.0  # Times ridge regression's variance, where columns cancel each other.
_FIRST_WIDTH = 1.5  # Of the first prior about that variance, in its logarithm.
_FIRST_FLOOR = 1e-3  # Of its peak, so that every component starts with some weight.


class Posterior(NamedTuple):
    """The fixed point for one working response, in its units."""

    working: Working  # As it was solved.
    features: Ints  # The columns that have an effect, in rising order.
    coefs: Floats  # On those of Z; or for a matrix, on those of X.
    intercept: float
    fitted: Floats
    one_minus_leverage: Floats
    z: Floats  # Of each feature's cavity, or zero if it has no site of its own.
    is_probable: Mask
    noise_var: float
    search_df: float = 0.0  # Degrees of freedom used to learn the sites, beyond the leverages.
    selection_penalty: float = 0.0  # The extended-BIC penalty of its columns, in nats.
    gram: Floats | None = None  # Of the features and the intercept, if it is at hand.
    background: Background | None = None
    components: Floats | None = None  # Of a matrix that has a background: the rest of ``coefs``.


class Solver(ABC):
    """One way to solve the model. It starts at ridge regression, and later from its last state."""

    route: Route

    @abstractmethod
    def propagate(self, working: Working) -> Posterior | None:
        """The fixed point, or None if the signal is too dense for this solver."""

    @abstractmethod
    def fitted_under(self, working: Working) -> Floats:
        """The fitted values under a fold's weights, at the last sites, which stay unchanged."""


def prior_around(effect_var: float, least_var: float, count: float) -> Prior:
    """Half of so many columns at zero and half near a variance; or if that is zero, all at zero.

    ``least_var`` is the variance of an estimate.
    """
    widest = max(1.0, _WIDEST * effect_var)
    narrowest = min(_NARROWEST * least_var, effect_var / GRID_RATIO or math.inf)
    n_steps = math.ceil(math.log(widest / narrowest) / math.log(GRID_RATIO))
    variances = widest / GRID_RATIO ** np.arange(n_steps + 1.0, -1, -1)
    weights = np.zeros(len(variances))
    if effect_var:
        weights = np.exp(-((np.log(variances / effect_var) / _FIRST_WIDTH) ** 2) / 2) + _FIRST_FLOOR
    variances[0], weights[0] = 0, weights[1:].sum() or 1
    return Prior(variances, weights * (count / weights.sum()))


class Others(NamedTuple):
    """Entries that stand for the columns with no site of their own."""

    z: Floats
    multiplicities: Floats
    sizes: Floats


NO_OTHERS = Others(*np.zeros((3, 0)))


def room_for_cavities(
    constraints: Constraints | None, features: Ints, others: Others = NO_OTHERS
) -> tuple[Cavities, Hints | None, Mask]:
    """For the features, the intercept and the others; and which of the first two are kept."""
    size = len(features) + 1
    length = size + len(others.z)
    cavities = Cavities(*np.ones((len(Cavities._fields), length)))
    cavities.z[size:] = others.z
    cavities.multiplicities[size:] = others.multiplicities
    is_kept = np.zeros(size, bool)
    is_kept[-1] = True
    hints = None
    if constraints is not None:
        is_kept[:-1] = constraints.unpenalized[features]
    if constraints is not None and constraints.has_hints:
        hints = Hints(np.zeros(length, bool), np.arange(length), np.ones(length))
        hints.positive[: size - 1] = constraints.positive[features]
        _, hints.groups[: size - 1] = np.unique(constraints.groups[features], return_inverse=True)
        hints.sizes[size:] = others.sizes
        cavities.multiplicities[: size - 1] /= constraints.group_sizes[features]
    cavities.multiplicities[:size][is_kept] = 0  # Unpenalised columns do not inform the prior.
    return cavities, hints, is_kept
