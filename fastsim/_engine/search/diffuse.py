"""Signs of many small effects, and of columns that repeat each other."""

import math

import numpy as np

from ..._start import stopping
from ..problem import Problem
from ..records import Iteration, Run

# Of z². A few large ones must not pass for many small, so they are clipped or left out.
_SURE_CHI2 = 25.0
_CLIPPED_CHI2 = 9.0
_NULL_MEAN = 1.005  # Of the clipped ones under noise, once the histogram has rounded them.
_CHANCE_ERRORS = 3.0  # Standard errors, which noise seldom passes.
# On simulated tables with so many rows and columns, a dense run gained nothing on average unless it
# promised this share of what the working set's weak columns seemed to give. Smaller ones are cheap.
_MANY = 750
_REAL_SHARE = 0.22


def excess_marginal_r2(problem: Problem) -> float:
    """Σ corr(xⱼ, y)², less all that chance would give.

    It is akin to the mean χ² of LD-score regression (Bulik-Sullivan and others, 2015).
    """
    chance = problem.n_varying + _CHANCE_ERRORS * math.sqrt(2 * problem.n_varying)
    return float(problem.moment @ problem.moment - chance / problem.n_effective)


def leaves_diffuse_signal(problem: Problem, sparse: Run) -> bool:
    """Whether the other columns' z are spread widely enough for ridge regression to gain."""
    iteration = sparse.full_iteration
    if iteration is None:
        return False
    taken = 0.0
    if min(problem.Z.shape) >= _MANY:
        taken = _REAL_SHARE * _deviance_of_weak(iteration)
    return stopping.leaves_diffuse_signal(
        _chi2_inflation(iteration), sparse.best.loss, problem.n_varying, problem.n_effective, taken
    )


def _chi2_inflation(iteration: Iteration) -> float:
    """By what share the z² of the columns that are not surely active exceed noise's."""
    cavity = iteration.cavities.cavity
    chi2 = cavity.z**2
    clipped = np.where(chi2 > _SURE_CHI2, 1, np.minimum(chi2, _CLIPPED_CHI2))
    return float(cavity.multiplicity @ clipped / cavity.multiplicity.sum() - _NULL_MEAN)


def _deviance_of_weak(iteration: Iteration) -> float:
    """What the working set's columns seem to explain, of those that `_chi2_inflation` counts."""
    chi2 = iteration.chi2
    explained = chi2 * iteration.tilted.mean_ratio[: iteration.size] ** 2
    return float(np.sum(explained, where=chi2 <= _SURE_CHI2))
