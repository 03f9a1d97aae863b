"""Propagation by passes over X, at a cost that is linear in its size."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.ranking import nonzeros
from ..._support.types import Floats
from ...kernels.prior import SURE_CHI2
from ...kernels.propagation import match_moments
from ...kernels.rounding import MIN_LOSS, MIN_SHARE, TINY
from ...kernels.settings import BLOCK_TOLERANCE
from ..problem import Problem
from ..working import Working
from .base import Posterior, Solver, prior_around, room_for_cavities
from .block_diagonal import BlockDiagonal, BlockInverse
from .conjugate import ConjugateGradients, PairOfRegressions
from .prior import learn_bounded_prior
from .systems import KEPT_VAR, shared_leverage

# The blocks miss any correlation between far columns, which then passes for signal.
_MAX_FIRST_R2 = 0.6
_MAX_R2 = 0.85  # Of a start. Nearer to interpolation, solves are slow and leverages too unsure.
# In the log odds of R². Later iterations mend a start that is off by a small step.
_SMALL_STEP, _MAX_STEP = 0.5, 1.5
_MAX_TUNING_STEPS = 4
_MAX_ITERATIONS = 12  # In one run. Most take under eight.
_PROBE_SEED = 0x5EED_B10C  # Not one that a simulation of X is likely to share.
_MIN_INFORMATION = 1e-4  # With less, float32 would lose every γ.


class _Solved(NamedTuple):
    mean: Floats
    intercept: float
    residual: Floats
    one_minus_gamma: Floats
    df: float
    noise_var: float  # As estimated from the residual.


class BlockSolver(Solver):
    """The mean is that of the whole regression. The variances come from blocks of neighbours.

    Correlation within a block is exact, and the other blocks act as noise, as in approximate
    message passing (Rangan, 2011): block b has Σ_b = (κ G_b / σ² + D_b⁻¹)⁻¹, where G_b is its Gram
    matrix and κ is the rows' mean 1 - h. These Σ_b also precondition the conjugate gradients.

    That κ is too large if far columns are correlated, or rows related. So a random response v is
    fitted beside the real one. vᵀ H v estimates the leverages' sum (Hutchinson, 1990), and κ is
    moved until the γ add up to it too.

    Its sites have means: see `match_moments`. All this takes each row's part in a column as small.
    So a column that few rows carry keeps the site that it had in ridge regression. Where
    most columns are such, as words are, all do.
    """

    route = "blocks"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.Z = Z = problem.short_tailed
        self._features = nonzeros(Z.scale)
        self._blocks = BlockDiagonal(Z)
        self.total_var = self._blocks.trace  # Of all the columns.
        self.ld_score = self._blocks.mean_ld_score(problem.rows.n_effective)
        self._probe = np.random.default_rng(_PROBE_SEED).choice([-1.0, 1.0], Z.shape[0])
        self._information = 1.0  # κ
        self._probe_var = 0.0  # Of its last estimate.
        self._gradients = ConjugateGradients(Z)
        self._of_folds: dict[bytes, ConjugateGradients] = {}
        self._cavities, self._hints, is_kept = room_for_cavities(
            problem.constraints, self._features
        )
        self._is_kept = is_kept[:-1]
        self.is_rare = problem.has_few_carriers(self._features) & ~self._is_kept
        self._cavities.multiplicities[:-1][self.is_rare] = 0
        self._variances, self._means = np.zeros((2, len(self._features)))
        self._noise_var = 0.0

    def propagate(self, working: Working) -> Posterior:
        solved = self._solve(working) if self._noise_var else self._start(working)
        for _ in range(0 if self.is_rare.mean() > 1 / 2 else _MAX_ITERATIONS):
            self._update_sites(working, solved)
            before, solved = solved, self._solve(working)
            move = solved.residual - before.residual
            moved = working.precision.times(move) @ move / self.problem.rows.n_rows
            if moved < BLOCK_TOLERANCE * solved.noise_var:
                break
        features = self._features
        return Posterior(
            working=working,
            features=features,
            coefs=solved.mean * (self.Z.scale[features] / self.problem.Z.scale[features]),
            intercept=solved.intercept,
            fitted=working.response - solved.residual,
            one_minus_leverage=self._one_minus_leverage(working.weights, solved.df),
            z=self._cavities.z[:-1].copy(),
            is_probable=self._cavities.probabilities[:-1] > 1 / 2,
            noise_var=solved.noise_var,
        )

    def fitted_under(self, working: Working) -> Floats:
        """Each fold goes on from its own last solution, which has never seen its held-out rows."""
        key = np.packbits(working.weights > 0).tobytes()
        gradients = self._of_folds.setdefault(key, ConjugateGradients(self.Z))
        regressions = self._regressions(working)
        solution = gradients.solve(regressions, self._invert(regressions))
        return working.response - solution.residuals[0]

    def _update_sites(self, working: Working, solved: _Solved) -> None:
        cavities = self._cavities
        gamma = 1 - solved.one_minus_gamma
        precisions = gamma / (solved.one_minus_gamma * self._variances)
        precisions *= self._noise_var / solved.noise_var
        cavities.precisions[:-1] = precisions
        cavities.z[:-1] = (self._means + (solved.mean - self._means) / gamma) * np.sqrt(precisions)
        max_var = self._max_effect_var(working, solved)
        learn_bounded_prior(cavities, self._prior, self._hints, max_var)
        before = self._variances[self.is_rare]
        match_moments(cavities, self._variances, self._means)
        self._variances[self.is_rare], self._means[self.is_rare] = before, 0
        self._variances[self._is_kept], self._means[self._is_kept] = KEPT_VAR, 0
        self._noise_var = solved.noise_var

    def _max_effect_var(self, working: Working, solved: _Solved) -> float:
        """The most that the prior may have: the response's variance less the noise's, per column.

        EM takes the cavities as independent, and so counts an effect again in each column that
        goes with it. Sites with means would then swing ever wider. Effects that cancel each other
        can be larger, which the posterior means show. A sure effect counts up to `SURE_CHI2`.
        """
        precisions = self._cavities.precisions[:-1]
        is_sure = solved.mean**2 * precisions > SURE_CHI2
        sure_share = float(np.mean(is_sure & ~self._is_kept))
        is_sure |= self._is_kept
        (sure_part,) = self.Z.product(solved.mean[None, is_sure], self._features[is_sure])
        variance = float(working.weights @ (working.response - sure_part) ** 2)
        explained = variance / self.problem.rows.n_rows - solved.noise_var / working.dispersion
        others = solved.mean[~is_sure]
        of_others = max(explained / self.total_var, float(others @ others) / len(is_sure), TINY)
        return of_others + sure_share * SURE_CHI2 / float(precisions.max())

    def _start(self, working: Working) -> _Solved:
        """Ridge regression, by Fisher scoring on its evidence. R² has a uniform prior."""
        n_rows = self.problem.rows.n_rows
        precision = working.precision
        scores = self.Z.pair_sums(precision.times(precision.centred(self._responses(working))))
        r2 = self._first_r2(scores[0] / n_rows)
        self._information = 1 - r2 / 2
        for number in range(_MAX_TUNING_STEPS):
            self._variances[:] = np.where(self._is_kept, KEPT_VAR, r2 / self.total_var)
            self._noise_var = 1 - r2
            solved = self._solve(working, None if number else scores)
            step = np.clip(self._scoring_step(working, solved, r2), -_MAX_STEP, _MAX_STEP)
            was_largest = r2 == _MAX_R2
            r2 = min(special.expit(special.logit(r2) + step), _MAX_R2)
            if abs(step) < _SMALL_STEP or (was_largest and step > 0):
                break
        count = float(self._cavities.multiplicities.sum())
        self._prior = prior_around(r2 / self.total_var, (1 - r2) / n_rows, count)
        return solved

    def _first_r2(self, moment: Floats) -> float:
        """By LD-score regression (Bulik-Sullivan and others, 2015), and one standard error more."""
        n = self.problem.rows.n_effective
        excess = float(moment @ moment) - self.total_var / n
        error = math.sqrt(2 * self.total_var * self.ld_score) / n
        return min((max(excess, 0) + error) / self.ld_score, _MAX_FIRST_R2)

    def _scoring_step(self, working: Working, ridge: _Solved, r2: float) -> float:
        """In the log odds of R².

        The score is (ρ - 1) df (1 - df / n) / 2, where ρ is MacKay's (1992) ratio of the effects'
        variance to the noise's, over the one assumed. The information is half the sum of squares
        of H about its mean leverage, which the probe shows.
        """
        effects = ridge.mean[~self._is_kept]
        effect_var = float(effects @ effects) / ridge.df
        ratio = effect_var / ridge.noise_var * (1 - r2) * self.total_var / r2
        score = (ratio - 1) * ridge.df * (1 - ridge.df / len(working.weights)) / 2
        return (score + 1 - 2 * r2) / (self._probe_var / 4 + 2 * r2 * (1 - r2))

    def _responses(self, working: Working) -> Floats:
        return np.array([working.response, working.precision.unwhiten(self._probe)])

    def _regressions(self, working: Working) -> PairOfRegressions:
        p = self.Z.shape[1]
        penalties, centers = np.ones(p), np.zeros((2, p))
        penalties[self._features] = self._noise_var / self._variances
        centers[0, self._features] = self._means
        return PairOfRegressions(self._responses(working), working.precision, penalties, centers)

    def _invert(self, regressions: PairOfRegressions) -> BlockInverse:
        information = self._information * float(regressions.precision.weights.sum())
        return self._blocks.invert(information, regressions.penalties)

    def _solve(self, working: Working, scores: Floats | None = None) -> _Solved:
        regressions, precision = self._regressions(working), working.precision
        inverse = self._invert(regressions)
        solution = self._gradients.solve(regressions, inverse, scores)
        residual, probe_residual = solution.residuals
        probed = self._probe * (self._probe - precision.whiten(probe_residual))
        one_minus_gamma, df = self._calibrate(
            inverse.one_minus_gamma()[self._features], working.weights, probed
        )
        rss = float(precision.times(residual) @ residual)
        shown = max(rss / (self.problem.rows.n_rows - df), working.least_noise, MIN_LOSS)
        noise_var = working.dispersion * shown
        mean, intercept = solution.coefs[0, self._features], float(solution.intercepts[0])
        return _Solved(mean, intercept, residual, one_minus_gamma, df, noise_var)

    def _one_minus_leverage(self, weights: Floats, df: float) -> Floats:
        """A row's odds h / (1 - h) go with its weight and its sum of squares."""
        return shared_leverage(weights * self._blocks.row_squares, df)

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
        one_minus_gamma = shared_leverage(odds, df).clip(max=1 - MIN_SHARE)
        factor = (1 - one_minus_gamma).sum() / (odds @ one_minus_gamma)
        self._information = min(max(self._information * factor, _MIN_INFORMATION), 1.0)
        return one_minus_gamma, df


def _garrote(expected: float, found: float, variance: float) -> float:
    """Move the expected value towards the one found, as far as chance cannot explain the gap.

    The probe's noise then has no part where the blocks are right (Breiman, 1995).
    """
    gap = found - expected
    chance = variance + TINY
    return expected + gap * (1 - chance / max(gap * gap, chance))
