"""The moments that a model keeps until a probability is first read."""

from typing import NamedTuple

from .._support.types import Floats, Ints, Mask
from ..kernels.inference.forward import NormalEquations
from .sandwich import Spread


class Candidates(NamedTuple):
    """The columns that the sampler may give an effect. Their moments end with the intercept."""

    features: Ints
    scale: Floats  # From an effect on Z to one in X's units.
    equations: NormalEquations  # Beside the fit's background, if it has one.
    plain_gram: Floats  # The Gram matrix with no background.
    forced: Ints  # Positions: of the intercept and the unpenalised columns,
    tested: Ints  # and of those that have
    estimates: Floats  # an estimate
    spread: Spread  # and a robust variance.
    dispersion: float  # The variance of a usual score, over what the residuals' squares imply.
    # The largest correlation that each may have with a column for which there was no room.
    unseen_correlations: Floats
    positive: Mask | None  # Of all columns.
    n_columns: int  # The number of columns that vary.
    was_searched: bool  # If not, the other columns keep their marginal probabilities.
    learns_background: bool
    is_partial: bool = False  # Whether the moments are those of Cox's partial likelihood.

    @property
    def n_bytes(self) -> int:
        """An upper bound on the memory held."""
        return self.equations.gram.nbytes + self.plain_gram.nbytes
