"""Credible sets on one chromosome, under the background of all the variants."""

import numpy as np

from .._claims.background import whitened
from .._claims.chains import sample
from .._claims.controls import MIN_PURITY
from .._claims.sets import find_members
from .._claims.stats import Members
from .._support.ranking import largest
from .._support.types import Floats
from .background import Variants
from .kinship import Kinship
from .leave_out import Chromosome

# Bounds on the count. The lower covers the background near a locus; the upper takes a few seconds.
_N_CANDIDATES = 400, 2000
# Of the learnt variance, which also holds the loci that are sought. On simulated siblings, all of
# it leaves a third as many sets, and with none 4% of the sets hold no cause.
_BACKGROUND_SHARE = 0.25
# Of a correlation in the Gram matrix, and of the solves. That share of the strongest variant's z
# counts as noise, or what is left of a vast effect would pass for others.
_GRAM_ERROR = 0.03


def members_on(
    chromosome: Chromosome, z: Floats, kinship: Kinship, variants: Variants, ratio: float
) -> tuple[Members, float]:
    """The sets' members, and the gap between the chains. Candidates are the variants of top |z|.

    One that correlates by r with a cause has about r times its z. So those that could share a set
    are among the candidates, and the largest z outside them says when they may not be.
    """
    chi2 = z * z
    if chi2.max(initial=0) < variants.threshold:
        return Members.of_nothing(), 0.0
    n_rivals = np.count_nonzero(chi2 > MIN_PURITY**2 * variants.threshold)
    places = largest(chi2, int(np.clip(2 * n_rivals, *_N_CANDIDATES)))
    places = places[chi2[places] > 0]
    features, space, Z = chromosome.variants[places], kinship.space, kinship.Z
    weights, on_covariates = space.roots**2, variants.on_covariates[:, features]
    plain = Z.data.column_gram(features, Z.mean[features], Z.scale[features], weights, np.float32)
    plain = plain[:-1, :-1] - on_covariates.T @ on_covariates

    products = np.empty((len(places) + 1, len(places) + 1))
    products[:-1, :-1] = chromosome.gram(places, plain, variants.loadings[:, features])
    products[-1, :-1] = products[:-1, -1] = chromosome.scores[places]
    strongest = np.max(chromosome.scores[places] ** 2 / chromosome.informations[places])
    products[-1, -1] = chromosome.total + space.df * _GRAM_ERROR**2 * strongest
    products /= products[-1, -1] / space.df
    n_columns = int(kinship.counts.sum())
    variances = np.full(len(places), _BACKGROUND_SHARE * ratio / n_columns)
    products = whitened(products, np.append(variances, 0))
    is_allowed = np.ones(len(places), bool)
    found = sample(products, float(space.df), is_allowed, ~is_allowed, n_columns)
    unseen = np.sqrt(np.delete(chi2, places).max(initial=0) / chi2[places])
    members = find_members(found, plain, unseen)
    numbers = features[members.features.astype(np.intp)]
    return members._replace(features=numbers.astype(np.float64)), found.gap
