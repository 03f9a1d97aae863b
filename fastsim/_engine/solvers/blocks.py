"""The solve by passes over X, at a cost that is linear in its size."""

import math

import numpy as np
from scipy import special

from ..._data.standardized import Standardized
from ..._support.types import Floats
from ...kernels.ep.ridge import share_leverage
from ...kernels.records import MIN_SHARE, TINY, Observations, Posterior, Sites, WorkingResponse
from .base import MIN_WEIGHT, Solver
from .block_diagonal import BlockDiagonal, BlockInverse
from .columns import Columns
from .conjugate import ConjugateGradients, PairOfRegressions
from .tuning import TunedRidge

# The blocks miss any correlation between far columns, which then passes for signal.
_MAX_FIRST_R2 = 0.6
_MAX_R2 = 0.85  # Of a start. Nearer to interpolation, solves are slow and leverages too unsure.
# In the log odds of R². Later iterations mend a start that is off by a small step.
_SMALL_STEP = 0.5
_MAX_STEP = 1.5
_MAX_TUNING_STEPS = 4
_PROBE_SEED = 0x5EED_B10C  # Not one that a simulation of X is likely to share.
_MIN_INFORMATION = 1e-4  # With less, float32 would lose every γ.


class BlockSolver(Solver):
    """The mean is that of the whole regression. The variances come from blocks of neighbours.

    Correlation within a block is exact, and the other blocks act as noise, as in approximate
    message passing (Rangan, 2011): block b has Σ_b = (κ G_b / σ² + D_b⁻¹)⁻¹, where G_b is its Gram
    matrix and κ is the rows' mean 1 - h. These Σ_b also precondition the conjugate gradients.

    That κ is too large if far columns are correlated, or rows related. So a random response v is
    fitted beside the real one. vᵀ H v estimates the leverages' sum (Hutchinson, 1990), and κ is
    moved until the γ add up to it too.
    """

    def __init__(self, Z: Standardized, n_effective: float) -> None:
        n, p = Z.shape
        self.columns = Columns(Z, np.flatnonzero(Z.scale))
        self.work = float(n * p)
        self._blocks = BlockDiagonal(Z)
        self.total_var = self._blocks.trace  # Of all the columns.
        self.ld_score = self._blocks.mean_ld_score(n_effective)
        self._probe = np.random.default_rng(_PROBE_SEED).choice([-1.0, 1.0], n)
        self._information = 1.0  # κ
        self._probe_var = 0.0  # Of its last estimate.
        self._first_scores: Floats | None = None  # From the start, for the first solve.
        self._gradients = ConjugateGradients(Z)
        self._of_folds: dict[bytes, ConjugateGradients] = {}

    def tune(self, working: WorkingResponse, observations: Observations) -> TunedRidge:
        """By Fisher scoring on the marginal likelihood. As in `tune_ridge`, R² has a flat prior."""
        r2 = self._first_r2(working, observations)
        self._information = 1 - r2 / 2
        for _ in range(_MAX_TUNING_STEPS):
            step = np.clip(self._scoring_step(working, r2), -_MAX_STEP, _MAX_STEP)
            r2 = min(special.expit(special.logit(r2) + step), _MAX_R2)
            if abs(step) < _SMALL_STEP or r2 == _MAX_R2:
                break
        return TunedRidge(1 - r2, r2 / self.total_var)

    def _scoring_step(self, working: WorkingResponse, r2: float) -> float:
        """In the log odds of R².

        The score is (ρ - 1) df (1 - df / n) / 2, where ρ is MacKay's (1992) ratio of the effects'
        variance to the noise's, over the one assumed. The information is half the sum of squares
        of H about its mean leverage, which the probe shows.
        """
        size = len(self.columns.features)
        assumed_var = r2 / self.total_var
        sites = Sites(np.full(size, assumed_var), 0.0, np.zeros(size))
        ridge = self.solve(working._replace(noise_var=1 - r2), sites)
        df = float(ridge.gamma.sum())
        effect_var = float(ridge.mean @ ridge.mean) / df
        noise_var = float(working.weights @ ridge.residual**2 / (working.weights.sum() - df))
        ratio = effect_var / (noise_var + TINY) * (1 - r2) / assumed_var
        score = (ratio - 1) * df * (1 - df / len(working.weights)) / 2
        return (score + 1 - 2 * r2) / (self._probe_var / 4 + 2 * r2 * (1 - r2))

    def _first_r2(self, working: WorkingResponse, observations: Observations) -> float:
        """By LD-score regression (Bulik-Sullivan and others, 2015), and one standard error more."""
        n = observations.n_effective
        responses = self._responses(working)
        responses -= (responses @ working.weights / observations.n_rows)[:, None]
        self._first_scores = self.columns.Z.pair_sums(working.weights * responses)
        scores, _ = self._first_scores
        excess = float(scores @ scores) / observations.n_rows**2 - self.total_var / n
        error = math.sqrt(2 * self.total_var * self.ld_score) / n
        return min((max(excess, 0) + error) / self.ld_score, _MAX_FIRST_R2)

    def _responses(self, working: WorkingResponse) -> Floats:
        probe = self._probe / np.sqrt(np.maximum(working.weights, MIN_WEIGHT))
        return np.array([working.response, probe])

    def _regressions(self, working: WorkingResponse, sites: Sites) -> PairOfRegressions:
        features = self.columns.features
        p = self.columns.Z.shape[1]
        penalties = np.ones(p)
        penalties[features] = working.noise_var / sites.variances
        centers = np.zeros((2, p))
        centers[0, features] = sites.means
        return PairOfRegressions(self._responses(working), working.weights, penalties, centers)

    def _invert(self, regressions: PairOfRegressions) -> BlockInverse:
        information = self._information * float(regressions.weights.sum())
        return self._blocks.invert(information, regressions.penalties)

    def solve(self, working: WorkingResponse, sites: Sites) -> Posterior:
        features = self.columns.features
        regressions = self._regressions(working, sites)
        inverse = self._invert(regressions)
        solution = self._gradients.solve(regressions, inverse, self._first_scores)
        self._first_scores = None
        residual, probe_residual = solution.residuals
        _, probe = regressions.responses
        probed = working.weights * probe * (probe - probe_residual)
        one_minus_gamma, df = self._calibrate(
            inverse.one_minus_gamma()[features], working.weights, probed
        )
        return Posterior(
            mean=solution.coefs[0, features],
            intercept=float(solution.intercepts[0]),
            gamma=1 - one_minus_gamma,
            one_minus_gamma=one_minus_gamma,
            residual=residual,
            one_minus_leverage=self._one_minus_leverage(working.weights, df),
            noise_var=working.noise_var,
            outside_information=0.0,
        )

    def _one_minus_leverage(self, weights: Floats, df: float) -> Floats:
        """A row's odds h / (1 - h) go with its weight and its sum of squares."""
        return share_leverage(self._blocks.row_squares, weights, df).clip(MIN_SHARE)

    def _calibrate(
        self, one_minus_gamma: Floats, weights: Floats, probed: Floats
    ) -> tuple[Floats, float]:
        """The blocks' 1 - γ at the κ that the probe shows, and the sum of γ. It keeps that κ.

        ``probed`` holds vᵢ (H v)ᵢ. A column's odds γ / (1 - γ) are taken to go with κ.
        """
        most = float(np.count_nonzero(weights) - 1)
        probed_df = min(max(float(probed.sum()), MIN_SHARE), most)
        shares = weights * self._blocks.row_squares  # Of a typical column's sum of squares.
        information = shares @ self._one_minus_leverage(weights, probed_df) / shares.sum()
        odds = 1 / one_minus_gamma.clip(MIN_SHARE, 1 - MIN_SHARE) - 1
        own_odds = odds * (information / self._information)
        # Each row's term is its leverage, plus noise that it shares with one other row.
        self._probe_var = 2 * len(probed) * float(probed.var())
        own_df = float(np.sum(own_odds / (1 + own_odds)))
        df = min(_garrote(own_df, probed_df, self._probe_var), most)
        one_minus_gamma = share_leverage(odds, np.ones(len(odds)), df).clip(MIN_SHARE)
        factor = (1 - one_minus_gamma).sum() / (odds @ one_minus_gamma)
        self._information = min(max(self._information * factor, _MIN_INFORMATION), 1.0)
        return one_minus_gamma, df

    def residual(self, working: WorkingResponse, sites: Sites) -> Floats:
        """Each fold goes on from its own last solution, which has never seen its held-out rows."""
        key = np.packbits(working.weights > 0).tobytes()
        gradients = self._of_folds.setdefault(key, ConjugateGradients(self.columns.Z))
        regressions = self._regressions(working, sites)
        return gradients.solve(regressions, self._invert(regressions)).residuals[0]


def _garrote(expected: float, found: float, variance: float) -> float:
    """What is expected, moved towards what is found as far as chance cannot explain the gap.

    The probe's noise then has no part where the blocks are right (Breiman, 1995).
    """
    gap = found - expected
    chance = variance + TINY
    return expected + gap * (1 - chance / max(gap * gap, chance))
