"""Propagation on a working set of columns, as in glmnet (Friedman and others, 2010).

A pass gives every other column a z. The largest join the set, and the rest inform the prior by
their histogram. They have no effect, or share the variance of a background.
"""

import math

import numpy as np

from ..._claims.signal.diffuse import MAX_LD_SCORE, ld_score
from ..._data.columns import CachedColumns, Columns, cache_columns, select_columns
from ..._support.chance import chance_excess, ridge_gain
from ..._support.ranking import largest, nonzeros
from ..._support.types import Floats, Ints
from ...kernels.histogram import BIN_WIDTH, N_BINS, bin_z
from ...kernels.propagation import MIN_MEAN_RATIO, NOISE
from ...kernels.rounding import MIN_SHARE
from ...kernels.settings import (
    FIRST_SET_SIZE,
    MAX_SET_SIZE,
    MAX_WEAK_CHI2,
    MIN_BACKGROUND_GAIN,
    MIN_MERIT,
    RESCREEN,
)
from ..problem import Problem
from ..working import Working
from .base import Others, Posterior, Route, prior_around
from .gram import GramSolver
from .systems import Background, Ridge, System, WhitenedSystem

_BINS = BIN_WIDTH * np.arange(N_BINS, dtype=np.float64)
_MAX_SCREENS = 30  # In one run. Most take under four, and exact recovery near its limit twenty.
_GROWTH = 1.25  # A working set is full once it should be larger by this factor.
# A few large z must not pass for many small, so they are left out, or their squares clipped.
SURE_Z, _CLIPPED_CHI2 = 5.0, 9.0
_NULL_MEAN = 0.995  # Of the clipped ones, under noise.
# Of the background's log ratio: a step that changes no prediction much, and the longest.
_SMALL_STEP, _MAX_STEP = 0.3, 2.0
_MIN_RATIO = 1e-3  # With less, float32 would lose the background's degrees of freedom.


def background_matters(problem: Problem, z: Floats, noise_var: float) -> bool:
    """Whether the weak columns' z are spread so widely that ridge regression on them would gain.

    Linked columns spread by chance as fewer independent ones would. And if z² has the mean 1 + s,
    the fourth moment of z gives E s² / E s, which is s where the signal lies (O'Connor and others,
    2019). If that is large, a working set can find those columns one by one. Of a sparse X it says
    nothing, as the z of a column that few rows carry has long tails by chance.
    """
    chi2, p = z * z, problem.n_varying
    n_sure = int(np.count_nonzero(chi2 > SURE_Z**2))  # Each counts as one.
    clipped = float(np.minimum(chi2, _CLIPPED_CHI2).sum()) - n_sure * (_CLIPPED_CHI2 - 1)
    excess = clipped / p - _NULL_MEAN
    gain = noise_var * ridge_gain(excess, p, problem.n_effective)
    if gain < MIN_BACKGROUND_GAIN or excess < chance_excess(p):
        return False
    weak = chi2[chi2 <= SURE_Z**2]
    spread = float(weak @ weak / p / 3 - (weak.sum() / p) ** 2)
    if spread > (MAX_WEAK_CHI2 - excess) * excess and not problem.is_sparse:
        return False
    if excess > chance_excess(p / MAX_LD_SCORE):
        return True
    return excess > chance_excess(p / ld_score(problem.look.table))


class WorkingSetSolver(GramSolver):
    """A solver on a working set, first of the top of ``ranking``. Other columns have no effect."""

    route: Route = "working set"

    def __init__(
        self, problem: Problem, ranking: Floats | None = None, first_size: int = FIRST_SET_SIZE
    ) -> None:
        super().__init__(problem, select_columns(problem.Z, problem.kept[:0], problem.cached))
        self._ranking, self._first_size = ranking, first_size
        self._screened_noise = math.inf  # At the last pass.
        self._numbers[NOISE] = 1.0
        count = problem.n_varying / problem.largest_group
        self.prior = prior_around(0.0, 1 / problem.rows.n_rows, count)
        self._make_room(self.columns.features, Others(np.zeros(1), np.full(1, count), np.ones(1)))

    def propagate(self, working: Working) -> Posterior | None:
        if self._last is None:
            self._start_at(working)
        for n_left in reversed(range(_MAX_SCREENS)):
            self.system = self._read(working)
            ridge = self._settle()
            self._last = posterior = self._posterior(ridge)
            if not (n_left and self._is_due(posterior, ridge)):
                break
            if not self._screen(posterior, ridge):
                return None
        return self._completed(posterior)

    def _start_at(self, working: Working) -> None:
        z, ranking = self.problem.marginal_z, self._ranking
        if ranking is not None:  # At the size of z, by which groups are ranked.
            ranking = ranking * (np.abs(z).max() / (np.abs(ranking).max() or 1))
        self._numbers[NOISE] = working.dispersion
        self._choose(
            z, self.problem.n_effective, z if ranking is None else ranking, self._first_size
        )

    def _with_merit(self) -> Ints:
        """The columns that move the fit: by the deviance (z E[β] / r)²."""
        size = len(self.columns.features)
        merits = (self.cavities.z[:size] * self.cavities.mean_ratios[:size]) ** 2
        return self.columns.features[merits > MIN_MERIT]

    def _wanted_size(self) -> int:
        size = FIRST_SET_SIZE // 2 + 2 * len(self._with_merit())
        return min(size, MAX_SET_SIZE, self.problem.n_varying, 2 * self.problem.rows.n_rows)

    def _is_due(self, posterior: Posterior, ridge: Ridge) -> bool:
        """Whether another screening pass could select other columns than the last one did."""
        has_fallen = posterior.noise_var < (1 - RESCREEN) * self._screened_noise
        return has_fallen or self._wanted_size() > _GROWTH * len(posterior.features)

    def _screen(self, posterior: Posterior, ridge: Ridge) -> bool:
        """Choose the working set anew. Returns False if a dense solver is needed."""
        information = float(posterior.working.weights @ posterior.one_minus_leverage)
        z, precision = self._all_z(posterior, information)
        size = self._wanted_size()
        noise_var = min(posterior.noise_var, 1.0)
        if size == MAX_SET_SIZE or background_matters(self.problem, z, noise_var):
            return False
        self._choose(z, precision, z, size)
        return True

    def _all_z(self, posterior: Posterior, information: float) -> tuple[Floats, float]:
        """Every column's z by one pass, and the cavity precision of those outside the set.

        A column correlated with the working set has too small a z until it has joined.
        """
        problem, (response, precision, *_) = self.problem, posterior.working
        sums = problem.per_sd(problem.Z.weighted_sums(precision.times(response - posterior.fitted)))
        if precision.ratio and problem.clusters is not None:
            of_groups = float(
                precision.times(np.ones(len(response))).mean() / precision.weights.mean()
            )
            shares = 1 - (1 - of_groups) * problem.clusters.feature_icc
            sums /= np.sqrt(shares / (shares.mean() if self.route == "rows" else 1))
        z = sums / math.sqrt(information * posterior.noise_var)
        z[posterior.features] = posterior.z
        z[problem.kept] = 0
        self._screened_noise = posterior.noise_var
        return z, information / posterior.noise_var

    def _choose(self, z: Floats, precision: float, ranking: Floats, size: int) -> None:
        """Keep the columns with merit, and add the best others. They start with a narrow site."""
        problem, constraints = self.problem, self.problem.constraints
        priorities = np.abs(ranking) if constraints is None else constraints.priorities(ranking)
        priorities[self._with_merit()] = np.inf
        features = largest(priorities, size)
        features = features[priorities[features] > 0]
        if constraints is not None:
            features = nonzeros(constraints.whole_groups(features) | constraints.unpenalized)
        features = features[problem.Z.scale[features] > 0]

        old_features, old_vars = self.columns.features, self.sites.variances
        self.columns = self._select(features)
        self._make_room(features, _describe_others(problem, z, features))
        self.cavities.precisions[:] = precision
        variances = self.sites.variances
        variances[~self.sites.is_kept] = MIN_MEAN_RATIO / precision
        _, new, old = np.intersect1d(features, old_features, True, return_indices=True)
        variances[new] = old_vars[old]

    def _select(self, features: Ints) -> Columns:
        return select_columns(self.problem.Z, features, self.columns)

    def _completed(self, posterior: Posterior) -> Posterior:
        """Add the extended-BIC penalty, k log(p / k) nats for k columns (Chen and Chen, 2008)."""
        size = len(posterior.features)
        shares = self.cavities.mean_ratios[:size].clip(0, 1)
        count = float(shares @ self.cavities.multiplicities[:size]) + MIN_SHARE
        penalty = count * max(math.log(self.problem.n_varying / count), 0.0)
        return posterior._replace(selection_penalty=penalty)


def _describe_others(problem: Problem, z: Floats, features: Ints) -> Others:
    """A histogram of the columns outside the working set, and an entry for each of their groups."""
    is_outside = problem.Z.scale > 0
    is_outside[features] = False
    counts = np.zeros(N_BINS)
    if (constraints := problem.constraints) is None or problem.largest_group == 1:
        bin_z(z[is_outside], counts)
        return Others(_BINS, counts, np.ones(N_BINS))
    is_grouped = is_outside & (constraints.group_sizes > 1)
    bin_z(z[is_outside & ~is_grouped], counts)
    groups = constraints.groups[is_grouped]
    sizes = np.bincount(groups)
    chi2 = np.bincount(groups, z[is_grouped] ** 2)[sizes > 0]
    sizes = sizes[sizes > 0]
    return Others(
        z=np.append(_BINS, np.sqrt(chi2 / sizes)),
        multiplicities=np.append(counts, np.ones(len(sizes))),
        sizes=np.append(np.ones(N_BINS), sizes),
    )


class RowSolver(WorkingSetSolver):
    """All columns share a background, which their n × n Gram matrix carries.

    It starts with an empty working set, which is ridge regression. Each pass also takes a step of
    the background's variance towards the best evidence, under a uniform prior on its R².
    """

    route: Route = "rows"
    columns: CachedColumns
    system: WhitenedSystem

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._background = Background(problem.short_tailed)
        self._step = self._information = 0.0
        self._longest = _MAX_STEP

    def propagate(self, working: Working) -> Posterior | None:
        self._step, self._longest = 0.0, _MAX_STEP
        return super().propagate(working)

    def _start_at(self, working: Working) -> None:
        zeros = np.zeros(self.problem.Z.shape[1])
        self._choose(zeros, self.problem.n_effective, zeros, 0)

    def _read(self, working: Working) -> System:
        n_rows = self.problem.rows.n_rows
        return WhitenedSystem(self.columns, working, n_rows, self._is_exact, self._background)

    def _select(self, features: Ints) -> CachedColumns:
        return cache_columns(self.problem.Z, features, self.columns)

    def _is_due(self, posterior: Posterior, ridge: Ridge) -> bool:
        ratio = self._background.ratio
        edf = len(posterior.fitted) - float(posterior.one_minus_leverage.sum())
        df = max(edf - ridge.edf, MIN_SHARE)
        free = max(self.problem.rows.n_rows - edf, MIN_SHARE)
        score, information = self.system.evidence_slope(ridge.mean, df, free)
        r2 = ratio / (1 + ratio)
        step = (score + 1 - 2 * r2) / (information + 2 * r2 * (1 - r2))
        step = math.copysign(math.log1p(abs(step)), step)
        if step * self._step < 0:  # The best ratio lies within the last step, as in bisection.
            self._longest = abs(self._step) / 2
        self._step = min(max(step, -self._longest, math.log(_MIN_RATIO / ratio)), self._longest)
        self._information = df / ratio
        return abs(self._step) > _SMALL_STEP or super()._is_due(posterior, ridge)

    def _screen(self, posterior: Posterior, ridge: Ridge) -> bool:
        z, precision = self._all_z(posterior, self._information)
        ranking = z.copy()
        if self.problem.is_sparse:  # As by blocks, a rare word stays in the background.
            unsure = nonzeros(z * (np.abs(z) < SURE_Z))
            ranking[unsure[self.problem.has_few_carriers(unsure)]] = 0
        self._choose(z, precision, ranking, max(self._wanted_size(), FIRST_SET_SIZE))
        self._background.ratio *= math.exp(self._step)
        return True

    def _completed(self, posterior: Posterior) -> Posterior:
        """With the background's effects, on all columns."""
        (response, precision, *_), scale = posterior.working, self.problem.Z.scale
        coefs = self._background.coefs(precision.times(response - posterior.fitted))
        coefs /= np.where(scale, scale, np.inf)
        coefs[posterior.features] += posterior.coefs
        z, is_probable = np.zeros(len(scale)), np.zeros(len(scale), bool)
        z[posterior.features], is_probable[posterior.features] = posterior.z, posterior.is_probable
        whole = super()._completed(posterior)._replace(gram=None, background=self._background)
        return whole._replace(
            features=np.arange(len(scale)), coefs=coefs, z=z, is_probable=is_probable
        )
