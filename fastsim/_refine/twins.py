"""The iteration gives an effect to one of several near copies. This spreads it by likelihood."""

import math

import numpy as np
from scipy import special

from .._data import Data
from .._data.base import GATHER_COST
from .._support.ranking import largest
from .._support.types import Array
from ..kernels.twins import SLACK, find_twins
from .columns import hold
from .routes import InColumns
from .sample import Sample
from .states import Findings

_MATERIAL = 9.0  # The deviance by which a column must move the fit, for its twins to be sought.
_MOST_SOUGHT, _MOST_TWINS = 128, 16  # Each costs a scan of all columns, and each twin a gather.
_TOLD_APART = 30.0  # A twin that would lose so much deviance is out of the question.
_LEAST_CORRELATION = 0.9  # Below this, the iteration lists a rival by its own score.
_REWEIGHING = 0.02  # Allowed for a correlation that was taken under another iteration's weights.
_BAND_ENTRIES = 2**22  # So much of X is read to find candidates: between 16 and 64 rows.
_OWN_SCORE = 3.5  # Beside its twins, a column with this score has an effect of its own.
_ROUNDING = 1e-12  # Of a correlation.
_RIDGE = 1e-12  # Exact copies then have an error of a million times their usual one.
_TINY = np.finfo(float).tiny


def share_with_twins(sample: Sample, findings: Findings, out: Array) -> None:
    """Rewrite the evidence of the columns that move the fit, and of their near copies."""
    if findings.others is None and _stand_apart(findings):
        return
    step, solution = findings.step, findings.solution
    (n, p), listed, weights = sample.table.shape, step.listing.numbers, step.regression.weights
    pull = weights * solution.residual
    noise = float(pull @ pull / (weights @ solution.rest)) or 1.0
    deviances = solution.effects[0, :-1] ** 2 * (n / noise)
    places = largest(deviances, _MOST_SOUGHT)
    places = places[deviances[places] > _MATERIAL]
    places = places[deviances[places].argsort()[::-1]]
    least = np.sqrt(np.maximum(1 - _TOLD_APART / deviances[places], _LEAST_CORRELATION**2))
    if findings.others is None and isinstance(step.route, InColumns):
        candidates = _by_gram(step.route, places, least)
    else:
        candidates = _by_band(sample, listed[places], least)
    if not candidates:
        return
    wanted = np.unique(np.concatenate(list(candidates.values())))
    held = hold(step.route.columns.table, wanted, step.route.columns)
    gram = held.gram(weights / noise, np.float64)
    gram -= np.outer(gram[-1], gram[-1] / gram[-1, -1])  # Centred, by its column of ones.
    gram[-1] = gram[:, -1] = 0  # For the places that a group leaves empty.
    groups = [(wanted.searchsorted(own), least[k]) for k, own in candidates.items()]
    if len(members := _confirm(gram, groups)):
        effects = np.append(np.bincount(listed, solution.effects[0, :-1], p)[wanted], 0)[members]
        grams = gram[members[:, :, None], members[:, None, :]]
        sums = held.sums((pull - weights * (pull.sum() / weights.sum())) / noise)[members]
        sums = (members >= 0) * sums + np.einsum("gij,gj->gi", grams, effects)
        _spread(grams, sums, np.append(wanted, -1)[members], out)


def _stand_apart(findings: Findings) -> bool:
    """Whether each listed column has more of its own than a twin of an active one could."""
    _, seen, unseen = findings.solution.effects[:, :-1]
    least = (1 - _LEAST_CORRELATION**2) * len(findings.solution.rest) / findings.solution.noise
    return bool((seen > 2 * least * unseen * findings.step.listing.variances.listed).all())


def _by_gram(route: InColumns, places: Array, least: Array) -> dict[int, Array]:
    """For each of some columns that has candidates, its own number and then theirs."""
    sizes, numbers = np.abs(route.correlations(places)), route.columns.numbers
    sizes[np.arange(len(places)), places] = np.inf
    counts = np.count_nonzero(sizes >= least[:, None] - _REWEIGHING, axis=1)
    some = np.flatnonzero(counts > 1)
    nearest = numbers[np.argsort(-sizes[some], axis=1)[:, : _MOST_TWINS + 1]]
    return {k: own[: counts[k]] for k, own in zip(some.tolist(), nearest)}


def _first_rows(data: Data) -> Array:
    n, p = data.shape
    return data.band(slice(0, min(max(_BAND_ENTRIES // p, 16), 64, n)))


def _by_band(sample: Sample, numbers: Array, least: Array) -> dict[int, Array]:
    """The same, from the columns' scores and a few rows: first their signs, then their values."""
    table, scores, sizes = sample.table, sample.scores, np.abs(sample.scores)
    reach = SLACK * np.sqrt(2 - 2 * least) + (1 - least) * sizes[numbers]
    near = (sizes >= (sizes[numbers] - reach).min(initial=np.inf)).nonzero()[0]
    if len(near) < 2:
        return {}
    band = table.data.once(_first_rows)
    if GATHER_COST * len(near) < len(sizes):
        above = band.take(near, axis=1) > table.mean[near]
    else:
        near, above = np.arange(len(sizes)), np.greater(band, table.mean, order="C")
    twins = np.empty((len(numbers), _MOST_TWINS), np.intp)
    if not find_twins(above, scores[near], near.searchsorted(numbers), least, reach, twins):
        return {}
    some = np.flatnonzero(twins[:, 0] >= 0)
    groups = np.column_stack([numbers[some], near[twins[some]]])
    values = (band[:, groups] - table.mean[groups]) * table.scale[groups]
    squares = np.einsum("igk,igk->gk", values, values)
    products = np.abs(np.einsum("ig,igk->gk", values[:, :, 0], values))
    # Fisher's transform of a correlation has a standard error that depends on the rows alone.
    error = SLACK / math.sqrt(max(len(band) - 3, 1))
    bar = np.tanh(np.arctanh(least[some, None] - _REWEIGHING) - error)
    kept = products >= bar * np.sqrt(squares * squares[:, :1])
    kept[:, 1:] &= twins[some] >= 0
    return {k: own[keep] for k, own, keep in zip(some.tolist(), groups, kept) if keep[1:].any()}


def _confirm(gram: Array, candidates: list[tuple[Array, float]]) -> Array:
    """Disjoint groups of twins, one to a row that is filled out with -1."""
    lengths, done = np.sqrt(np.abs(gram.diagonal())), np.zeros(len(gram), bool)
    members = np.full((len(candidates), max(len(own) for own, _ in candidates)), -1)
    for group, (own, least) in zip(members, candidates):
        if not done[first := own[0]]:
            near = np.abs(gram[first, own]) >= (least - _ROUNDING) * lengths[first] * lengths[own]
            if len(own := own[near & ~done[own]]) > 1:
                group[: len(own)], done[own] = own, True
    return members[members[:, 0] >= 0]


def _spread(grams: Array, sums: Array, numbers: Array, out: Array) -> None:
    """Given each group's precision matrix, and its product with their least-squares estimate."""
    real, precisions = numbers >= 0, grams.diagonal(axis1=1, axis2=2)
    ridges = _RIDGE * precisions.sum(axis=1)[:, None, None] * np.eye(real.shape[1])
    inverses = np.linalg.inv(grams + ridges)
    before, spreads, shrink, inclusion = out[:, numbers] * real
    errors = np.maximum(np.sqrt(np.abs(inverses.diagonal(axis1=1, axis2=2))), spreads)
    scores = np.einsum("gij,gj->gi", inverses, sums) / errors
    squares = np.divide(sums**2, precisions, out=np.full(real.shape, -np.inf), where=real)
    shown = special.expit((squares.max(axis=1) - _MATERIAL - 2 * math.log(out.shape[1])) / 2)
    any_of = np.maximum(shown, 1 - np.prod(1 - inclusion, axis=1))[:, None]
    needed = inclusion * (np.abs(scores) > _OWN_SCORE)
    shrink = -shrink * (before * spreads) ** 2 / np.maximum((scores * errors) ** 2, _TINY)
    inclusion = np.maximum(needed, any_of * special.softmax(squares / 2, axis=1))
    out[:, numbers[real]] = np.array((scores, errors, shrink, inclusion))[:, real]
