"""The estimator for a low-rank matrix."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from .._fit import FitConfig, LowRank, Model, describes_a_start
from .._support.checks import check_choice, check_count, is_auto
from .._support.parallel import threads
from .._support.types import DesignLike, Floats, LinkFunction, Samples, Seed, Splits, Stops
from ..descent import check_square, decompose
from .regressor import Regressor

_ROUNDING = 1e-12  # A singular value of a unit matrix that is no larger than this is zero.


class OnMatrices:
    """Samples are matrices, and β is of low rank."""

    _ndim: ClassVar[int] = 3
    symmetric: bool | str
    rank: int | None

    def _structure(self, shape: tuple[int, ...]) -> LowRank:
        check_choice("symmetric", self.symmetric, ("auto", True, False))
        rank = None if self.rank is None else check_count("rank", self.rank)
        if rank is not None and rank > min(shape):
            raise ValueError(
                f"rank is {rank}, but the samples' shorter side is {min(shape)}. Lower it."
            )
        if is_auto(self.symmetric):
            return LowRank((True, False) if shape[0] == shape[1] else (False,), rank)
        if self.symmetric:
            check_square(shape)
        return LowRank((bool(self.symmetric),), rank)

    def _with_constraints(self, config: FitConfig, X: Samples, shape: tuple[int, int]) -> FitConfig:
        if self.rank is not None and (not config.refine or describes_a_start(config)):
            raise ValueError(
                "The paper's estimator and the flow cannot honour rank. Leave refine and the "
                "settings of the start at their defaults."
            )
        return config

    def _describe_parts(self, parts: Sequence[object]) -> None:
        for name in "rank_", "symmetric_":
            setattr(self, name, np.array([getattr(part, name) for part in parts]))
        for name in "left_factors_", "singular_values_", "right_factors_":
            setattr(self, name, [getattr(part, name) for part in parts])

    def _describe(self, coef: Floats, model: Model) -> Floats:
        components = coef if model.components is None else model.components.reshape(coef.shape)
        if model.symmetric:  # Exactly, and not just to rounding.
            components = (components + components.T) / 2
        with threads(1):
            left, values, right = decompose(components, symmetric=False)
        self.rank_ = rank = self.rank or int(np.sum(values > _ROUNDING * values[0]))
        self.left_factors_, self.right_factors_ = left[:, :rank].copy(), right[:, :rank].copy()
        self.singular_values_, self.symmetric_ = values[:rank], model.symmetric
        return components if model.components is None else coef


class LowRankSIM(OnMatrices, Regressor):
    """The single index model y = f(⟨X, β⟩) + noise, with f unknown and β of low rank.

    X has shape (n, rows, columns). Singular values play the role of `SparseSIM`'s coefficients.

    Parameters
    ----------
    design : design or frozen scipy.stats law, optional
        The law of a sample's entries. With one, the fit starts from the paper's Stein moment.
        With none, it starts from the entries' covariances with y.
    rank : int, optional
        Fit exactly this many components and no dense background, whatever the evidence.
    symmetric : "auto" or bool, default="auto"
        Whether β is symmetric. For square samples "auto" tries both, and the held-out loss
        decides.
    kappa : "auto", float or None, default="auto"
        The strength of Catoni's shrinkage of each sample. It needs a design. "auto" is the paper's
        2 √(log(4d) / (n d)), or None for a Gaussian design.
    link, refine, n_steps, init_scale, step_size, step_decay, threshold
        As in `SparseSIM`.
    missing, standardize, cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    coef_ : array of shape (rows, columns)
        β in X's units, with unit Frobenius norm. It is all zero if no signal was found.
    rank_ : int
    left_factors_ : array of shape (rows, rank_)
    singular_values_ : array of shape (rank_,)
    right_factors_ : array of shape (columns, rank_)
        The singular value decomposition of ``coef_``, less any background. The background is a
        dense term of small effects. It is fitted when entries are correlated, unless ``rank`` is
        given or ``refine=True``.
    symmetric_ : bool
        Whether the symmetric model was chosen.
    link_, signal_pvalue_, path_
        As in `SparseSIM`.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((600, 8, 6))
    >>> y = np.tanh(X[:, :2, :3].sum(axis=(1, 2)) / 3)
    >>> model = fastsim.LowRankSIM().fit(X, y)
    >>> model.rank_, round(model.score(X, y), 2)
    (1, 1.0)
    """

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        rank: int | None = None,
        symmetric: bool | str = "auto",
        link: LinkFunction | str | None = None,
        refine: bool | str = "auto",
        n_steps: Stops | str = "auto",
        init_scale: float | str = "auto",
        step_size: float | str = "auto",
        step_decay: float | str = "auto",
        kappa: float | str | None = "auto",
        threshold: float | str = "auto",
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.rank = rank
        self.design, self.symmetric, self.link, self.refine = design, symmetric, link, refine
        self.n_steps, self.init_scale, self.step_size = n_steps, init_scale, step_size
        self.step_decay, self.kappa, self.threshold = step_decay, kappa, threshold
        self.standardize, self.cv, self.n_threads = standardize, cv, n_threads
        self.missing, self.random_state, self.verbose = missing, random_state, verbose
