"""Whether Huber's weights have clipped off part of the mean."""

import numpy as np
from scipy import special

from ..._data import EntryScore
from ..problem import Problem
from ..records import Run
from ..signal.assess import LEVEL


def clipping_hides_an_effect(problem: Problem, run: Run) -> bool:
    """Test the clipped part of the errors against every column, as Hausman (1978) would.

    Huber's estimate and least squares' differ by the regression of that part c on X. While it is
    noise they estimate the same, and Huber's is the more precise. Column j has the statistic
    Σ wᵢ cᵢ Zᵢⱼ / √Σ (wᵢ cᵢ Zᵢⱼ)², which a few outliers cannot make large. It counts if it passes
    Bonferroni's bound, and explains more than a harmless share of y.
    """
    likelihood = problem.likelihood
    weights = problem.weights
    clipped = likelihood.clipped_part(run.errors.link)
    harmless = likelihood.settings.harmless_share
    if weights @ clipped**2 < harmless:  # No column could explain more than all of it.
        return False
    # The link is fitted with no clipping, so it takes up what goes with the index.
    index = run.best.held_out_index - weights @ run.best.held_out_index
    clipped = clipped - weights @ clipped
    clipped -= index * (weights @ (index * clipped)) / (weights @ index**2 or 1)

    Z = problem.Z
    terms = weights * clipped
    if run.has_only_kept(problem):  # The test of signal has seen the others, with no clipping.
        sums = np.zeros(Z.shape[1])
        sums[problem.unpenalized] = Z.gather(problem.unpenalized) @ terms
    else:
        sums = Z.weighted_sums(terms)
    matters = problem.per_sd(sums) ** 2 > harmless
    if not matters.any():
        return False
    squared_terms = terms**2 / likelihood.observations.copies
    _, squares = Z.data.sums(squared_terms[None], EntryScore(loc=Z.mean, gain=Z.scale), True)
    if problem.clusters is not None:
        squares = squares * problem.clusters.design_effects(problem.clusters.inflation(terms))
    bound = special.ndtri(LEVEL / 2 / problem.n_varying) ** 2
    return bool(np.any((sums**2 > bound * squares) & matters))
