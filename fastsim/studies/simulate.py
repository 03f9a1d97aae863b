"""Data from the sparse and the low-rank single index model."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._data.seeded import SeededData
from .._support.checks import as_finite_array, check_count, check_number
from .._support.types import DesignLike, Floats, LinkFunction, Samples
from ..designs import Design, Gamma, Gaussian, Laplace, Logistic, StudentT, as_design, bind

LINKS: Mapping[str, LinkFunction] = MappingProxyType(
    {
        "f1": lambda z: 8 * z + 4 * np.sin(z),
        "f2": lambda z: 4 * z + 7 * np.tanh(z) + np.cos(z) ** 2,
        "f3": lambda z: 0.5 * z + 4 * np.sin(z) + np.sqrt(5) * np.cos(z) ** 2,
        "f4": lambda z: 4 * np.sin(z) + 2 * np.cos(z) ** 2,
        "f5": lambda z: np.sqrt(7) * z + 3 * np.cos(z) ** 2,
        "f6": lambda z: 0.5 * z + 4 * np.tanh(z),
        "f7": lambda z: z + 3 * np.sin(z),
        "f8": lambda z: 10 * np.tanh(z) + 8 * np.sin(z),
        "sign": lambda z: 2.0 * (np.asarray(z) >= 0) - 1,
        "identity": np.positive,
        "sin": np.sin,
    }
)
"""The paper's links, by name."""


def _draw(design: Design, rng: np.random.Generator, n: int, columns: slice) -> Floats:
    """n rows of some columns of a law with independent entries."""

    def own(parameter: ArrayLike) -> Floats:
        values = np.asarray(parameter, np.float64)
        return values.ravel()[columns] if values.ndim else values

    size = n, columns.stop - columns.start
    if isinstance(design, Gaussian):
        variance = own(design.cov) if design.precision is None else 1 / own(design.precision)
        return own(design.mean) + np.sqrt(variance) * rng.standard_normal(size)
    if isinstance(design, StudentT):
        unit = rng.standard_t(own(design.df), size)
    elif isinstance(design, Gamma):
        unit = rng.standard_gamma(own(design.shape), size)
    elif isinstance(design, Logistic | Laplace):
        unit = (rng.logistic if isinstance(design, Logistic) else rng.laplace)(size=size)
    else:
        raise ValueError("A score alone does not say how to draw X. Pass a built-in design.")
    return own(design.loc) + own(design.scale) * unit


def _covariates(
    design: DesignLike | None,
    n: int,
    shape: tuple[int, ...],
    rng: np.random.Generator,
    lazy: bool = False,
) -> Samples:
    design = Gaussian() if design is None else as_design(design)
    score, size = bind(design, shape), (check_count("n", n), int(np.prod(shape)))
    correlated = design if isinstance(design, Gaussian) and score.joint is not None else None
    independent = design if correlated is None else Gaussian()
    X = SeededData(size, partial(_draw, independent), int(rng.integers(2**63)))
    if correlated is None:
        return X if lazy else np.asarray(X)
    if lazy:
        raise ValueError("lazy=True needs independent columns. Pass a diagonal covariance.")
    if correlated.precision is None:
        return score.entry.loc + np.asarray(X) @ linalg.cholesky(correlated.cov)
    precision = correlated.precision
    precision = precision.toarray() if sparse.issparse(precision) else precision
    return score.entry.loc + linalg.solve_triangular(linalg.cholesky(precision), np.asarray(X).T).T


def _respond(
    index: Floats,
    link: str | LinkFunction,
    noise: float,
    noise_df: float | None,
    rng: np.random.Generator,
) -> Floats:
    if not (callable(link) or (isinstance(link, str) and link in LINKS)):
        raise ValueError(f"link must be a function or one of {list(LINKS)}; got {link!r}.")
    if noise_df is None:
        errors = rng.standard_normal(len(index))
    else:
        errors = rng.standard_t(check_number("noise_df", noise_df), len(index))
    signal = as_finite_array("The link's value", (link if callable(link) else LINKS[link])(index))
    return signal + check_number("noise", noise, closed=True) * errors


def _signs(name: str, count: int, most: int, rng: np.random.Generator) -> Floats:
    """Entries of equal size and random sign, with unit norm."""
    if check_count(name, count) > most:
        raise ValueError(f"{name} must be at most {most}; got {count}.")
    return rng.choice([-1.0, 1.0], count) / np.sqrt(count)


def simulate_sparse(
    n: int,
    p: int,
    sparsity: int,
    *,
    link: str | LinkFunction = "f1",
    design: DesignLike | None = None,
    noise: float = 0.5,
    noise_df: float | None = None,
    random_state: int | np.random.Generator | None = None,
    lazy: bool = False,
) -> tuple[Samples, Floats, Floats]:
    """Draw y = link(X β) + noise, where β has ``sparsity`` entries of ±1 / √sparsity.

    Parameters
    ----------
    n, p, sparsity : int
    link : str or callable, default="f1"
        A function, or a name in `LINKS`.
    design : design or frozen scipy.stats law, optional
        The law of a row. By default, standard normal.
    noise : float, default=0.5
        The scale of the noise.
    noise_df : float, optional
        Draw the noise from Student's t with these degrees of freedom, instead of the normal.
    random_state : int or Generator, optional
    lazy : bool, default=False
        Return an X that takes no memory, and draws its blocks again whenever they are read.
        fastsim's functions take it as they take an array, and `numpy.asarray` makes it one.

    Returns
    -------
    X : array of shape (n, p)
    y : array of shape (n,)
    beta : array of shape (p,)

    Examples
    --------
    >>> import fastsim
    >>> X, y, beta = fastsim.studies.simulate_sparse(300, 5000, 3, lazy=True, random_state=0)
    >>> model = fastsim.SparseSIM(fastsim.Gaussian(), refine=False).fit(X, y)
    >>> fastsim.studies.true_positive_rate(model.coef_, beta)
    1.0
    """
    rng, beta = np.random.default_rng(random_state), np.zeros(check_count("p", p))
    values = _signs("sparsity", sparsity, p, rng)
    support = np.sort(rng.choice(p, sparsity, replace=False))
    beta[support] = values
    X = _covariates(design, n, (p,), rng, lazy)
    columns = X.gather(support) if lazy else X[:, support]
    return X, _respond(np.einsum("ij,j->i", columns, values), link, noise, noise_df, rng), beta


def simulate_low_rank(
    n: int,
    shape: int | tuple[int, int],
    rank: int,
    *,
    link: str | LinkFunction = "f5",
    design: DesignLike | None = None,
    noise: float = 0.5,
    noise_df: float | None = None,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Draw y = link(⟨X, β⟩) + noise, where β has ``rank`` singular values of 1 / √rank.

    Parameters
    ----------
    n : int
    shape : int or pair of int
        One number d gives a symmetric d × d β. A pair gives a β with no symmetry.
    rank : int
    link, design, noise, noise_df, random_state
        As in `simulate_sparse`.

    Returns
    -------
    X : array of shape (n, rows, columns)
    y : array of shape (n,)
    beta : array of shape (rows, columns)

    Examples
    --------
    >>> from fastsim.studies import simulate_low_rank
    >>> simulate_low_rank(100, (6, 4), 2, link="sign")[0].shape
    (100, 6, 4)
    """
    rng = np.random.default_rng(random_state)
    sides = [check_count("shape", side) for side in np.ravel(shape)]
    if len(sides) not in (1, 2):
        raise ValueError(f"shape must be one number or two; got {shape!r}.")
    values = _signs("rank", rank, min(sides), rng)
    bases = [np.linalg.qr(rng.standard_normal((side, rank)))[0] for side in sides]
    beta = bases[0] * values @ bases[-1].T
    X = _covariates(design, n, beta.shape, rng).reshape(n, *beta.shape)
    return X, _respond(np.einsum("ijk,jk->i", X, beta), link, noise, noise_df, rng), beta
