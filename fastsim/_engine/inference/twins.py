"""The iteration gives an effect to one of several near copies. This spreads it by likelihood."""

import math

import numpy as np
from scipy import special

from ..._data import Data
from ..._data.base import GATHER_COST
from ..._support.ranking import largest
from ..._support.types import Floats, Ints, Numbers
from ...kernels.twins import SLACK, find_twins
from ..problem import Problem
from ..records import Iteration
from ..solvers.columns import cache_columns
from ..solvers.primal import PrimalSolver
from .stats import ColumnStats

_MATERIAL = 9.0  # The deviance by which a column must move the fit, for its twins to be sought.
_MOST_SOUGHT, _MOST_TWINS = 128, 16  # Each costs a scan of all columns, and each twin a gather.
_TOLD_APART = 30.0  # A twin that would lose so much deviance is out of the question.
_LEAST_CORRELATION = 0.9  # Below this, the iteration takes in a rival by its own z.
_REWEIGHING = 0.02  # Allowed for a correlation that was taken under another iteration's weights.
_BAND_ENTRIES = 2**22  # So much of X is read to find candidates: between 16 and 64 rows.
_OWN_SCORE = 3.5  # Beside its twins, a column with this z has an effect of its own.
_ROUNDING = 1e-12  # Of a correlation.
_RIDGE = 1e-12  # Exact copies then have an error of a million times their usual one.
_TINY = np.finfo(float).tiny


def share_with_twins(problem: Problem, iteration: Iteration, out: ColumnStats) -> None:
    """Rewrite the evidence of the columns that move the fit, and of their near copies."""
    has_all = iteration.cavities.all_z is None
    if has_all and _stand_apart(iteration):
        return
    solver, working_set, working, inflation = iteration.state
    posterior = iteration.posterior
    n, p = problem.n_rows, problem.Z.shape[1]
    features, weights = working_set.features, working.weights
    weighted = weights * posterior.residual
    squares = weighted @ (weighted / problem.likelihood.observations.copies)
    noise = float(squares / (weights @ posterior.one_minus_leverage)) or 1.0
    if problem.clusters is not None:
        noise *= float(problem.clusters.design_effects(inflation, features).max(initial=1))
    deviances = posterior.mean**2 * (n / noise)
    positions = largest(deviances, _MOST_SOUGHT)
    positions = positions[deviances[positions] > _MATERIAL]
    positions = positions[deviances[positions].argsort()[::-1]]
    min_corr = np.sqrt(np.maximum(1 - _TOLD_APART / deviances[positions], _LEAST_CORRELATION**2))
    if has_all and isinstance(solver, PrimalSolver):
        candidates = _by_gram(solver, positions, min_corr)
    else:
        candidates = _by_band(problem, features[positions], min_corr)
    if not candidates:
        return
    wanted = np.unique(np.concatenate(list(candidates.values())))
    cached = cache_columns(solver.columns.Z, wanted, solver.columns)
    gram = cached.gram(weights / noise, np.float64).astype(np.float64, copy=False)
    gram -= np.outer(gram[-1], gram[-1] / gram[-1, -1])  # Centred, by its column of ones.
    gram[-1] = gram[:, -1] = 0  # For the slots that a group leaves empty.
    groups = [(wanted.searchsorted(own), min_corr[k]) for k, own in candidates.items()]
    if len(members := _confirm(gram, groups)):
        effects = np.append(np.bincount(features, posterior.mean, p)[wanted], 0)[members]
        grams = gram[members[:, :, None], members[:, None, :]]
        sums = cached.sums((weighted - weights * (weighted.sum() / weights.sum())) / noise)[members]
        sums = (members >= 0) * sums + np.einsum("gij,gj->gi", grams, effects)
        _spread(grams, sums, np.append(wanted, -1)[members], out)


def _stand_apart(iteration: Iteration) -> bool:
    """Whether each column has more of its own than a twin of an active one could."""
    posterior = iteration.posterior
    min_precision = (
        (1 - _LEAST_CORRELATION**2) * iteration.state.working.weights.sum() / posterior.noise_var
    )
    variances = iteration.state.working_set.sites.variances
    return bool((posterior.gamma > 2 * min_precision * posterior.one_minus_gamma * variances).all())


def _by_gram(solver: PrimalSolver, positions: Ints, min_corr: Floats) -> dict[int, Ints]:
    """For each of some columns that has candidates, its own number and then theirs."""
    sizes, features = np.abs(solver.correlations(positions)), solver.columns.features
    sizes[np.arange(len(positions)), positions] = np.inf
    counts = np.count_nonzero(sizes >= min_corr[:, None] - _REWEIGHING, axis=1)
    some = np.flatnonzero(counts > 1)
    nearest = features[np.argsort(-sizes[some], axis=1)[:, : _MOST_TWINS + 1]]
    return {k: own[: counts[k]] for k, own in zip(some.tolist(), nearest)}


def _first_rows(data: Data) -> Numbers:
    n, p = data.shape
    return data.band(slice(0, min(max(_BAND_ENTRIES // p, 16), 64, n)))


def _by_band(problem: Problem, features: Ints, min_corr: Floats) -> dict[int, Ints]:
    """The same, from the columns' z and a few rows: first their signs, then their values."""
    Z, z = problem.Z, problem.marginal_z
    sizes = np.abs(z)
    z_tol = SLACK * np.sqrt(2 - 2 * min_corr) + (1 - min_corr) * sizes[features]
    near = (sizes >= (sizes[features] - z_tol).min(initial=np.inf)).nonzero()[0]
    if len(near) < 2:
        return {}
    band = Z.data.once(_first_rows)
    if GATHER_COST * len(near) < len(sizes):
        above = band.take(near, axis=1) > Z.mean[near]
    else:
        near, above = np.arange(len(sizes)), np.greater(band, Z.mean, order="C")
    twins = np.empty((len(features), _MOST_TWINS), np.intp)
    if not find_twins(above, z[near], near.searchsorted(features), min_corr, z_tol, twins):
        return {}
    some = np.flatnonzero(twins[:, 0] >= 0)
    groups = np.column_stack([features[some], near[twins[some]]])
    values = (band[:, groups] - Z.mean[groups]) * Z.scale[groups]
    squares = np.einsum("igk,igk->gk", values, values)
    products = np.abs(np.einsum("ig,igk->gk", values[:, :, 0], values))
    # Fisher's transform of a correlation has a standard error that depends on the rows alone.
    error = SLACK / math.sqrt(max(len(band) - 3, 1))
    bar = np.tanh(np.arctanh(min_corr[some, None] - _REWEIGHING) - error)
    kept = products >= bar * np.sqrt(squares * squares[:, :1])
    kept[:, 1:] &= twins[some] >= 0
    return {k: own[keep] for k, own, keep in zip(some.tolist(), groups, kept) if keep[1:].any()}


def _confirm(gram: Floats, candidates: list[tuple[Ints, float]]) -> Ints:
    """Disjoint groups of twins, one to a row that is filled out with -1."""
    lengths, done = np.sqrt(np.abs(gram.diagonal())), np.zeros(len(gram), bool)
    members = np.full((len(candidates), max(len(own) for own, _ in candidates)), -1)
    for group, (own, min_corr) in zip(members, candidates):
        if not done[first := own[0]]:
            near = (
                np.abs(gram[first, own]) >= (min_corr - _ROUNDING) * lengths[first] * lengths[own]
            )
            if len(own := own[near & ~done[own]]) > 1:
                group[: len(own)], done[own] = own, True
    return members[members[:, 0] >= 0]


def _spread(grams: Floats, sums: Floats, features: Ints, out: ColumnStats) -> None:
    """Given each group's precision matrix, and its product with their least-squares estimate."""
    real, precisions = features >= 0, grams.diagonal(axis1=1, axis2=2)
    ridges = _RIDGE * precisions.sum(axis=1)[:, None, None] * np.eye(real.shape[1])
    inverses = np.linalg.inv(grams + ridges)
    z_before, errors_before, mean_ratio, inclusion = (field[features] * real for field in out)
    errors = np.maximum(np.sqrt(np.abs(inverses.diagonal(axis1=1, axis2=2))), errors_before)
    z = np.einsum("gij,gj->gi", inverses, sums) / errors
    squares = np.divide(sums**2, precisions, out=np.full(real.shape, -np.inf), where=real)
    shown = special.expit((squares.max(axis=1) - _MATERIAL - 2 * math.log(len(out.z))) / 2)
    any_of = np.maximum(shown, 1 - np.prod(1 - inclusion, axis=1))[:, None]
    needed = inclusion * (np.abs(z) > _OWN_SCORE)
    mean_ratio = (
        -mean_ratio * (z_before * errors_before) ** 2 / np.maximum((z * errors) ** 2, _TINY)
    )
    inclusion = np.maximum(needed, any_of * special.softmax(squares / 2, axis=1))
    for field, values in zip(out, ColumnStats(z, errors, mean_ratio, inclusion)):
        field[features[real]] = values[real]
