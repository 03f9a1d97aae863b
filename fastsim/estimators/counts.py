"""The estimators for counts."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags

from .._claims.prediction import count_bounds
from .._claims.stats import RowStats
from .._fit import Poisson
from .._link.links import RateLink
from .._support.checks import as_weights, check_number
from .._support.outcomes import as_counts
from .._support.types import DesignLike, Floats, Samples, Seed, Splits
from .._tables.ids import in_order_of
from .base import Fitted, SingleIndexModel
from .low_rank import OnMatrices
from .rows import Rows, RowWords, Target, warn_of_dropped, with_offsets
from .sparse import WithColumnOptions


class CountModel(RegressorMixin, SingleIndexModel):
    """E[y] = exposure × f(⟨x, β⟩), with f positive."""

    link_: RateLink
    _likelihood = Poisson
    _scale_of_effects = "log rate"
    _takes: ClassVar[tuple[str, ...]] = ("exposure",)
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"exposure": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"exposure": True, "offset": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"exposure": True}

    def fit(
        self: Fitted,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        freq_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Fitted:
        """Find the direction and the link.

        Parameters
        ----------
        X, sample_weight, groups, freq_weight, offset
            As in `SparseSIM.fit`.
        y : array of shape (n,)
            Counts, or any amounts that cannot be negative.
        exposure : float or array of shape (n,), optional
            The time, area or size over which each was counted. By default it is one.

        Returns
        -------
        self

        Examples
        --------
        >>> import fastsim
        >>> smokes, deaths, years = [[0], [0], [1], [1]] * 9, [5, 9, 30, 62] * 9, [1, 2, 2, 4] * 9
        >>> model = fastsim.SparseSIMPoisson().fit(smokes, deaths, exposure=years)
        >>> model.predict([[0], [1]], exposure=1).round()
        array([ 5., 15.])
        """
        return self._fit(
            X, y, RowWords(sample_weight, groups, freq_weight, exposure, offset=offset)
        )

    def _target(self, y: ArrayLike, rows: Rows) -> Target:
        counts = as_counts(y, len(rows.weights))
        if not counts[rows.weights > 0].any():
            raise ValueError(
                "Every count is zero among the rows with any weight, so no rate can be learnt. "
                "Add rows, or count a commoner event."
            )
        exposures = np.ones(len(counts)) if rows.exposures is None else rows.exposures
        learnt = {
            "_has_exposure": rows.has_exposure,
            "_is_whole": bool((counts == counts.round()).all()),
        }
        return Target(np.column_stack((counts, exposures)), rows.weights, dict(learnt))

    def _exposures(
        self, X: Samples, exposure: ArrayLike | None, offset: ArrayLike | None, n: int
    ) -> Floats:
        if exposure is None and self._has_exposure:
            warn_of_dropped("exposure", 1)
        return with_offsets(in_order_of(X, exposure, "exposure"), self._offsets(X, offset, n), n)

    def predict(
        self, X: Samples, exposure: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> Floats:
        """The expected count of each sample. ``exposure`` is a scalar or an array; default 1."""
        (index,) = self._link_inputs(X)
        return self._exposures(X, exposure, offset, len(index)) * self.link_(index)

    def predict_interval(
        self,
        X: Samples,
        level: float = 0.9,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """Prediction intervals that cover each count with about probability ``level``, or more.

        They come from the held-out errors of the fit, and so follow the counts' own dispersion.
        If the training counts were whole numbers, so are the bounds.

        Parameters
        ----------
        X, exposure, offset : as for `predict`
        level : float, default=0.9

        Returns
        -------
        array of shape (n, 2)

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((2000, 20))
        >>> model = fastsim.SparseSIMPoisson().fit(X, rng.poisson(9 * np.exp(X[:, 0] / 2)))
        >>> model.predict_interval(np.zeros((1, 20)))
        array([[ 5., 14.]])
        """
        level, expected = check_number("level", level, 0, 1), self.predict(X, exposure, offset)
        rows = RowStats(*self._evidence_of("rows"))
        counts, exposures = self._evidence_of("outcomes")
        held_out = exposures * self.link_(rows.index_values)
        bounds = count_bounds(held_out, counts, rows.weights / exposures, expected, level)
        return bounds.round() if self._is_whole else bounds

    def score(
        self,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share of Poisson deviance explained, relative to a constant rate."""
        y, sample_weight = in_order_of(X, y, "y"), in_order_of(X, sample_weight, "sample_weight")
        rates = self.predict(X, 1.0, 0.0)
        exposures = self._exposures(X, exposure, offset, len(rates))
        observed = as_counts(y, len(rates)) / exposures
        weights = as_weights(sample_weight, len(rates)) * exposures
        if not np.ptp(observed[weights > 0]):  # There is nothing to explain.
            return 0.0
        return float(d2_tweedie_score(observed, rates, sample_weight=weights, power=1))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


class SparseSIMPoisson(WithColumnOptions, CountModel):
    """A model of counts whose rate is a positive function of a sparse index ⟨x, β⟩.

    The link is exponential until the data show otherwise. Tests and intervals hold for counts that
    vary more or less than Poisson's, and so for costs and rates too.

    Parameters
    ----------
    link : "linear", optional
        A plain Poisson model: ``X @ coef_ + intercept_`` is the log rate.
    design, max_features, always_keep, feature_groups, positive, missing, standardize
        As in `SparseSIM`.
    cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    link_ : callable
        Maps an index to the expected count for one unit of exposure.
    coef_, support_, inclusion_, pvalues_, signal_pvalue_, effects_, path_
        As in `SparseSIM`. The effects are on the logarithm of the rate.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 1000))
    >>> model = fastsim.SparseSIMPoisson().fit(X, rng.poisson(np.exp(1 + X[:, 3] / 2 - X[:, 7])))
    >>> model.support_, model.effects_[model.support_].round(1)
    (array([3, 7]), array([ 0.5, -1. ]))
    """


class LowRankSIMPoisson(OnMatrices, CountModel):
    """A model of counts whose rate is a positive function of ⟨X, β⟩, for a β of low rank.

    For a neuron's spikes, β is its receptive field, as over bands and lags.

    Parameters
    ----------
    design, rank, symmetric
        As in `LowRankSIM`.
    missing, standardize, cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    link_ : callable
        As in `SparseSIMPoisson`.
    coef_, rank_, left_factors_, singular_values_, right_factors_, symmetric_, path_
        As in `LowRankSIM`.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((2000, 8, 6))
    >>> spikes = rng.poisson(np.logaddexp(0, X[:, :2, :3].sum(axis=(1, 2))))
    >>> fastsim.LowRankSIMPoisson().fit(X, spikes).rank_
    1
    """

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        rank: int | None = None,
        symmetric: bool | str = "auto",
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.rank = rank
        self.design, self.symmetric, self.missing = design, symmetric, missing
        self.standardize, self.cv, self.n_threads = standardize, cv, n_threads
        self.random_state, self.verbose = random_state, verbose
