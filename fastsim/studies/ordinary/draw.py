"""One random study: its traits, and data and an estimator that have them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..._support.checks import check_count
from ..._support.types import Floats, Ints, Reals
from ...estimators import LowRankSIM, LowRankSIMClassifier, SparseSIM, SparseSIMClassifier
from .columns import BLOCK, COLUMNS, MATRICES
from .responses import CLASSES, CLUSTER_SIZE, LINKS, NOISES, Signal

Estimator = SparseSIM | SparseSIMClassifier | LowRankSIM | LowRankSIMClassifier
Stored: TypeAlias = Reals | sparse.csr_array | sparse.csc_array

N_NEW_ROWS = 1000  # They measure a squared error to within about a twentieth of itself.
_GAPS = 0.05  # The share of missing entries: enough to touch most rows.
_MOST_FEW = 5  # Active columns, where they are few.
_MANY_RANK = 3  # Still low, for the matrices of all but the smallest shape.

# The ranges of n and of p. They keep a fit to tens of milliseconds.
_SHAPES = {
    "few columns": ((30, 500), (1, 5)),
    "tall": ((300, 1500), (10, 60)),
    "square": ((100, 200), (100, 200)),
    "wide": ((50, 150), (300, 1000)),
}
STORAGES: dict[str, Callable[[Floats], Stored]] = {
    "C order": lambda X: np.array(X, order="C"),
    "F order": lambda X: np.array(X, order="F"),
    "float32": lambda X: X.astype(np.float32),
    "CSR": sparse.csr_array,
    "CSC": sparse.csc_array,
}
_ONLY_FOR_TABLES = {"CSR", "CSC", "always_keep", "feature_groups", "positive"}

TRAITS: dict[str, tuple[str, ...]] = {
    "columns": tuple(COLUMNS),
    "storage": tuple(STORAGES),
    "shape": tuple(_SHAPES),
    "r2": ("0", "0.05", "0.2", "0.5", "0.8"),
    "active": ("few", "many"),
    "noise": tuple(NOISES),
    "option": ("none", "always_keep", "feature_groups", "positive", "missing"),
    "link": tuple(LINKS),
}


@dataclass(frozen=True, eq=False)
class OrdinaryStudy:
    """What `draw_study` returns, and describes."""

    traits: dict[str, str]
    estimator: Estimator
    X: Stored
    y: Floats
    fit_arguments: dict[str, Floats | Ints]
    X_new: Stored
    mean_new: Floats
    variance: float


def draw_study(number: int, seed: int = 0) -> OrdinaryStudy:
    """Draw a data set such as a user might bring, with a known truth.

    Its kind of columns, storage, shape, R², sparsity, noise, option and link are crossed at random.

    Parameters
    ----------
    number : int
        Which study, from zero up.
    seed : int, default=0
        Which series of studies. The same two numbers give the same study.

    Returns
    -------
    record
        ``traits`` maps each trait to its level. ``estimator`` is not yet fitted, and takes ``X``,
        ``y`` and the keywords in ``fit_arguments``. ``mean_new`` is the true mean of y at the new
        samples ``X_new``; for two classes, it is the probability of a one. ``variance`` is y's.

    Examples
    --------
    >>> from fastsim.studies import draw_study
    >>> study = draw_study(19)
    >>> list(study.traits)
    ['columns', 'storage', 'shape', 'r2', 'active', 'noise', 'option', 'link']
    >>> model = study.estimator.fit(study.X, study.y, **study.fit_arguments)
    >>> model.predict(study.X_new).shape == study.mean_new.shape
    True
    """
    rng = np.random.default_rng([check_count("number", number, 0), check_count("seed", seed, 0)])
    traits = _draw_traits(rng)
    n, shape = draw_size(rng, traits)
    X = draw_samples(rng, traits, n + N_NEW_ROWS, math.prod(shape))
    effects = draw_effects(rng, traits, shape)
    values = standardized(LINKS[traits["link"]](index_of(X, effects)))
    outcome = NOISES[traits["noise"]](rng, Signal(values, float(traits["r2"]), n))
    X[:n] = with_gaps(rng, traits, X[:n])
    X = X.reshape(-1, *shape)
    store = STORAGES[traits["storage"]]
    return OrdinaryStudy(
        traits=traits,
        estimator=_estimator(traits, effects),
        X=store(X[:n] if outcome.rows is None else X[outcome.rows]),
        y=outcome.y,
        fit_arguments=outcome.arguments,
        X_new=store(X[n:]),
        mean_new=outcome.mean[n:],
        variance=outcome.variance,
    )


def _draw_traits(rng: Generator) -> dict[str, str]:
    """Each is uniform on the levels that agree with those before it."""
    traits: dict[str, str] = {}
    for name, levels in TRAITS.items():
        barred = set(_ONLY_FOR_TABLES) if traits.get("columns") in MATRICES else set()
        if traits.get("noise") in CLASSES or traits.get("option") == "positive":
            barred.add("even")  # Those links rise.
        allowed = [level for level in levels if level not in barred]
        traits[name] = allowed[rng.integers(len(allowed))]
    return traits


def draw_size(rng: Generator, traits: dict[str, str]) -> tuple[int, tuple[int, ...]]:
    """The number of training rows, and the shape of a sample."""
    n, p = (round(np.exp(rng.uniform(*np.log(ends)))) for ends in _SHAPES[traits["shape"]])
    if traits["columns"] not in MATRICES:
        return n, (p,)
    rows = max(round(np.sqrt(p) * rng.uniform(0.7, 1)), 2)
    return n, (rows, max(p // rows, 2))


def draw_samples(rng: Generator, traits: dict[str, str], n: int, p: int) -> Floats:
    X = COLUMNS[traits["columns"]](rng, n, p)
    if traits["noise"] == "clusters":  # About half of the columns describe the cluster.
        shared = (rng.random(p) < 0.5).repeat(BLOCK)[:p]
        firsts = np.arange(n) // CLUSTER_SIZE * CLUSTER_SIZE
        X[:, shared] = X[np.ix_(firsts, shared)]
    return X


def draw_effects(rng: Generator, traits: dict[str, str], shape: tuple[int, ...]) -> Floats:
    few = traits["active"] == "few"
    if len(shape) == 2:
        rank = 1 if few else _MANY_RANK
        return rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    (p,) = shape
    count = rng.integers(1, _MOST_FEW + 1) if few else max(p * rng.uniform(0.1, 1), 2 * _MOST_FEW)
    size = BLOCK if traits["option"] == "feature_groups" else 1
    blocks = rng.permutation(math.ceil(p / size))[: math.ceil(count / size)]
    effects = rng.standard_normal(p) * np.isin(np.arange(p) // size, blocks)
    return np.abs(effects) if traits["option"] == "positive" else effects


def index_of(X: Floats, effects: Floats) -> Floats:
    """A column's effect is per standard deviation. A matrix keeps its units, and so its rank."""
    if effects.ndim == 1:
        scales = X.std(axis=0)
        effects = effects / np.where(scales > 0, scales, np.inf)
    return standardized(X @ effects.ravel())


def standardized(values: Floats) -> Floats:
    return (values - values.mean()) / (values.std() or 1)


def with_gaps(rng: Generator, traits: dict[str, str], X: Floats) -> Floats:
    return np.where(rng.random(X.shape) < _GAPS, np.nan, X) if traits["option"] == "missing" else X


class Options(TypedDict):
    always_keep: Ints | None
    feature_groups: Ints | None
    positive: bool
    missing: str


def options(traits: dict[str, str], effects: Floats) -> Options:
    option = traits["option"]
    return Options(
        always_keep=np.flatnonzero(effects)[:2] if option == "always_keep" else None,
        feature_groups=np.arange(len(effects)) // BLOCK if option == "feature_groups" else None,
        positive=option == "positive",
        missing="mean" if option == "missing" else "error",
    )


def _estimator(traits: dict[str, str], effects: Floats) -> Estimator:
    chosen, has_classes = options(traits, effects), traits["noise"] in CLASSES
    if effects.ndim == 2:
        return (LowRankSIMClassifier if has_classes else LowRankSIM)(missing=chosen["missing"])
    return (SparseSIMClassifier if has_classes else SparseSIM)(**chosen)
