"""The steps of an association scan, from checking the input to the table of results."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._claims.rare import saddlepoint_score
from .._data import Data, as_data
from .._data.frames import column_names
from .._data.missing import column_means, filled
from .._data.standardized import Standardized
from .._support.checks import as_groups, check_count, masked_as_missing, missing_labels
from .._support.parallel import run, spans, threads
from .._support.progress import progress_bar, stage
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Labels, Samples
from .._tables import TableView
from .._tables.ids import in_order_of, warn_of_missing_codes
from .._tables.variants import N_COPIES
from ..kernels.inference.saddlepoint import MIN_Z
from .background import Background, Variants, learn_backgrounds
from .kinship import Kinship
from .leave_out import Chromosome, leave_out
from .loci import members_on
from .table import Association
from .traits import Trait, as_covariates, as_traits, prepare

_MAX_CHROMOSOMES = 32  # More, as a draft genome's scaffolds are, are left out several at a time.
_AT_ONCE = 2**23  # Entries, over the traits and chromosomes that share a pass.
_MOST_TRAITS = 16  # That share a pass. It is then bound by arithmetic.
_N_STAGES = 3
_LEAST_LEFT = 0.01  # The least residual share of variance, given a variant. κ is no more accurate.
_READ_AT_ONCE = 2**20  # Entries of the variants that get a saddlepoint.


def associate(
    X: Samples,
    y: ArrayLike | Mapping[str, ArrayLike],
    covariates: Samples | None = None,
    chromosomes: ArrayLike | None = None,
    *,
    n_threads: int | None = None,
    verbose: bool | str = "auto",
) -> Association | list[Association]:
    """Test each variant under a mixed model, which allows for relatives and ancestry.

    The variant's own chromosome is left out of that model, so its neighbours do not hide it.

    Parameters
    ----------
    X : any table that `SparseSIM` takes
        The variants, as from `open_plink`. A NaN is read as its column's mean.
    y : array of shape (n,) or (n, traits), or a dictionary of traits
        Numbers. With two values, the larger marks the cases. NaN leaves a sample out.
    covariates : array, data frame or dictionary of columns, optional
        Text and categories are factors. A sample that lacks one is left out. If X is a fileset,
        these and y are matched to its samples by any ids in their index.
    chromosomes : array of shape (p,), optional
        A label for each variant. A fileset has its own.
    n_threads : int, optional
    verbose : "auto" or bool, default="auto"
        As in `SparseSIM`.

    Returns
    -------
    scan, or a list of them unless y has one dimension
        A table with a row for each variant, in X's order: ``scan["effect"]``, ``scan["error"]``,
        ``scan["z"]`` and ``scan["pvalue"]``. An effect is that of one unit, in y or in log odds. It
        also has ``heritability``, ``credible_sets(level)``, ``to_frame()`` and ``write(path)``.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.3, (500, 600))
    >>> y = X[:, 250] + rng.standard_normal(500)
    >>> scan = fastsim.associate(X, y, chromosomes=np.arange(600) // 200)
    >>> scan.credible_sets(), float(scan["effect"][250].round())
    ([array([250])], 1.0)
    """
    if n_threads not in (None, -1):
        check_count("n_threads", n_threads)
    data = as_data(X, 2)
    n, p = data.shape
    labels = _labels(X, chromosomes, p)
    numbers = _numbered(labels)
    names, Y = as_traits(in_order_of(X, y, "y"), n)
    warn_of_missing_codes(X, Y, False)
    table = as_covariates(in_order_of(X, covariates, "covariates"), n)
    scans: dict[int, Association] = {}
    with threads(n_threads):
        size = int(np.clip(_AT_ONCE // (max(n, p) * (numbers.max() + 1)), 1, _MOST_TRAITS))
        lots = _lots(lambda k: prepare(names[k], Y[k], table), len(Y), size)
        about = _about(X, labels)
        with progress_bar(verbose, _N_STAGES * len(lots)):
            for lot in lots:
                traits = [prepare(names[k], Y[k], table) for k in lot]
                scans.update(zip(lot, _scan(data, numbers, traits, about)))
    return (
        scans[0]
        if not isinstance(y, Mapping) and np.ndim(y) == 1
        else [scans[k] for k in range(len(Y))]
    )


def _labels(X: Samples, chromosomes: ArrayLike | None, p: int) -> Labels:
    if chromosomes is None and (chromosomes := getattr(X, "chromosomes", None)) is None:
        raise ValueError("X does not know its chromosomes. Pass a label for each of its columns.")
    labels = masked_as_missing(chromosomes)
    if labels.shape != (p,):
        raise ValueError(f"chromosomes has shape {labels.shape}, but X has {p:,} columns.")
    if (lacking := missing_labels(labels) | (labels.astype(str) == "")).any():
        raise ValueError(
            f"Column {lacking.argmax()} has no chromosome. Give it one; or if it is no variant, "
            "pass it in covariates."
        )
    return labels


def _numbered(labels: Labels) -> Ints:
    numbers = as_groups(labels, len(labels))
    if not numbers.max():
        raise ValueError(
            "All the variants are on one chromosome, which leaves none for the background. Pass "
            "the whole genome, as with open_plink on a list of filesets. For one region, use "
            "SparseSIM().fit(X, y).credible_sets()."
        )
    if numbers.max() < _MAX_CHROMOSOMES:
        return numbers
    sizes = np.bincount(numbers)
    merged = (sizes.cumsum() - sizes // 2 - 1) * _MAX_CHROMOSOMES // len(labels)
    return np.unique(merged, return_inverse=True)[1][numbers]


def _lots(trait: Callable[[int], Trait], count: int, size: int) -> list[list[int]]:
    """Batch the traits with the same rows and weights. All are checked before any is run."""
    alike = defaultdict(list)
    for k in range(count):
        alike[trait(k).space.roots.tobytes()].append(k)
    return [each[some] for each in alike.values() for some in spans(len(each), size)]


def _about(X: Samples, labels: Labels) -> dict[str, Labels]:
    names = column_names(X)
    about = {"column": np.arange(len(labels)) if names is None else np.array(names, object)}
    about["chromosome"] = labels.copy()
    if isinstance(X, TableView) and X.alleles is not None and X.positions is not None:
        about["position"] = X.positions
        about["allele"], about["other_allele"] = X.alleles.T
    return about


def _scan(
    data: Data, chromosomes: Ints, traits: list[Trait], about: dict[str, Labels]
) -> list[Association]:
    space, Y = traits[0].space, np.array([each.response for each in traits])
    with stage("learning the background"):
        means, _, has_gaps = column_means(data, np.sign(space.roots))
        data = filled(data, means) if has_gaps else data
        Z, _ = Standardized.by_pass(data, space.roots**2 / space.n_rows, Y[:0])
        if not Z.scale.any():
            raise ValueError("No variant varies among these samples. Check X.")
        kinship = Kinship(Z, chromosomes, space)
        is_number = np.array([each.chances is None for each in traits])
        variants, backgrounds = learn_backgrounds(kinship, Y, is_number)
    with stage("leaving out each chromosome"):
        scored = leave_out(kinship, variants, Y, backgrounds)
    if "allele" in about:
        about = about | {"frequency": means / N_COPIES}
    with stage("finding the sets"):
        return [
            _result(kinship, variants, about, *each) for each in zip(traits, backgrounds, scored)
        ]


def _result(
    kinship: Kinship,
    variants: Variants,
    about: dict[str, Labels],
    trait: Trait,
    background: Background,
    chromosomes: list[Chromosome],
) -> Association:
    effects, z = np.zeros((2, kinship.Z.shape[1]))
    errors = np.full(len(z), np.inf)
    for number, each in enumerate(chromosomes):
        own = each.variants
        effects[own], errors[own], z[own], chromosomes[number] = _test(kinship, trait, each)
    ratio = background.ratio
    loci = [members_on(each, z[each.variants], kinship, variants, ratio) for each in chromosomes]
    units = trait.unit * np.where(kinship.Z.scale > 0, kinship.Z.scale, 1)
    tests = {"effect": effects * units, "error": errors * units, "z": z}
    return Association(about | tests, loci, trait, background.heritability)


def _test(
    kinship: Kinship, trait: Trait, chromosome: Chromosome
) -> tuple[Floats, Floats, Floats, Chromosome]:
    """Effects, errors and z by generalised least squares, with a saddlepoint for binary traits.

    The chromosome is returned with the scores that go with those z.
    """
    informations = np.where(chromosome.informations > 0, chromosome.informations, np.inf)
    effects, total = chromosome.scores / informations, chromosome.total
    left = total - effects * chromosome.scores * (trait.chances is None)
    errors = np.sqrt(np.maximum(left, _LEAST_LEFT * total) / (kinship.space.df - 1) / informations)
    errors[np.isinf(informations)] = np.inf
    z = effects / errors
    if trait.chances is None:
        return effects, errors, z, chromosome
    far = nonzeros(np.abs(z) > MIN_Z)
    shrinkage = np.ones(len(z))
    shrinkage[far] = _saddlepoints(kinship, trait.chances, chromosome.variants[far], z[far])
    shrinkage[far] /= np.abs(z[far])
    scores = chromosome.scores * shrinkage
    return effects, errors / shrinkage, z * shrinkage, chromosome._replace(scores=scores)


def _saddlepoints(kinship: Kinship, chances: Floats, variants: Ints, z: Floats) -> Floats:
    """The |z| with the tail of a score that lies z deviations out, if the rows were independent.

    So the mixed model gives the variance, and the rows' own law the shape (Zhou and others, 2018).
    """
    roots = kinship.space.roots
    rows = nonzeros(roots)
    chances, ones = chances[rows], np.ones(len(rows))
    sds = np.sqrt(chances * (1 - chances))

    def of_some(some: slice) -> list[float]:
        terms = kinship.read(variants[some])[:, rows] / roots[rows]
        scores = np.abs(z[some]) * np.linalg.norm(terms * sds, axis=1)
        return [saddlepoint_score(own, chances, ones, score) for own, score in zip(terms, scores)]

    found = run(of_some, spans(len(variants), _READ_AT_ONCE // len(roots)), np.inf)
    tails = np.concatenate([[], *found])
    # The mixed model's score can lie beyond the range of the independent one.
    return np.clip(tails, MIN_Z / 2, np.abs(z))
