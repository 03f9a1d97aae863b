"""Conjugate gradients for two ridge regressions at once, each solve going on from the last."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._data.standardized import Standardized
from ..._support.types import Floats
from ..working import RowPrecision
from .block_diagonal import BlockInverse

# Stop if the next step's predicted gain is under this share of the residual sum of squares. A fifth
# of it predicted hardly better, and four times as much often ended a run too soon.
_TOLERANCE = 0.02
_USUAL_RATE = 0.25  # The ratio of one step's predicted gain to the last one's.
_MAX_STEPS = 30  # In a solve. The next iteration goes on from there.
_REPEAT = 1e-8  # Of the largest curvature. Passes in float32 leave a smaller one no digits.
_MEMORY = 4  # Steps. One would do for a fixed regression, and twelve gained no more.


class PairOfRegressions(NamedTuple):
    """Each minimises eᵀP e + Σ λⱼ (βⱼ - centerⱼ)², for e = response - b - Z β, over b and β."""

    responses: Floats
    precision: RowPrecision
    penalties: Floats
    centers: Floats


class Solution(NamedTuple):
    coefs: Floats
    intercepts: Floats
    residuals: Floats


class _Step(NamedTuple):
    coefs: Floats
    fitted: Floats  # Z times them.


class ConjugateGradients:
    """Preconditioned conjugate gradients, at two passes over X for each step.

    It goes to the best point along the preconditioned gradient, the solution and the last few
    steps. So the regressions may change between steps, and no step can do harm.
    """

    def __init__(self, Z: Standardized) -> None:
        n, p = Z.shape
        self._Z = Z
        self._coefs = np.zeros((2, p))
        self._fitted = np.zeros((2, n))
        self._steps: deque[_Step] = deque(maxlen=_MEMORY)

    def solve(
        self, regressions: PairOfRegressions, inverse: BlockInverse, scores: Floats | None = None
    ) -> Solution:
        """``scores`` are the columns' sums of the first weighted residuals, if they are known."""
        precision = regressions.precision
        residuals = precision.centred(regressions.responses - self._fitted)
        last_promise = 0.0
        for _ in range(_MAX_STEPS):
            if scores is None:
                scores = self._Z.pair_sums(precision.times(residuals))
            gradients = scores - regressions.penalties * (self._coefs - regressions.centers)
            directions = inverse.times(gradients)
            step = self._best_step(regressions, residuals, directions)
            self._steps.append(step)
            self._coefs = self._coefs + step.coefs
            self._fitted = self._fitted + step.fitted
            residuals = precision.centred(regressions.responses - self._fitted)
            scores = None
            # The next step's gain would take a pass to compute, so it is extrapolated.
            promise = float(gradients[0] @ directions[0])
            rate = promise / last_promise if last_promise else _USUAL_RATE
            if rate * promise <= _TOLERANCE * (precision.times(residuals[0]) @ residuals[0]):
                break
            last_promise = promise
        intercepts = (regressions.responses - self._fitted - residuals)[:, 0]
        return Solution(self._coefs, intercepts, residuals)

    def _best_step(
        self, regressions: PairOfRegressions, residuals: Floats, directions: Floats
    ) -> _Step:
        new = _Step(directions, self._Z.pair_product(directions))
        # An error in the solution's length would show in the noise, and in the held-out loss.
        tried = [new, _Step(self._coefs, self._fitted), *self._steps]
        best = _Step(np.empty_like(self._coefs), np.empty_like(self._fitted))
        for k in range(2):
            coefs = np.array([each.coefs[k] for each in tried])
            fitted = np.array([each.fitted[k] for each in tried])
            centred = regressions.precision.centred(fitted)
            weighted = regressions.precision.times(centred)
            penalized = coefs * regressions.penalties
            curvature = weighted @ centred.T + penalized @ coefs.T
            slopes = weighted @ residuals[k] - penalized @ (self._coefs[k] - regressions.centers[k])
            lengths = _solve_small(curvature, slopes)
            best.coefs[k] = lengths @ coefs
            best.fitted[k] = lengths @ fitted
        return best


def _solve_small(matrix: Floats, vector: Floats) -> Floats:
    """Directions that are zero, or repeat each other to rounding, are left out."""
    scale = np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf) ** -0.5
    solution, *_ = np.linalg.lstsq(scale * matrix * scale[:, None], scale * vector, rcond=_REPEAT)
    return scale * solution
