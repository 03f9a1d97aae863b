"""How far correlations R from another panel disagree with a study's z.

The scores u are taken as N(0, τ R² + φ R + λ I). Effects give τ. A panel's sampling error, times
the effects, raises φ over one. λ is what R cannot explain at all (Zou and others, 2022).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.types import Floats, Ints

_SIGNALS = np.append(0, np.geomspace(0.01, 1e4, 25))  # τ
_DISPERSIONS = np.geomspace(0.05, 50, 31)  # φ
_RIDGES = np.geomspace(1e-6, 10, 22)  # λ, from the rounding of six digits.
_LEAST_DEVIANCE = 13.8  # To show a mismatch: the 0.1% point of χ² on two degrees of freedom.
_LEVEL = 1e-3  # The chance that any column of a sound block is flagged as discordant.
_MOST_NAMED = 0.1  # Of a block. With more, the panel itself is wrong.


class Mismatch(NamedTuple):
    dispersion: float  # φ + λ, or one if they agree.
    share: float  # Of the identity, that R is shrunk by.
    discordant: Ints  # The columns whose sign R contradicts, as a swap of alleles would make it.

    @property
    def is_none(self) -> bool:
        return not self.share


AGREED = Mismatch(1.0, 0.0, np.arange(0))


def find_mismatch(scores: Floats, values: Floats, vectors: Floats) -> Mismatch:
    """Estimate the mismatch from R's eigenpairs, flipping the worst sign until all agree."""
    scores = scores.copy()
    turned: list[int] = []
    least_gain = float(special.ndtri(_LEVEL / len(scores))) ** 2
    while True:
        rotated = scores @ vectors
        variances, found = _likeliest(rotated**2, values)
        # Turning uⱼ lowers uᵀ Ω u by 4 uⱼ ((Ω u)ⱼ - Ωⱼⱼ uⱼ).
        pulls, precisions = vectors @ (rotated / variances), vectors**2 @ (1 / variances)
        gains = 4 * scores * (pulls - precisions * scores)
        worst = int(gains.argmax())
        if gains[worst] < least_gain or len(turned) > _MOST_NAMED * len(scores):
            return found._replace(discordant=np.unique(np.array(turned, np.intp)))
        scores[worst] *= -1
        turned.append(worst)


def _likeliest(squares: Floats, values: Floats) -> tuple[Floats, Mismatch]:
    """The variances along the eigenvectors. A mismatch must beat the best fit with none."""
    noise = _DISPERSIONS[:, None, None] * values + _RIDGES[:, None]
    deviances = np.empty((len(_SIGNALS), *noise.shape[:2]))
    for out, signal in zip(deviances, _SIGNALS):
        variances = noise + signal * values**2
        out[:] = np.sum(squares / variances + np.log(variances), axis=2)
    agreed = deviances[:, _DISPERSIONS < 1.01, :1]
    is_agreed = agreed.min() - deviances.min() < _LEAST_DEVIANCE
    among = agreed if is_agreed else deviances
    signal, dispersion, ridge = np.unravel_index(among.argmin(), among.shape)
    variances = noise[dispersion, ridge] + _SIGNALS[signal] * values**2
    total = max(float(_DISPERSIONS[dispersion] + _RIDGES[ridge]), 1.0)
    found = AGREED._replace(dispersion=total, share=float(_RIDGES[ridge]) / total)
    return variances, AGREED if is_agreed else found
