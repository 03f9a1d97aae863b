"""Signs of many small effects, and of columns that repeat each other."""

import math

import numpy as np

from ..._start import stopping
from ..._support.types import Floats
from ..problem import Problem
from ..records import Run
from ..signal.diffuse import ld_score

# Of z². A few large ones must not pass for many small, so they are clipped or left out.
_SURE_CHI2 = 25.0
_CLIPPED_CHI2 = 9.0
_NULL_MEAN = 1.005  # Of the clipped ones under noise, once the histogram has rounded them.
_CHANCE_ERRORS = 3.0  # Standard errors, which noise seldom passes.


def excess_marginal_r2(problem: Problem) -> float:
    """Σ corr(xⱼ, y)², less all that chance would give.

    It is akin to the mean χ² of LD-score regression (Bulik-Sullivan and others, 2015).
    """
    chance = problem.n_varying + _CHANCE_ERRORS * math.sqrt(2 * problem.n_varying)
    return float(problem.moment @ problem.moment - chance / problem.n_effective)


def weak_r2(problem: Problem) -> float:
    """The R² that ridge regression would gain from the weak columns, if they are independent."""
    z = problem.marginal_z[problem.Z.scale > 0]
    excess = max(_chi2_inflation(z, np.ones(len(z))), 0.0)
    return stopping.ridge_gain(excess, len(z), problem.n_effective)


def leaves_diffuse_signal(problem: Problem, sparse: Run) -> bool:
    """Whether the other columns' z are spread widely enough for ridge regression to gain.

    Linked columns spread by chance as fewer independent ones would.
    """
    if sparse.full_iteration is None:
        return False
    cavity = sparse.full_iteration.cavities.cavity
    excess = _chi2_inflation(cavity.z, cavity.multiplicity)
    p, n = problem.n_varying, problem.n_effective
    if not stopping.leaves_diffuse_signal(excess, sparse.best.loss, p, n):
        return False
    return excess > stopping.chance_excess(p / ld_score(problem.table))


def _chi2_inflation(z: Floats, multiplicity: Floats) -> float:
    """By what share the z² of the columns that are not surely active exceed noise's."""
    chi2 = z**2
    clipped = np.where(chi2 > _SURE_CHI2, 1, np.minimum(chi2, _CLIPPED_CHI2))
    return float(multiplicity @ clipped / (multiplicity.sum() or 1) - _NULL_MEAN)
