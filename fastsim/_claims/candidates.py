"""The moments that a model keeps until a probability is first read."""

from typing import NamedTuple

from .._support.types import Floats, Ints, Mask
from ..kernels.inference.forward import NormalEquations


class Candidates(NamedTuple):
    """The columns that the sampler may give an effect. Arrays over them end with the intercept."""

    features: Ints
    scale: Floats  # From an effect on Z to one in X's units.
    equations: NormalEquations  # Beside the fit's background, if it has one.
    plain_gram: Floats  # Beside none. It shows which of them are correlated.
    learns_background: bool  # Whether they are all the columns, and the equations can show one.
    forced: Ints  # Positions: the intercept, and the unpenalised columns.
    dispersion: float  # The variance of a usual score, over what the residuals' squares imply.
    inflations: Floats  # The further factor for each column, and
    inflation_dfs: Floats  # its degrees of freedom.
    # The largest correlation that each may have with a column for which there was no room.
    unseen_correlations: Floats
    positive: Mask | None  # Of all columns.
    n_columns: int  # That vary.
    has_others: bool  # Whether the other columns' probabilities are still to be found.
