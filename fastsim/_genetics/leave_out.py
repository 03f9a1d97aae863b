"""Each variant's score, with its chromosome out of the background (Yang and others, 2014)."""

from typing import NamedTuple

import numpy as np

from .._support.ranking import nonzeros
from .._support.types import Floats, Ints
from ..kernels.rounding import TINY
from . import exact
from .background import FORM_TOLERANCE, Background, Variants, count_probes, random_signs
from .kinship import Kinship
from .lanczos import MAX_STEPS, Lanczos

_TOLERANCE = 0.03  # A z is then off by about 0.02.


class Chromosome(NamedTuple):
    """One trait's statistics on one chromosome, where V is built from the other chromosomes.

    xᵀ V⁻¹ x′ is taken as κ xᵀx′ (Svishcheva and others, 2012), except along K's first directions.
    There it is aᵀ (I + δ A)⁻¹ a′, for the loadings a and the part A of K among those directions.
    """

    variants: Ints
    scores: Floats  # xᵀ V⁻¹ y
    informations: Floats  # xᵀ V⁻¹ x
    total: float  # yᵀ V⁻¹ y
    factor: float  # κ
    correction: Floats  # (I + δ A)⁻¹ - κ I

    def gram(self, places: Ints, plain: Floats, loadings: Floats) -> Floats:
        """xᵀ V⁻¹ x′ among some of its variants, with the ``informations`` on the diagonal."""
        gram = self.factor * plain + loadings.T @ self.correction @ loadings
        scale = np.sqrt(self.informations[places] / gram.diagonal())
        return gram * np.outer(scale, scale)


def leave_out(
    kinship: Kinship, variants: Variants, Y: Floats, backgrounds: list[Background]
) -> list[list[Chromosome]]:
    """The statistics of each trait on each chromosome. All the solves share their passes."""
    numbers = np.arange(len(kinship.counts))
    responses = np.vstack(
        [
            y - (kinship.chromosomes[each.loci.variants] != numbers[:, None]) @ each.loci.parts
            for y, each in zip(Y, backgrounds)
        ]
    )
    # A probe is a chromosome's variants under random signs. Its vᵀ V⁻¹ v stands for their sum.
    # The largest chromosomes have their own, as their V differ most. The others share them all.
    of_probes = np.resize(np.argsort(-kinship.counts, kind="stable"), count_probes(len(Y.T)))
    signs = random_signs((len(of_probes), len(kinship.chromosomes)))
    signs *= kinship.chromosomes == of_probes[:, None]
    probes = kinship.product(signs)
    del signs

    count = len(responses)
    left_out = np.append(np.tile(numbers, len(Y)), of_probes)
    ratios = np.repeat([each.ratio for each in backgrounds], len(numbers))
    ratios = np.append(ratios, np.full(len(probes), ratios.max()))
    lanczos = _solve(kinship, np.vstack([responses, probes]), count, left_out, ratios)
    scores, totals = kinship.sums(lanczos.solutions(ratios)), lanczos.forms(ratios)

    forms = [lanczos.forms(each.ratio)[count:] for each in backgrounds]
    whole = variants.loadings @ variants.loadings.T
    found: list[list[Chromosome]] = [[] for _ in Y]
    for number, n_others in zip(numbers, kinship.n_others(numbers)):
        own, is_its = nonzeros(kinship.chromosomes == number), of_probes == number
        is_its |= not is_its.any()
        loadings = variants.loadings[:, own]
        values, vectors = _shared_directions(whole, loadings @ loadings.T)
        on_probes = probes[is_its] @ variants.directions.T @ vectors
        for k, each in enumerate(backgrounds):
            inverses = 1 / (1 + each.ratio * values / n_others)
            factor = _factor(probes[is_its], forms[k][is_its], on_probes, inverses)
            correction = vectors * (inverses - factor) @ vectors.T
            informations = factor * variants.squares[own]
            informations += np.sum(correction @ loadings * loadings, axis=0)
            informations *= variants.squares[own] > 0
            row = k * len(numbers) + number
            parts = scores[row, own], informations, totals.item(row), factor, correction
            found[k].append(Chromosome(own, *parts))
    if exact.is_affordable(kinship):
        exact_values = exact.informations(kinship, [each.ratio for each in backgrounds])
        for rows, *of_traits in zip(exact_values, *found):
            for values, chromosome in zip(rows, of_traits):
                chromosome.informations[:] = values * (chromosome.informations > 0)
    return found


def _solve(kinship: Kinship, starts: Floats, count: int, left_out: Ints, ratios: Floats) -> Lanczos:
    """The first ``count`` need their solutions, and the others only their quadratic forms."""
    lanczos = Lanczos(lambda vectors, some: kinship.times(vectors, left_out[some]), starts, count)
    going = np.arange(len(starts))
    tolerances = np.where(going < count, _TOLERANCE, FORM_TOLERANCE)
    for _ in range(MAX_STEPS):
        lanczos.step(going)
        if not len(going := nonzeros(lanczos.errors(ratios) > tolerances)):
            return lanczos
    raise ValueError(
        f"The mixed model has not converged in {MAX_STEPS} passes. Drop duplicate samples, or give "
        "the first principal components as covariates."
    )


def _shared_directions(whole: Floats, own: Floats) -> tuple[Floats, Floats]:
    """Eigenpairs of the other chromosomes' part, without directions that this one dominates.

    A long block of linked variants gives such a direction. It is no eigenvector of the others' K.
    """
    values, vectors = np.linalg.eigh(whole - own)
    is_shared = values > np.sum(own @ vectors * vectors, axis=0)
    return values[is_shared], vectors[:, is_shared]


def _factor(probes: Floats, forms: Floats, loadings: Floats, inverses: Floats) -> float:
    """κ: what is left of the probes' forms beside the directions, over their squares there."""
    left = forms.sum() - np.vdot(loadings * inverses, loadings)
    squares = np.vdot(probes, probes) - np.vdot(loadings, loadings)
    return float(np.clip(left / max(squares, TINY), TINY, 1))
