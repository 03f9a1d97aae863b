"""The genetic background of some traits: a few large loci, and a polygenic variance for the rest.

The model is y ~ N(0, σ² V), with V = I + δ K.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._claims.controls import forward
from .._claims.signal.assess import LEVEL
from .._support.ranking import largest, nonzeros
from .._support.types import Floats, Ints, Mask
from ..kernels.inference.forward import ALIASED, NormalEquations
from ..kernels.rounding import TINY
from .kinship import NONE, Kinship
from .lanczos import MAX_STEPS, Lanczos

# The error of a quadratic form is the square of a solution's, and so under 0.5%.
FORM_TOLERANCE = 0.07
_SHARES = np.linspace(0, 0.95, 191)  # Of the variance, δ / (1 + δ).
_RATIOS = _SHARES / (1 - _SHARES)
_LEAST_RATIO = 0.25  # The least δ solved for. One step would always seem to be enough for δ = 0.
# Probes hold about so many entries in all. One adds as much noise to δ as a trait has itself.
_PROBE_ENTRIES, _N_PROBES = 80_000, (8, 32)
_DIRECTIONS_PER_PROBE = 3  # Ten steps find about so many.
_N_CANDIDATES = 128  # For the large loci, with their near copies.
_MIN_LOCI_SHARE = 0.03  # Of the variance. It is about the χ² that taking them out gains.
_SEED = 0x5CA9


class Variants(NamedTuple):
    """What the tests need of each variant, in the `RowSpace`."""

    squares: Floats  # Its sum of squares. Zero if it cannot be tested.
    on_covariates: Floats  # Its products with their basis,
    loadings: Floats  # and with the directions,
    directions: Floats  # which are near K's first eigenvectors.

    @property
    def threshold(self) -> float:
        """The χ² of Bonferroni's bound."""
        return float(special.ndtri(LEVEL / 2 / (np.count_nonzero(self.squares) or 1))) ** 2


class Loci(NamedTuple):
    variants: Ints
    parts: Floats  # Each locus's part of the trait: its variant times its effect.


class Background(NamedTuple):
    heritability: float
    ratio: float  # δ, beside the loci.
    loci: Loci


def count_probes(n_rows: int) -> int:
    return int(np.clip(_PROBE_ENTRIES // n_rows, *_N_PROBES))


def random_signs(shape: tuple[int, int]) -> Floats:
    return np.random.default_rng(_SEED).choice((-1.0, 1.0), shape)


def learn_backgrounds(
    kinship: Kinship, Y: Floats, seeks_loci: Mask
) -> tuple[Variants, list[Background]]:
    """Estimate each trait's background. Y is in the `RowSpace`, with one trait to a row."""
    space, count = kinship.space, len(Y)
    ratios, lanczos = _restricted_likelihood(kinship, Y)
    n_probes = len(lanczos.norms) - count
    n_directions = min(_DIRECTIONS_PER_PROBE * n_probes, space.df // 4 + 1)
    directions = lanczos.leading_directions(slice(count, None), n_directions)
    own_ratios = np.append(ratios, np.zeros(n_probes))
    sums = kinship.sums(np.vstack([lanczos.solutions(own_ratios)[:count], space.basis, directions]))
    scores, on_covariates, loadings = np.split(sums, [count, count + len(space.basis)])
    squares = space.n_rows * (kinship.Z.scale > 0) - np.sum(on_covariates**2, axis=0)
    squares[squares < ALIASED**0.5 * space.n_rows] = 0  # The sums have the digits of float32.
    variants = Variants(squares, on_covariates, loadings, directions)

    noises = lanczos.forms(own_ratios)[:count] / space.df
    all_loci = []
    for y, own, ratio, noise, is_due in zip(Y, scores, ratios, noises, seeks_loci):
        # A variant's mean xᵀ V⁻¹ x is tr(V⁻¹ K).
        nodes, weights = lanczos.nodes[count:], lanczos.weights[count:]
        information = np.sum(weights * nodes / (1 + ratio * nodes)) / n_probes
        chi2 = is_due * (squares > 0) * own**2 / (information * noise + TINY)
        all_loci.append(_large_loci(kinship, y, chi2, variants.threshold))
    explained = ratios * squares.sum() / kinship.counts.sum() / space.df
    if len(again := nonzeros(np.array([len(each.variants) for each in all_loci]))):
        rest = np.array([Y[k] - all_loci[k].parts.sum(axis=0) for k in again])
        ratios[again], _ = _restricted_likelihood(kinship, rest)
    heritabilities = (explained / (1 + explained)).tolist()
    return variants, list(map(Background, heritabilities, ratios.tolist(), all_loci))


def _restricted_likelihood(kinship: Kinship, Y: Floats) -> tuple[Floats, Lanczos]:
    """Each trait's likeliest δ, which minimises df log(yᵀ V⁻¹ y) + log det V.

    The determinant is the mean of vᵀ log(V) v over random signs v. One run of Lanczos's iteration
    gives both terms for every δ (Border and Becker, 2019).
    """
    space, count = kinship.space, len(Y)
    signs = random_signs((count_probes(space.n_rows), len(space.roots)))
    starts = np.vstack([Y, space.project(signs * (space.roots > 0))])
    whole = np.full(len(starts), NONE)
    lanczos = Lanczos(lambda vectors, _: kinship.times(vectors, whole), starts, len(starts))
    for _ in range(MAX_STEPS):
        lanczos.step(np.arange(len(starts)))
        shifted = 1 + _RATIOS[:, None, None] * lanczos.nodes
        weights = lanczos.weights
        forms = np.sum(weights[:count] / shifted[:, :count], axis=2)
        mean_logs = np.sum(weights[count:] * np.log(shifted[:, count:]), axis=(1, 2))
        losses = np.log(forms + TINY) + mean_logs[:, None] / weights[count:].sum()
        ratios = _RATIOS[losses.argmin(axis=0)]
        hardest = np.full(len(starts), max(ratios.max(), _LEAST_RATIO))
        if lanczos.errors(hardest).max() < FORM_TOLERANCE:
            break
    return ratios, lanczos


def _large_loci(kinship: Kinship, y: Floats, chi2: Floats, threshold: float) -> Loci:
    """Find large loci by forward selection among the variants significant under the mixed model."""
    candidates = largest(chi2, _N_CANDIDATES)
    candidates = candidates[chi2[candidates] > threshold]
    none = Loci(candidates[:0], np.zeros((0, len(y))))
    if not len(candidates):
        return none
    columns = kinship.read(candidates)
    equations = NormalEquations(
        columns @ columns.T, columns @ y, float(y @ y), float(kinship.space.df)
    )
    no_limit = np.full(len(candidates), np.inf)
    found = forward(equations, np.arange(0), np.ones(len(candidates)), no_limit, threshold)
    if found.coefs @ equations.scores[found.positions] < _MIN_LOCI_SHARE * equations.total:
        return none
    return Loci(candidates[found.positions], found.coefs[:, None] * columns[found.positions])
