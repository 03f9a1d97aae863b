"""Laws of the covariates, each known by its score S = -∇ log density."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse, stats
from scipy.sparse.linalg import splu

from ._data import EntryScore
from ._data.score import Score
from ._support.checks import as_finite_array, as_real_array
from ._support.equality import equal
from ._support.lazy import lazy
from ._support.types import ByColumn, DesignLike, Floats
from .kernels import sums

_ASYMMETRY, _SINGULAR = 1e-6, 1e-13  # What float32 may leave of a zero, and float64 of a pivot.


def _above(name: str, value: ArrayLike, bound: float = 0, reason: str = "") -> Floats:
    array = as_finite_array(name, value)
    if not (array > bound).all():
        raise ValueError(f"{name} must be greater than {bound:g}; got {array.min():g}. {reason}")
    return array


def _by_column(name: str, values: Floats, shape: tuple[int, ...]) -> ByColumn:
    """A parameter as a scalar, or with one entry for each column of flattened samples."""
    if values.ndim == 0:
        return float(values)
    if values.shape == (np.prod(shape),):
        return values
    if values.shape != shape:
        raise ValueError(
            f"The design's {name} has shape {values.shape}, but a sample of X has shape {shape}. "
            "Pass a scalar, or one value for each entry."
        )
    return values.ravel()


class Design:
    """What the laws share. Their parameters are their whole state."""

    def _bind(self, shape: tuple[int, ...]) -> Score:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(equal, self.__getstate__().values(), other.__getstate__().values()))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shown = [
            f"{name}=<{' x '.join(map(str, np.shape(value)))} values>"
            if np.shape(value)
            else f"{name}={value!r}"
            for name, value in self.__getstate__().items()
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


class _Precision:
    """Multiplication by Σ⁻¹, from a positive definite Σ or Σ⁻¹."""

    def __init__(self, name: str, matrix: Any) -> None:
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(
                f"{name} must be a scalar, a vector or a square matrix; got shape {matrix.shape}. "
                "Pass the variances of a matrix sample's entries flattened."
            )
        if abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
            raise ValueError(
                f"{name} must be symmetric and positive definite; it is not symmetric."
            )
        self.size, self.is_inverse = matrix.shape[0], name == "precision"
        try:
            if sparse.issparse(matrix):  # With no row pivoting, the pivots' signs tell.
                options = {"SymmetricMode": True}
                lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
                pivots = lu.U.diagonal()[lu.perm_c] * np.array_equal(lu.perm_r, lu.perm_c)
            else:
                factor = linalg.cholesky(matrix, lower=True)
                pivots = factor.diagonal() ** 2
        except (linalg.LinAlgError, RuntimeError):
            pivots = np.zeros(self.size)
        if not (pivots > _SINGULAR * np.abs(matrix.diagonal())).all():
            raise ValueError(
                f"{name} is not positive definite. An estimate from fewer rows than columns never "
                "is: shrink it (sklearn.covariance.LedoitWolf), pass its diagonal or use no design."
            )
        self.matrix = matrix if self.is_inverse else factor

    def __call__(self, rows: Floats) -> Floats:
        if self.is_inverse:
            return (self.matrix @ rows.T).T
        return linalg.cho_solve((self.matrix, True), rows.T, check_finite=False).T

    @lazy
    def _diagonal(self) -> Floats:
        if self.is_inverse:
            return self.matrix.diagonal()
        inverse_factor = linalg.lapack.dtrtri(self.matrix, lower=True)[0]
        return np.einsum("ij,ij->j", inverse_factor, inverse_factor)

    def spread(self) -> Floats:
        return np.sqrt(self._diagonal)


class Gaussian(Design):
    """Normal covariates, with score Σ⁻¹(x - μ).

    Parameters
    ----------
    mean : float or array, default=0
        μ: one value, or one for each entry of a sample.
    cov : float, vector or matrix, default=1
        Σ: one variance, a variance for each entry, or the full covariance.
    precision : float, vector, matrix or sparse matrix, optional
        Σ⁻¹, in place of ``cov``.

    Examples
    --------
    >>> import fastsim
    >>> fastsim.vector_moment([[3.0, 5.0]], [1.0], fastsim.Gaussian(mean=1, cov=[2, 8]))
    array([1. , 0.5])
    """

    def __init__(self, mean: ArrayLike = 0, cov: ArrayLike = 1, *, precision: Any = None) -> None:
        self.mean, self.cov, self.precision = mean, cov, precision
        if precision is not None and not (np.isscalar(cov) and cov == 1):
            raise ValueError("Pass cov or precision, not both.")
        self._mean = as_finite_array("mean", mean)
        name, given = ("cov", cov) if precision is None else ("precision", precision)
        if sparse.issparse(given):
            if precision is None:
                raise ValueError("cov cannot be sparse. Pass its diagonal, or a sparse precision.")
            given = sparse.csr_array(given, dtype=np.float64)
            as_finite_array(name, given.data)
        else:
            given = as_finite_array(name, given)
        self._name, self._full = name, _Precision(name, given) if given.ndim > 1 else None
        if self._full is None:
            reason = "It is not positive definite. Drop constant columns, or use no design."
            self._inverse = _above(name, given, 0, reason) ** (-1 if precision is None else 1)

    def _bind(self, shape: tuple[int, ...]) -> Score:
        mean = _by_column("mean", self._mean, shape)
        if self._full is None:
            inverse = _by_column(self._name, np.asarray(self._inverse), shape)
            return Score(EntryScore(loc=mean, gain=inverse), partial(np.sqrt, inverse))
        if self._full.size != np.prod(shape):
            raise ValueError(
                f"The design's {self._name} has shape {self._full.matrix.shape}, but a sample of X "
                f"has {np.prod(shape)} entries. Pass a vector to give each entry its own variance."
            )
        return Score(EntryScore(loc=mean), self._full.spread, self._full)


class _LocationScale(Design):
    """A law of independent entries. Subclasses describe the one at location 0 and scale 1."""

    def __init__(self, loc: ArrayLike = 0, scale: ArrayLike = 1) -> None:
        self.loc, self.scale = loc, scale
        self._arrays = {"loc": as_finite_array("loc", loc), "scale": _above("scale", scale)}

    def _describe(self, **parameters: ByColumn) -> tuple[EntryScore, ByColumn]:
        """The score, and its variance at scale 1."""
        raise NotImplementedError

    def _bind(self, shape: tuple[int, ...]) -> Score:
        parameters = {name: _by_column(name, array, shape) for name, array in self._arrays.items()}
        entry, variance = self._describe(**parameters)
        return Score(entry, partial(np.divide, np.sqrt(variance), parameters["scale"]))


class StudentT(_LocationScale):
    """Independent Student t covariates, with score (ν + 1) x / (ν + x²) at unit scale.

    Parameters
    ----------
    df : float or array
        The degrees of freedom, ν > 0.
    loc, scale : float or array, default=0 and 1
        As in `scipy.stats.t`.

    Examples
    --------
    >>> import fastsim
    >>> fastsim.vector_moment([[1.0, -5.0]], [1.0], fastsim.StudentT(5))
    array([ 1., -1.])
    """

    def __init__(self, df: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1) -> None:
        super().__init__(loc, scale)
        self.df, self._arrays["df"] = df, _above("df", df)

    def _describe(  # type: ignore[override]
        self, df: ByColumn, loc: ByColumn, scale: ByColumn
    ) -> tuple[EntryScore, ByColumn]:
        return EntryScore(sums.STUDENT, loc, df * scale**2, df + 1), (df + 1) / (df + 3)


class Gamma(_LocationScale):
    """Independent Gamma covariates, with score 1/θ - (k - 1)/x.

    Parameters
    ----------
    shape : float or array
        k > 1.
    scale : float or array
        θ > 0.
    loc : float or array, default=0
        The lower end of the support.

    Examples
    --------
    >>> import fastsim
    >>> fastsim.vector_moment([[1.0, 2.0]], [1.0], fastsim.Gamma(3, 0.5))
    array([0., 1.])
    """

    def __init__(self, shape: ArrayLike, scale: ArrayLike, loc: ArrayLike = 0) -> None:
        super().__init__(loc, scale)
        reason = "Stein's identity fails unless the density vanishes at the edge of its support."
        self.shape, self._arrays["shape"] = shape, _above("shape", shape, 1, reason)

    def _describe(  # type: ignore[override]
        self, shape: ByColumn, loc: ByColumn, scale: ByColumn
    ) -> tuple[EntryScore, ByColumn]:
        # The variance is infinite up to shape 2. There, a typical size of the score stands in.
        variance = 1 / np.maximum(shape - 2, 0.5)
        return EntryScore(sums.GAMMA, loc, (shape - 1) * scale, 1 / scale), variance


class Logistic(_LocationScale):
    """Independent logistic covariates, with score tanh(x / 2) at unit scale.

    Parameters
    ----------
    loc, scale : float or array, default=0 and 1
        As in `scipy.stats.logistic`.

    Examples
    --------
    >>> import fastsim
    >>> fastsim.vector_moment([[0.0, 2.0]], [1.0], fastsim.Logistic()).round(3)
    array([0.   , 0.762])
    """

    def _describe(self, loc: ByColumn, scale: ByColumn) -> tuple[EntryScore, ByColumn]:  # type: ignore[override]
        return EntryScore(sums.LOGISTIC, loc, 0.5 / scale, 1 / scale), 1 / 3


class Laplace(_LocationScale):
    """Independent Laplace covariates, with score sign(x) at unit scale.

    Parameters
    ----------
    loc, scale : float or array, default=0 and 1
        As in `scipy.stats.laplace`.

    Examples
    --------
    >>> import fastsim
    >>> fastsim.vector_moment([[-3.0, 0.1]], [1.0], fastsim.Laplace(scale=2))
    array([-0.5,  0.5])
    """

    def _describe(self, loc: ByColumn, scale: ByColumn) -> tuple[EntryScore, ByColumn]:  # type: ignore[override]
        return EntryScore(sums.LAPLACE, loc, gain=1 / scale), 1.0


class CustomScore(Design):
    """Covariates of any law whose score you can compute.

    Parameters
    ----------
    function : callable
        Maps a float64 block of whole samples to their scores, in the same shape. It is called on
        many small blocks, from several threads at once.

    Examples
    --------
    >>> import fastsim
    >>> fastsim.vector_moment([[1.0, 2.0]], [1.0], fastsim.CustomScore(lambda x: x**3))
    array([1., 8.])
    """

    def __init__(self, function: Callable[[Floats], ArrayLike]) -> None:
        if not callable(function):
            raise ValueError(f"CustomScore takes a function of the covariates; got {function!r}.")
        self.function = function

    def _bind(self, shape: tuple[int, ...]) -> Score:
        return Score(EntryScore(), None, partial(self._on_rows, shape), linear=False)

    def _on_rows(self, shape: tuple[int, ...], rows: Floats) -> Floats:
        samples = rows.reshape(-1, *shape)
        scores = as_real_array("The custom score", self.function(samples))
        if scores.shape != samples.shape:
            raise ValueError(
                f"The score function must keep its input's shape: {samples.shape} gave "
                f"{scores.shape}."
            )
        return scores.astype(np.float64, copy=False).reshape(rows.shape)


def _normal(loc: ArrayLike = 0, scale: ArrayLike = 1) -> Design:
    return Gaussian(loc, np.square(_above("scale", scale)).ravel().squeeze())


_FAMILIES: dict[str, Callable[..., Design]] = {
    "norm": _normal,
    "t": StudentT,
    "cauchy": partial(StudentT, 1),
    "gamma": lambda a, loc=0, scale=1: Gamma(a, scale, loc),
    "logistic": Logistic,
    "laplace": Laplace,
}


def as_design(design: DesignLike) -> Design:
    """A design from one of ours, or from a frozen `scipy.stats` law."""
    if isinstance(design, Design):
        return design
    kind = type(design).__name__
    if kind == "multivariate_normal_frozen":
        return Gaussian(design.mean, design.cov)
    if hasattr(design, "icdf") and not isinstance(design, type) and (ours := _recognize(design)):
        return ours
    family = getattr(getattr(design, "dist", None), "name", None)
    if family in _FAMILIES:
        return _FAMILIES[family](*design.args, **design.kwds)
    if family is not None and np.isfinite(design.support()).any() and not _vanishes(design):
        raise ValueError(
            f"Stein's identity fails for the {family} law: it needs a density that vanishes at "
            "the edge of its support. Use an estimator with no design."
        )
    raise ValueError(
        "design must be an instance such as fastsim.Gaussian(), a frozen scipy.stats law "
        f"({', '.join(_FAMILIES)}, multivariate_normal), or fastsim.CustomScore(function); "
        f"got {family or design!r}."
    )


def _recognize(law: Any) -> Design | None:
    """A law of SciPy's newer kind, shifted and scaled or not, by its density at a few points."""
    loc, points = law.median(), np.array([-3.0, 0.5, 2.0])
    for name in "norm", "logistic", "laplace":
        unit = getattr(stats, name)
        scale = (law.icdf(0.75) - loc) / unit.ppf(0.75)
        if all(np.allclose(law.pdf(loc + scale * z) * scale, unit.pdf(z)) for z in points):
            return _FAMILIES[name](law.mean(), law.standard_deviation() / unit.std())
    return None


def _vanishes(law: Any) -> bool:
    """Whether a frozen law has a density that is zero at both ends of its support."""
    with np.errstate(all="ignore"):
        return hasattr(law.dist, "pdf") and not (law.pdf(np.array(law.support())) > 0).any()


def bind(design: DesignLike, shape: tuple[int, ...]) -> Score:
    """The score of a design, for samples of a shape."""
    return as_design(design)._bind(shape)
