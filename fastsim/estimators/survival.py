"""The estimator for survival times."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._fit import Cox
from .._link.links import HazardLink
from .._support.checks import as_finite_array, as_weights
from .._support.outcomes import as_strata, as_survival
from .._support.types import Floats, Ints, Labels, Samples
from .._tables.ids import in_order_of
from ..kernels.concordance import concordance
from .base import Fitted, SingleIndexModel
from .rows import Rows, RowWords, Target
from .sparse import WithColumnOptions


@dataclass(frozen=True, eq=False)
class _Curve:
    """A step function that is one before its first time."""

    x: Floats
    y: Floats

    def __call__(self, times: ArrayLike) -> Floats:
        return np.append(1, self.y)[self.x.searchsorted(as_finite_array("times", times), "right")]


class SparseSIMSurvival(WithColumnOptions, SingleIndexModel):
    """Proportional hazards h(t) exp f(⟨x, β⟩), with β sparse and f increasing.

    The link is a line, as in Cox's model, until the data show otherwise.

    Parameters
    ----------
    link : "linear", optional
        A plain Cox model: ``X @ coef_ + intercept_`` is the log hazard ratio.
    design, max_features, always_keep, feature_groups, positive, missing, standardize
        As in `SparseSIM`.
    cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    link_ : callable
        Maps an index to the risk: the logarithm of the hazard over the baseline's.
    coef_, support_, inclusion_, pvalues_, signal_pvalue_, effects_, path_
        As in `SparseSIM`. The effects are log hazard ratios.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 1000))
    >>> death, leaving = rng.exponential(np.exp(X[:, 7] - X[:, 3])), rng.exponential(2, 500)
    >>> y = np.rec.fromarrays([death < leaving, np.minimum(death, leaving)], names="event, time")
    >>> model = fastsim.SparseSIMSurvival().fit(X, y)
    >>> model.select(), round(model.score(X, y), 1)
    (array([3, 7]), 0.8)
    """

    link_: HazardLink
    _likelihood = Cox
    _scale_of_effects = "log hazard"
    _takes: ClassVar[tuple[str, ...]] = ("strata",)
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"strata": True, "entry": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"strata": True}

    def fit(
        self: Fitted,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        freq_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Fitted:
        """Find the direction, the link and the baseline hazard.

        Parameters
        ----------
        X, sample_weight, groups, freq_weight, offset
            As in `SparseSIM.fit`.
        y : structured array of shape (n,), or a frame or an array of shape (n, 2)
            Whether each row had its event, and the time of that or of its censoring.
        strata : array of shape (n,), optional
            Labels. Each stratum has a baseline hazard of its own.
        entry : array of shape (n,), optional
            When each row came under observation. It is at risk from then on, that time included.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> rng = np.random.default_rng(0)
        >>> X, site = rng.standard_normal((300, 10)), rng.integers(1, 4, 300)
        >>> y = np.column_stack([np.ones(300), rng.exponential(site * np.exp(X[:, 0]))])
        >>> fastsim.SparseSIMSurvival().fit(X, y, strata=site).select()
        array([0])
        """
        words = RowWords(sample_weight, groups, freq_weight, None, strata, offset, entry)
        return self._fit(X, y, words)

    def _target(self, y: ArrayLike, rows: Rows) -> Target:
        events, times = as_survival(y, len(rows.weights))
        if not events[rows.weights > 0].any():
            raise ValueError(
                "y has no events among the rows with any weight: every time is censored. The "
                "event column must be true, or one, where the event was seen."
            )
        zeros = np.zeros(len(times))
        numbers, labels = rows.strata or (zeros, None)
        entries, offsets = (zeros if own is None else own for own in (rows.entries, rows.offsets))
        if (is_late := entries > times).any():
            row = is_late.argmax()
            raise ValueError(
                f"entry is {entries[row]:g} at row {row}, after that row's time of {times[row]:g}. "
                "Measure both from one origin, or drop the row."
            )
        outcomes = np.column_stack((events, times, numbers, entries, offsets)).astype(np.float64)
        return Target(outcomes, rows.weights, {"_strata": labels})

    def _intercept(self) -> float:
        return self.link_(np.zeros(1)).item()

    def predict(self, X: Samples, offset: ArrayLike | None = None) -> Floats:
        """The risk of each sample: the logarithm of its hazard over the baseline's."""
        (index,) = self._link_inputs(X)
        return self.link_(index) + self._offsets(X, offset, len(index))

    def predict_survival_function(
        self,
        X: Samples,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Labels:
        """Each sample's `predict_survival` as a function of time, as scikit-survival has it.

        Parameters
        ----------
        X, strata, offset : as for `predict_survival`
        return_array : bool, default=False
            Give their values at the ``unique_times_`` instead.

        Returns
        -------
        array of n functions
            Each also has its times as ``x``, and its values there as ``y``.

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((3000, 5))
        >>> y = np.column_stack([np.ones(3000), rng.exponential(np.exp(-X[:, 0]))])
        >>> (curve,) = fastsim.SparseSIMSurvival().fit(X, y).predict_survival_function([[0] * 5])
        >>> curve([0, 1]).round(1)
        array([1. , 0.4])
        """
        times = self.unique_times_
        values = self.predict_survival(X, times, strata=strata, offset=offset)
        return values if return_array else np.array([_Curve(times, own) for own in values], object)

    @property
    def unique_times_(self) -> Floats:
        """The distinct event times in the training data."""
        check_is_fitted(self)
        return np.unique(self.link_.times)

    def predict_survival(
        self,
        X: Samples,
        times: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """The probability that each sample has had no event by each time.

        It falls only at the times of the events that were seen, and so stays level after the last.

        Parameters
        ----------
        X, offset : as for `predict`
        times : array of shape (m,)
        strata : a label, or an array of shape (n,)
            If the model was fitted with strata.

        Returns
        -------
        array of shape (n, m)

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((3000, 5))
        >>> y = np.column_stack([np.ones(3000), rng.exponential(np.exp(-X[:, 0]))])
        >>> model = fastsim.SparseSIMSurvival().fit(X, y)
        >>> model.predict_survival(np.zeros((1, 5)), [0, 1]).round(1)
        array([[1. , 0.4]])
        """
        times = np.atleast_1d(as_finite_array("times", times))
        if times.ndim != 1:
            raise ValueError(f"times must be a 1d array; got shape {times.shape}.")
        risks = self.predict(X, offset)
        strata = in_order_of(X, strata, "strata")
        numbers, places = np.unique(self._numbers_of(strata, len(risks)), return_inverse=True)
        baselines = np.array([self.link_.baseline(number, times) for number in numbers])
        with np.errstate(over="ignore"):
            return np.exp(-baselines[places] * np.nan_to_num(np.exp(risks))[:, None])

    def _numbers_of(self, strata: ArrayLike | None, n: int) -> Ints:
        if (strata is None) != (self._strata is None):
            cure = "Drop them" if self._strata is None else "Pass each sample's as strata="
            fitted = "no strata" if self._strata is None else "strata"
            raise ValueError(f"The model was fitted with {fitted}. {cure}.")
        if strata is None:
            return np.zeros(n, np.intp)
        numbers, labels = as_strata(strata, n)
        known = {label: number for number, label in enumerate(self._strata)}
        found = np.array([known.get(label, -1) for label in labels])[numbers]
        if found[row := found.argmin()] < 0:
            raise ValueError(
                f"strata has the label {labels[numbers[row]]!r} at row {row}, which the fit did "
                "not see. It has no baseline hazard."
            )
        return found

    def score(
        self,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance, over the pairs within each of the ``strata``.

        It is the share of the pairs in which the row that had its event first has the higher risk.
        Equal risks count as a half.
        """
        risks = self.predict(X, offset)
        y, sample_weight = in_order_of(X, y, "y"), in_order_of(X, sample_weight, "sample_weight")
        n, strata = len(risks), in_order_of(X, strata, "strata")
        events, times = as_survival(y, n)
        numbers = np.zeros(n, np.intp) if strata is None else as_strata(strata, n)[0]
        _, ranks = np.unique(risks, return_inverse=True)
        order = np.lexsort((events, -times, numbers))
        weights = as_weights(sample_weight, n)
        share = concordance(
            numbers[order], times[order], events[order], ranks[order], weights[order]
        )
        if np.isnan(share):
            raise ValueError(
                "No two rows of y can be ranked: it needs an event before another time."
            )
        return share

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
