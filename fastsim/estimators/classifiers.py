"""The estimators for classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._fit import Binomial, Model
from .._link.links import OddsLink
from .._link.softmax import SoftmaxLink
from .._support.checks import as_labels, as_weights
from .._support.types import DesignLike, Floats, Labels, Samples, Seed, Splits
from .._tables.ids import in_order_of
from .base import SingleIndexModel
from .low_rank import OnMatrices
from .options import ColumnChoice, ColumnLabels
from .rows import Rows, Target
from .sparse import OnVectors

_NO_OFFSET = "An offset is of the log odds of two classes. With more, drop it."


class Classifier(ClassifierMixin, SingleIndexModel):
    """P(y is the second class) = f(⟨x, β⟩), with f increasing; or a softmax of class indexes."""

    link_: OddsLink | SoftmaxLink
    _likelihood = Binomial
    _scale_of_effects = "log odds"

    def _target(self, y: ArrayLike, rows: Rows) -> Target:
        weights = rows.weights
        labels = as_labels(y, len(weights))
        check_classification_targets(labels)
        classes = np.unique(labels[weights > 0])
        if len(classes) < 2:
            raise ValueError(
                f"y has only one class ({classes.tolist()[0]!r}) among the rows with any weight. "
                "A classifier needs rows of two classes."
            )
        numbers = classes.searchsorted(labels).clip(max=len(classes) - 1)
        learnt: dict[str, object] = {"classes_": classes}
        each = weights if rows.copies is None else weights / np.maximum(rows.copies, 1)
        if self.class_weight is not None or each[weights > 0].min() < each.max():
            # Weights that depend on y would invalidate the tests. They only shift the log odds.
            totals = np.bincount(numbers, weights).astype(np.float64)
            usual = np.bincount(numbers, weights / totals[numbers] * each)
            learnt["_shifts"] = np.log(usual) + np.log(self._factors(classes, totals))
            weights = as_weights(weights / usual[numbers], len(weights))
        if rows.offsets is None:
            return Target(numbers * 1.0, weights, learnt)
        if len(classes) > 2:
            raise ValueError(_NO_OFFSET)
        return Target(np.column_stack((numbers, rows.offsets)), weights, learnt)

    def _factors(self, classes: Labels, totals: Floats) -> Floats:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            factors = 1 / totals
        else:
            factors = compute_class_weight(self.class_weight, classes=classes, y=classes)
        if not (np.isfinite(factors) & (factors > 0)).all():
            raise ValueError(f"class_weight must be positive for every class; got {factors}.")
        return factors

    def _adopt(self, shape: tuple[int, ...], model: Model, learnt: dict[str, object]) -> None:
        """Weighting each class by c adds log c to its logit (Prentice and Pyke, 1979)."""
        super()._adopt(shape, model, learnt)
        if (shifts := self.__dict__.pop("_shifts", None)) is not None:
            self.link_ = self.link_.shifted(shifts)
        if vars(self).get("_is_linear") and isinstance(self.link_, SoftmaxLink):
            mix, self.link_ = self.link_.as_line()
            self.coef_ = mix.T @ self.coef_
        elif vars(self).get("_is_linear"):  # As scikit-learn shapes it.
            self.coef_ = self.coef_[None]

    def _intercept(self) -> Floats:
        if isinstance(self.link_, SoftmaxLink):
            return self.link_.intercepts.copy()
        return np.array([super()._intercept()])

    def _has_one_index(self, y: Floats) -> bool:
        return y.ndim == 2 or bool(y.max() < 2)

    def _set_directions(self, shape: tuple[int, ...], model: Model) -> None:
        """With more than two classes, store a one-against-rest classifier for each."""
        if not model.by_class:
            return super()._set_directions(shape, model)
        named = {name: value for name, value in vars(self).items() if name.endswith("_in_")}
        named |= {name: vars(self).get(name) for name in ("_is_linear", "_means")}
        parts = []
        for own in model.by_class:
            parts.append(part := self._blank_twin())
            part._adopt(shape, own, named | {"classes_": np.array([False, True])})
        self._by_class = parts
        self.coef_ = np.array([part._direction for part in parts])
        return self._describe_parts(parts)

    def _blank_twin(self) -> "Classifier":
        twin = object.__new__(type(self))
        twin.__dict__.update(self.get_params(deep=False))
        return twin

    def _make_compact(self) -> None:
        super()._make_compact()
        for part in vars(self).get("_by_class", ()):
            part._make_compact()

    def decision_function(self, X: Samples, offset: ArrayLike | None = None) -> Floats:
        """The log odds of ``classes_[1]``; or for more than two classes, a logit for each."""
        indexes = self._link_inputs(X)
        if isinstance(self.link_, SoftmaxLink):
            if offset is not None:
                raise ValueError(_NO_OFFSET)
            return self.link_.logits(indexes.T)
        return self.link_.log_odds(indexes[0]) + self._offsets(X, offset, len(indexes.T))

    def predict_proba(self, X: Samples, offset: ArrayLike | None = None) -> Floats:
        """The probabilities of the ``classes_``, with a row for each sample."""
        if (logits := self.decision_function(X, offset)).ndim == 2:
            return special.softmax(logits, axis=1)
        return special.expit(np.outer(logits, [-1, 1]))

    def predict_log_proba(self, X: Samples, offset: ArrayLike | None = None) -> Floats:
        """The logarithm of `predict_proba`."""
        if (logits := self.decision_function(X, offset)).ndim == 2:
            return special.log_softmax(logits, axis=1)
        return special.log_expit(np.outer(logits, [-1, 1]))

    def predict(self, X: Samples, offset: ArrayLike | None = None) -> Labels:
        """The likeliest class of each sample."""
        logits = self.decision_function(X, offset)
        return self.classes_[logits.argmax(axis=1) if logits.ndim == 2 else (logits > 0) * 1]

    def score(
        self,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """The accuracy: the share of samples whose class is predicted correctly."""
        y, sample_weight = in_order_of(X, y, "y"), in_order_of(X, sample_weight, "sample_weight")
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))


class SparseSIMClassifier(OnVectors, Classifier):
    """A classifier whose odds increase with a sparse index ⟨x, β⟩.

    The link is learnt where the data show that it is not the logistic one. With more than two
    classes, each has an index for its odds against the rest, and a softmax combines them.

    Parameters
    ----------
    design : design or frozen scipy.stats law, optional
        The law of a row of X. With one, the fit starts from the paper's Stein moment.
    link : "linear", optional
        A plain logistic or multinomial model, with ``coef_`` and ``intercept_`` as in scikit-learn.
    class_weight : dict or "balanced", optional
        A factor on the weight of each class. Probabilities are then those of the reweighted rows.
    max_features, always_keep, feature_groups, positive, missing, standardize
        As in `SparseSIM`.
    cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    classes_ : array
    link_ : callable
        Maps an index to the probability of ``classes_[1]``; or the indexes of more than two
        classes to all their probabilities.
    coef_, support_, inclusion_, pvalues_, signal_pvalue_, effects_, path_
        As in `SparseSIM`. The effects are in log odds. With more than two classes, ``coef_`` and
        the p-values, probabilities and intervals have a row for each, and ``support_`` has the
        columns that any of them uses.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((300, 1000))
    >>> labels = np.where(X[:, 3] - X[:, 7] > 0, "case", "control")
    >>> model = fastsim.SparseSIMClassifier().fit(X, labels)
    >>> model.select(fdr=0.05), round(model.score(X, labels), 1)
    (array([3, 7]), 1.0)
    """

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        link: str | None = None,
        max_features: int | None = None,
        class_weight: Mapping[Any, float] | str | None = None,
        always_keep: ColumnChoice | None = None,
        feature_groups: ColumnLabels | None = None,
        positive: ColumnChoice = False,
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.design, self.class_weight, self.always_keep = design, class_weight, always_keep
        self.link, self.max_features = link, max_features
        self.feature_groups, self.positive, self.missing = feature_groups, positive, missing
        self.standardize, self.cv, self.n_threads = standardize, cv, n_threads
        self.random_state, self.verbose = random_state, verbose


class LowRankSIMClassifier(OnMatrices, Classifier):
    """A classifier whose odds increase with an index ⟨X, β⟩, for a β of low rank.

    Parameters
    ----------
    design, rank, symmetric
        As in `LowRankSIM`.
    class_weight
        As in `SparseSIMClassifier`.
    missing, standardize, cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    classes_, link_
        As in `SparseSIMClassifier`.
    coef_, rank_, left_factors_, singular_values_, right_factors_, symmetric_, path_
        As in `LowRankSIM`. With more than two classes, each has an entry for each class.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((600, 8, 6))
    >>> fastsim.LowRankSIMClassifier().fit(X, X[:, :2, :3].sum(axis=(1, 2)) > 0).rank_
    1
    """

    def __init__(
        self,
        design: DesignLike | None = None,
        *,
        rank: int | None = None,
        symmetric: bool | str = "auto",
        class_weight: Mapping[Any, float] | str | None = None,
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.rank = rank
        self.design, self.symmetric, self.class_weight = design, symmetric, class_weight
        self.missing, self.standardize, self.cv = missing, standardize, cv
        self.n_threads, self.random_state, self.verbose = n_threads, random_state, verbose
