"""The columns that each test adjusts for, and least squares on them."""

import sys
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._support.types import Floats, Ints
from ..kernels.inference.forward import ALIASED, NormalEquations, select_forward

RIDGE = ALIASED / 100  # Relative to the diagonal. An aliased column gets a huge error, not NaN.
RULED_OUT = 10.0  # A deviance: odds of about 150 to one.
MIN_PURITY = 0.5  # The least correlation within a credible set, as in SuSiE.


class Selection(NamedTuple):
    """Positions among the candidates: the intercept, the unpenalised columns, and those chosen."""

    positions: Ints
    coefs: Floats


class Adjusted(NamedTuple):
    """Least squares on some controls, and for each other candidate on those and itself.

    Column j's estimate is Σ wᵢ aᵢⱼ responseᵢ, with the influence a = Z @ mixes.
    """

    controls: Ints
    is_control: Floats
    mixes: Floats
    estimates: Floats

    @classmethod
    def of(cls, equations: NormalEquations, controls: Ints) -> "Adjusted":
        """Raises LinAlgError if rounding has left the Gram matrix no factor."""
        gram = equations.gram
        diagonal = gram.diagonal()
        is_control = np.zeros(len(gram))
        is_control[controls] = 1
        if len(controls) == len(gram):
            mixes = invert(gram.copy())
        else:
            rows = gram.take(controls, axis=0)
            inverse = invert(rows.take(controls, axis=1))
            slopes = inverse @ rows
            squares = np.maximum(diagonal - np.einsum("kj,kj->j", rows, slopes), RIDGE * diagonal)
            mixes = np.diag(1 / squares)
            slopes /= -squares
            slopes[:, controls] = inverse
            mixes[controls] = slopes
        return cls(controls, is_control, mixes, equations.scores @ mixes)

    @property
    def variances(self) -> Floats:
        """The estimates' variances, under noise of variance one."""
        return self.mixes.diagonal()

    @property
    def coefs(self) -> Floats:
        """The controls' coefficients, and zero for the other columns."""
        return self.estimates * self.is_control


def invert(gram: Floats) -> Floats:
    """The inverse, after adding a tiny ridge. The matrix is overwritten."""
    gram.flat[:: len(gram) + 1] *= 1 + RIDGE
    factor, failed = lapack.dpotrf(gram.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("A Gram matrix is not positive definite.")
    root, _ = lapack.dtrtri(factor, overwrite_c=True)
    return root @ root.T


def forward(
    equations: NormalEquations,
    forced: Ints,
    design_effects: Floats,
    max_noise: Floats,
    min_chi2: float,
    most: int = sys.maxsize,
) -> Selection:
    """See `select_forward`. It stops at half the rows, so the rest can estimate the noise."""
    room = max(min(len(equations.gram), int(equations.n_rows) // 2, most), len(forced), 1)
    chosen, coefs = np.empty(room, np.intp), np.empty(room)
    chosen[: len(forced)] = forced
    count = select_forward(
        equations, design_effects, max_noise, min_chi2, chosen, len(forced), coefs
    )
    return Selection(chosen[:count], coefs[:count])


def confounders(
    equations: NormalEquations, forced: Ints, design_effects: Floats, min_chi2: float
) -> list[Ints]:
    """For each unpenalised column, those that predict it.

    Adjusting for them, and for those that predict y, is double selection (Belloni, Chernozhukov and
    Hansen, 2014): a column that is left out then matters little to both.
    """
    gram = equations.gram
    no_limit = np.full(len(gram), np.inf)
    found = []
    for column in forced[1:]:
        of_column = NormalEquations(gram, gram[column], gram[column, column], equations.n_rows)
        others = design_effects.copy()
        others[column] = np.inf
        found.append(
            forward(of_column, forced[forced != column], others, no_limit, min_chi2).positions
        )
    return found


def rivals(adjusted: Adjusted, n_forced: int, noise: Floats) -> Ints:
    """The columns that could take a chosen one's place, the likeliest first.

    A test that left them out would credit one column with an effect that may be another's.
    """
    chosen = adjusted.controls[n_forced:]
    (others,) = (adjusted.is_control == 0).nonzero()
    own = adjusted.variances[others]
    slopes = adjusted.mixes[chosen[:, None], others] / -own
    precisions = 1 / adjusted.variances[chosen, None]
    coefs = adjusted.estimates[chosen, None]
    # Each other column's sum of squares and score, once a chosen one is left out.
    shared = slopes**2 * precisions
    squares = 1 / own + shared
    scores = adjusted.estimates[others] / own + slopes * precisions * coefs
    losses = (coefs**2 * precisions - scores**2 / squares) / noise[chosen, None]
    losses = np.where(shared > MIN_PURITY**2 * squares, losses, np.inf).min(axis=0, initial=np.inf)
    return others[losses.argsort(kind="stable")[: np.count_nonzero(losses < RULED_OUT)]]
