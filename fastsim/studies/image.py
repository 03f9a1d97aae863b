"""Recovery of a sparse picture from the signs of random projections."""

from functools import cache

import numpy as np

from .._support.extras import require
from .._support.types import Floats
from ..designs import Gaussian
from ..estimators import SparseSIM
from .folder import Row
from .penalties import penalized_estimates
from .simulate import LINKS
from .trials import fitted_coef, paper_estimator

SHAPE, N_BLOCKS, BLOCK = (375, 500), 146, 1290
_BRIGHT = 0.6


@cache
def star_blocks() -> Floats:
    """The bright pixels of a corner of NASA's Hubble Deep Field, row by row, in blocks."""
    gray = (
        require("skimage.data", "studies").hubble_deep_field()[: SHAPE[0], : SHAPE[1]].mean(axis=2)
        / 255
    )
    pixels = np.zeros(N_BLOCKS * BLOCK)
    pixels[: gray.size] = np.where(gray > _BRIGHT, gray, 0).ravel()
    return pixels.reshape(N_BLOCKS, BLOCK)


def one_bit_image(rng: np.random.Generator, block: int) -> list[Row]:
    """A row for each method and each pixel that is lit in the truth or in the estimate."""
    truth = star_blocks()[block]
    if not (norm := np.linalg.norm(truth)):  # Norms are known, so a dark block is too.
        return []
    n = round(5 * np.count_nonzero(truth) * np.log(BLOCK))
    X = rng.standard_normal((n, BLOCK))
    y = LINKS["sign"](X @ truth) + 0.5 * rng.standard_normal(n)
    directions = {
        "paper": fitted_coef(paper_estimator(Gaussian(), 0.1, LINKS["sign"]), X, y),
        "Lasso": penalized_estimates(X, y, Gaussian(), None)["Lasso"],
        "fastsim default": fitted_coef(SparseSIM(), X, y),
    }
    rows = []
    for method, direction in directions.items():
        estimate = direction * norm / (np.linalg.norm(direction) or 1)
        for j in np.flatnonzero((truth != 0) | (estimate != 0)):
            pixel = {"pixel": block * BLOCK + j, "truth": truth[j], "estimate": estimate[j]}
            rows.append({"method": method, **pixel})
    return rows
