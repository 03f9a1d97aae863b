"""The law of the effects: a point mass at zero and centred normals, learnt by empirical Bayes."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from ...kernels.ep.mixture import MixtureConstraints, learn_mixture
from ...kernels.records import Cavity, Tilted
from ..constraints import Constraints, PooledGroups
from ..records import ColumnCavities

# Close enough to mimic any smooth law, over all that float64 resolves beside a y of variance one.
MIXTURE_VARS = np.append(0, 3.0 ** np.arange(-32, 30))
N_EM_STEPS = 30  # In an iteration. More change little.
_LOG_VARS = np.append(-np.inf, np.log(MIXTURE_VARS[1:]))
_DECAY = 1.5  # The power by which a first prior's weights fall away from its mean. Tuned.


class Prior(NamedTuple):
    mixture_weights: Floats
    n_em_steps: int
    pooled: PooledGroups | None = None  # Outside the working set, at the last screening pass.

    @classmethod
    def at_zero(cls) -> "Prior":
        """No effect at all, until `learn` finds some."""
        return cls((MIXTURE_VARS == 0) * 1.0, N_EM_STEPS)

    @classmethod
    def around(cls, variance: float, n_em_steps: int) -> "Prior":
        """Half at zero and half near a variance, with tails that make it about the mean."""
        weights = np.exp(-_DECAY * np.abs(_LOG_VARS - math.log(variance)))
        total = weights.sum()
        weights[0] = total
        return cls(weights / (2 * total), n_em_steps)

    def learn(
        self, cavities: ColumnCavities, constraints: Constraints | None, max_var: float = math.inf
    ) -> tuple["Prior", Tilted]:
        """The next prior, of at most that variance, and the tilted laws. See `learn_mixture`."""
        prior = Prior(self.mixture_weights.copy(), self.n_em_steps, self.pooled)
        if constraints is None:
            return prior, prior._take_em_steps(cavities.cavity, max_var, None)
        features = cavities.working_set.features
        if cavities.all_z is not None:
            prior = prior._replace(pooled=constraints.pool(cavities.all_z, features))
        return prior, prior._learn_constrained(cavities.cavity, max_var, constraints.on(features))

    def _take_em_steps(
        self, cavity: Cavity, max_var: float, constraints: MixtureConstraints | None
    ) -> Tilted:
        weights = self.mixture_weights
        return learn_mixture(cavity, MIXTURE_VARS, weights, self.n_em_steps, max_var, constraints)

    def _learn_constrained(
        self, cavity: Cavity, max_var: float, constraints: Constraints
    ) -> Tilted:
        """The ``constraints`` are the working set's."""
        unpenalized = constraints.unpenalized
        size = len(unpenalized)
        n_cavities = len(cavity.z)
        multiplicity = cavity.multiplicity.copy()
        if not unpenalized.all():  # They say nothing of the others.
            multiplicity[:size] *= ~unpenalized
        counted = cavity._replace(multiplicity=multiplicity)
        _, groups = np.unique(constraints.groups, return_inverse=True)
        group_size = max(size / (groups.max(initial=0) + 1), 1.0)
        if self.pooled is not None:  # Whole groups are far better evidence than their columns.
            multiplicity[size:] = 0
            counted = _with_pooled(counted, self.pooled)
            group_size = self.pooled.group_size
        for_kernel = MixtureConstraints(constraints.positive, groups, float(group_size), n_cavities)
        tilted = self._take_em_steps(counted, max_var, for_kernel)
        mean_ratio = tilted.mean_ratio[:n_cavities]
        variance_ratio = tilted.variance_ratio[:n_cavities]
        prob_detectable = tilted.prob_detectable[:n_cavities]
        prob_detectable[:size][unpenalized] = 1
        for ratio in mean_ratio, variance_ratio:
            ratio[:size][unpenalized] = 1
            ratio[:size][constraints.positive & (cavity.z[:size] <= 0)] = 0
        return Tilted(mean_ratio, variance_ratio, prob_detectable)


def _with_pooled(cavity: Cavity, pooled: PooledGroups) -> Cavity:
    return cavity._replace(
        z=np.append(cavity.z, pooled.z),
        precision=np.append(cavity.precision, np.full(len(pooled.z), cavity.precision[-1])),
        multiplicity=np.append(cavity.multiplicity, pooled.multiplicity),
    )
