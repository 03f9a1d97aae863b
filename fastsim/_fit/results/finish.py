"""The direction and the link that a model keeps."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._link.curve import LinkFrame
from ..._link.response import UNBOUNDED
from ..._support.chance import chance_score
from ..._support.ranking import largest, nonzeros
from ..._support.types import Floats, Ints
from ...kernels.settings import HARMLESS_R2, HARMLESS_SHARE, MAX_SET_SIZE, REACH
from ..course import Run
from ..likelihoods.base import FittedLink
from ..problem import Problem
from ..solvers.base import Posterior
from ..solvers.systems import shared_leverage
from ..step import Iterate, judge
from .budget import within_budget

_ALIASED = 1e-7  # Relative to a Gram matrix's trace. It exceeds float32's rounding error.
_RESOLUTION = 1e-8  # Of the index's variance: what an exact fit leaves under a spline.


class Fit(NamedTuple):
    coef: Floats  # In X's units. It has unit norm, or is zero, unless the link is a line.
    link: FittedLink
    iterate: Iterate  # The iterate that it comes from.
    held_out_index: Floats  # As the link takes it.
    errors: Floats  # Held out, of y at unit scale.
    length: float  # Of the iterate's effects in X's units. Negative if ``coef`` is their opposite.
    components: Floats | None  # See `Posterior`. They are in the units of ``coef``.


def finish(
    problem: Problem, run: Run, must_be_sparse: bool, budget: int | Ints | None = None
) -> Fit:
    """Turn a run into a `Fit`. Under a nonmonotone link the largest entry is made positive."""
    best = run.best if run.route == "rank" else with_exact_zeros(problem, run.best, must_be_sparse)
    best = best if budget is None else _within(problem, run.best, best, budget)
    posterior, index = best.posterior, best.held_out.values
    scale = posterior.working.scale
    coef = np.zeros(problem.Z.shape[1])
    units = 1.0 if run.route == "rank" else problem.Z.scale[posterior.features]
    coef[posterior.features] = scale * posterior.coefs * units
    if problem.constraints is not None:  # Only traces are left of the wrong sign.
        coef = np.where(problem.constraints.positive, np.maximum(coef, 0), coef)
    length = math.sqrt(coef @ coef) or 1.0
    if run.link_turns:
        length = math.copysign(length, coef[np.abs(coef).argmax()])
    if problem.is_linear:
        slope = best.link.curve.slope * problem.likelihood.link_unit
        coef, length = coef * (slope > 0), 1 / (slope or 1)
    shift = float(coef @ problem.Z.mean - scale * posterior.intercept)
    frame = LinkFrame(index_center=shift / length, index_scale=1 / length) | _reach(problem, best)
    held_out = (index + shift) / length
    errors = best.link.errors
    if len(problem.kept):
        errors = errors / (1 - problem.kept_leverage)
    link = problem.likelihood.final_link(best.link.curve, problem.has_signs, frame, held_out)
    components = None if posterior.components is None else scale * posterior.components / length
    # Adding zero leaves no negative zeros.
    return Fit(coef / length + 0.0, link, best, held_out, errors, length, components)


def _within(problem: Problem, whole: Iterate, sparse: Iterate, budget: int | Ints) -> Iterate:
    if isinstance(budget, int) and len(sparse.posterior.features) <= budget:
        return sparse
    return _projected(problem, whole, within_budget(problem, whole.posterior, budget))


def _reach(problem: Problem, iterate: Iterate) -> LinkFrame:
    """Beyond the data the link levels off, and the sooner the noisier the fit. A line does not."""
    if problem.is_linear:
        return LinkFrame(bounds=UNBOUNDED)
    index, weights = iterate.held_out.values, problem.rows.weights
    centred = index - iterate.link.curve.center
    reach = math.sqrt(weights * centred @ centred) * max(REACH * (1 / iterate.loss - 1), 1)
    return LinkFrame(span=(float(index.min()), float(index.max())), reach=reach or 1.0)


def with_exact_zeros(problem: Problem, iterate: Iterate, must_be_sparse: bool) -> Iterate:
    """Project the posterior mean on its clearly nonzero columns, if that loses almost nothing.

    The squared distance between the two is the loss that the posterior expects (Hahn and Carvalho,
    2015). A held-out loss could not say, as the columns were chosen on all rows.
    """
    posterior, rows = iterate.posterior, problem.rows
    chance = chance_score(problem.n_varying) ** 2
    places = _places_to_keep(problem, posterior, chance, must_be_sparse)
    if not 0 < len(places) < len(posterior.features):
        return iterate
    mean, distance = _project(problem, posterior, places)
    allowance = (2 * chance + HARMLESS_SHARE * rows.n_rows) * posterior.noise_var
    allowance = min(allowance, HARMLESS_R2 * rows.n_rows) + _RESOLUTION * rows.n_rows
    if distance > allowance and not must_be_sparse:
        return iterate
    if distance <= allowance:
        return iterate._replace(posterior=_on(posterior, places, mean))
    return _projected(problem, iterate, places)


def _on(posterior: Posterior, places: Ints, mean: Floats) -> Posterior:
    features = posterior.features[places]
    return posterior._replace(features=features, coefs=mean[:-1], intercept=mean.item(-1))


def _projected(problem: Problem, iterate: Iterate, places: Ints) -> Iterate:
    """Project on some features and refit the link, since the index has changed."""
    posterior = iterate.posterior
    if not len(places):
        return iterate._replace(posterior=_on(posterior, places, np.zeros(1)))
    mean, _ = _project(problem, posterior, places)
    sparse = _on(posterior, places, mean)
    fitted = problem.columns(sparse.features).product(mean)
    free = shared_leverage(posterior.working.weights, min(len(mean), len(fitted) / 2))
    sparse = sparse._replace(fitted=fitted, one_minus_leverage=free)
    return judge(problem, sparse, lambda _: fitted, iterate.link)


def _places_to_keep(
    problem: Problem, posterior: Posterior, chance: float, must_be_sparse: bool
) -> Ints:
    """Positions of the features whose z exceeds any null column's, or else of the probable ones."""
    is_sure = posterior.is_probable & (posterior.coefs**2 > _RESOLUTION)
    if not (must_be_sparse or problem.largest_group > 1):
        is_sure &= posterior.z**2 > chance
    if must_be_sparse and not is_sure.any():
        is_sure[largest(np.abs(posterior.z), 1)] = True
    if (constraints := problem.constraints) is not None:
        is_sure = constraints.whole_groups(posterior.features[is_sure]) | constraints.unpenalized
        is_sure = is_sure[posterior.features]
    is_affordable = must_be_sparse or np.count_nonzero(is_sure) <= MAX_SET_SIZE
    return nonzeros(is_sure & is_affordable)


def _project(problem: Problem, posterior: Posterior, places: Ints) -> tuple[Floats, float]:
    """The least squares of the fitted index on some features, and the sum of squares left."""
    if posterior.gram is None:
        columns, weights = problem.columns(posterior.features[places]), posterior.working.weights
        gram = np.asarray(columns.gram(weights, np.float64), np.float64)
        weighted = weights * posterior.fitted
        scores, total = columns.sums(weighted), float(weighted @ posterior.fitted)
        mean = _least_squares(gram, scores)
        return mean, total - float(mean @ scores)
    # Only the other effects are projected, which keeps the digits of these.
    places = np.append(places, -1)
    dropped = np.append(posterior.coefs, posterior.intercept)
    mean = dropped[places]
    dropped[places] = 0
    scores = posterior.gram @ dropped
    moves = _least_squares(posterior.gram[places][:, places], scores[places])
    return mean + moves, float(dropped @ scores - moves @ scores[places])


def _least_squares(gram: Floats, scores: Floats) -> Floats:
    """Least squares with a tiny ridge for collinear columns, and one step of refinement."""
    ridged = gram.copy()
    ridged.flat[:: len(gram) + 1] += _ALIASED * gram.trace()
    factor, _ = lapack.dpotrf(ridged)
    coefs, _ = lapack.dpotrs(factor, scores)
    coefs += lapack.dpotrs(factor, scores - gram @ coefs)[0]
    return coefs
