"""What the last solves said of every column, gathered for a model to keep."""

import math

import numpy as np
from scipy import special

from .._data.base import weighted_rows
from .._support.ranking import largest
from .._support.types import Array
from ..kernels.prior import read_cells
from ..kernels.scale import noise_factors
from ..kernels.twins import SLACK, find_twins
from .columns import Held, hold
from .sample import Sample
from .states import Findings

_MATERIAL = 9.0  # The deviance by which a column must move the fit, for its twins to be sought.
_MOST_SOUGHT, _MOST_TWINS = 128, 16  # Each costs a scan of all columns, and each twin a gather.
_TOLD_APART = 30.0  # A twin that would lose so much deviance is out of the question.
_LEAST_CORRELATION = 0.9  # Below this, the iteration lists a rival by its own score.
_SIGN_ENTRIES = 2**22  # So much of X is read for the signs: between 16 and 64 rows.
_OWN_SCORE = 3.5  # Beside its twins, a column with this score has an effect of its own.
_ROUNDING = 1e-12  # Of a correlation.
_RIDGE = 1e-12  # Exact copies then have an error of a million times their usual one.


def column_evidence(sample: Sample, findings: Findings) -> Array:
    """Four rows: each column's normal score, its error in X's units, and its `Beliefs`.

    The shrinkage is negative for near copies, whose fitted effects do not follow their estimates.
    """
    (numbers, scores, beliefs, others, step, solution), table = (
        findings,
        findings.step.route.columns.table,
    )
    size, out = len(numbers), np.zeros((4, table.shape[1]))
    if others is not None:
        out[0], out[1] = others, scores[1, -1] ** -0.5 / sample.spreads
        for cells, row in zip(beliefs, out[2:]):
            read_cells(cells[size:], out[0], row)
    out[:, numbers] = scores[3, :size], scores[1, :size] ** -0.5, *(each[:size] for each in beliefs)
    weights, columns = step.regression.weights, step.route.columns
    if isinstance(columns, Held):  # The noise may be larger where a column is.
        factors = noise_factors(columns.block, weights, solution.residual, solution.rest)[:-1]
        out[0, columns.numbers] /= factors
        out[1, columns.numbers] *= factors
    if others is not None or not _stand_apart(findings):
        _share_with_twins(sample, findings, out)
    out[1] *= table.scale
    out[3] *= table.scale > 0
    return out


def _stand_apart(findings: Findings) -> bool:
    """Whether each listed column has more of its own than a twin of an active one could."""
    (_, seen, unseen), listed = (
        findings.solution.effects[:, :-1],
        findings.step.listing.variances[0],
    )
    least = (1 - _LEAST_CORRELATION**2) * len(findings.solution.rest) / findings.solution.noise
    return bool((seen > 2 * least * unseen * listed).all())


def _likely_twins(sample: Sample, numbers: Array, least: Array) -> Array:
    """For each of some columns a row of others, and then -1; or None if there are none at all."""
    table, scores, sizes = sample.table, sample.scores, np.abs(sample.scores)
    reach = SLACK * np.sqrt(2 - 2 * least) + (1 - least) * sizes[numbers]
    near = (sizes >= (sizes[numbers] - reach).min(initial=np.inf)).nonzero()[0]
    if len(near) < 2:
        return None
    band = table.data.band(slice(0, min(max(_SIGN_ENTRIES // len(sizes), 16), 64, len(sample.y))))
    above = np.ascontiguousarray(band.take(near, axis=1) > table.mean[near])
    twins = np.empty((len(numbers), _MOST_TWINS), np.intp)
    if not find_twins(above, scores[near], near.searchsorted(numbers), least, reach, twins):
        return None
    return np.where(twins < 0, -1, near[twins])


def _share_with_twins(sample: Sample, findings: Findings, out: Array) -> None:
    """The iteration gives an effect to one of several near copies. Spread it by likelihood."""
    step, solution, table = findings.step, findings.solution, sample.table
    (n, p), listed, weights = table.shape, step.listing.numbers, step.regression.weights
    pull = weights * solution.residual
    noise = float(pull @ pull / (weights @ solution.rest)) or 1.0
    deviances = solution.effects[0, :-1] ** 2 * (n / noise)
    places = largest(deviances, _MOST_SOUGHT)
    places = places[deviances[places] > _MATERIAL]
    least = np.sqrt(np.maximum(1 - _TOLD_APART / deviances[places], _LEAST_CORRELATION**2))
    if (twins := _likely_twins(sample, listed[places], least)) is None:
        return
    sought = np.flatnonzero(twins[:, 0] >= 0)
    sought = sought[deviances[places[sought]].argsort()[::-1]]
    groups = np.column_stack([listed[places], twins])[sought]
    wanted = np.unique(groups[groups >= 0])
    held = hold(step.route.columns.table, wanted, step.route.columns)
    centres, ones = held.sums(weights) / n, np.ones(len(wanted) + 1)
    block = weighted_rows(held.block, centres, ones, weights / noise, np.float64)
    members = np.where(groups < 0, -1, wanted.searchsorted(groups))
    near = (groups >= 0) & (_correlations(block, members) >= least[sought, None] - _ROUNDING)
    effects = np.bincount(listed, solution.effects[0, :-1], p)[wanted]
    sums, done = solution.residual * np.sqrt(weights / noise) @ block, np.zeros(len(wanted), bool)
    for k in np.flatnonzero(near[:, 1:].any(axis=1)):
        own = members[k, near[k]]
        if not done[own[0]] and len(own := own[~done[own]]) > 1:
            done[own], part = True, block.take(own, axis=1)
            gram = part.T @ part
            _spread(gram, sums[own] + gram @ effects[own], wanted[own], out)


def _correlations(block: Array, members: Array) -> Array:
    """In size, of each row's columns with its first. The columns are centred."""
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block))[members]
    products = np.take_along_axis(block.take(members[:, 0], axis=1).T @ block, members, axis=1)
    return np.abs(products) / np.maximum(lengths * lengths[:, :1], np.finfo(float).tiny)


def _spread(gram: Array, sums: Array, numbers: Array, out: Array) -> None:
    """Given the twins' precision matrix, and its product with their least-squares estimate."""
    inverse = np.linalg.inv(gram + _RIDGE * gram.trace() * np.eye(len(gram)))
    errors = np.maximum(np.sqrt(np.abs(inverse.diagonal())), out[1, numbers])
    scores, squares = inverse @ sums / errors, sums**2 / gram.diagonal()
    shown = special.expit((squares.max() - _MATERIAL - 2 * math.log(out.shape[1])) / 2)
    any_of = max(shown, 1 - np.prod(1 - out[3, numbers]))
    needed = out[3, numbers] * (np.abs(scores) > _OWN_SCORE)
    kept = out[2, numbers] * (out[0, numbers] * out[1, numbers]) ** 2
    out[0, numbers], out[1, numbers] = scores, errors
    out[2, numbers] = -kept / np.maximum((scores * errors) ** 2, np.finfo(float).tiny)
    out[3, numbers] = np.maximum(needed, any_of * special.softmax(squares / 2))
