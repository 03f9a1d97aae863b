"""The estimators for two classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._fit import Binomial, FitConfig
from .._fit.inputs import Structure
from .._link.links import OddsLink
from .._start.problem import Tuning
from .._support.checks import as_labels, as_weights
from .._support.types import DesignLike, Floats, Labels, Mask, Samples, Seed, Splits
from ..designs import Design
from .base import SingleIndexModel
from .low_rank import OnMatrices
from .options import ColumnChoice, ColumnLabels
from .sparse import OnVectors


class Classifier(ClassifierMixin, SingleIndexModel):
    """P(y is the second class) = f(⟨x, β⟩), with f rising."""

    link_: OddsLink

    def _settings(self, structure: Structure, design: Design | None) -> FitConfig:
        if design is not None and not self.standardize:
            raise ValueError("standardize=False cannot be used with a design. Drop one of them.")
        tuning = Tuning(standardize=bool(self.standardize))
        return FitConfig(structure, design, tuning, "auto", Binomial)

    def _target(
        self, y: ArrayLike, sample_weight: ArrayLike | None, n: int
    ) -> tuple[Floats, Floats, dict[str, object]]:
        labels, weights = as_labels(y, n), as_weights(sample_weight, n)
        check_classification_targets(labels)
        classes = np.unique(labels[weights > 0])
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported, and y has {len(classes)} classes. Wrap "
                "the estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        if len(classes) < 2:
            raise ValueError(
                f"y has only one class ({classes.tolist()[0]!r}) among the rows with any weight. "
                "A classifier needs rows of two classes."
            )
        second = labels == classes[1]
        if self.class_weight is not None:
            weights = as_weights(weights * self._factors(classes, second, weights), n)
        return second * 1.0, weights, {"classes_": classes}

    def _factors(self, classes: Labels, second: Mask, weights: Floats) -> Floats:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            factors = 1 / np.bincount(second, weights)
        else:
            factors = compute_class_weight(self.class_weight, classes=classes, y=classes)
        if not (np.isfinite(factors) & (factors > 0)).all():
            raise ValueError(f"class_weight must be positive for both classes; got {factors}.")
        return factors[second.astype(np.intp)]

    def decision_function(self, X: Samples) -> Floats:
        """The log odds of ``classes_[1]``, for each sample."""
        index = self._index(X)
        return self.link_.log_odds(index)

    def predict_proba(self, X: Samples) -> Floats:
        """The probabilities of the two ``classes_``, as an array of shape (n, 2)."""
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Samples) -> Floats:
        """The logarithm of `predict_proba`."""
        return special.log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Samples) -> Labels:
        """The likelier class of each sample."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class SparseSIMClassifier(OnVectors, Classifier):
    """Two classes, whose odds rise with a sparse index ⟨x, β⟩.

    The link is learnt where the data shows that it is not the logistic one.

    Parameters
    ----------
    design : design or frozen scipy.stats law, optional
        The law of a row of X. With one, the fit starts from the paper's Stein moment.
    class_weight : dict or "balanced", optional
        A factor on the weight of each class. Probabilities are then those of the reweighted rows.
    always_keep, feature_groups, positive, missing, standardize
        As in `SparseSIM`.
    cv, n_threads, random_state, verbose
        As in `SparseSIM`.

    Attributes
    ----------
    classes_ : array of shape (2,)
    link_ : callable
        Maps an index to the probability of ``classes_[1]``.
    coef_, support_, inclusion_, pvalues_, signal_pvalue_, effects_, path_
        As in `SparseSIM`. The effects are in log odds.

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
        self.feature_groups, self.positive, self.missing = feature_groups, positive, missing
        self.standardize, self.cv, self.n_threads = standardize, cv, n_threads
        self.random_state, self.verbose = random_state, verbose


class LowRankSIMClassifier(OnMatrices, Classifier):
    """Two classes, whose odds rise with an index ⟨X, β⟩ for a β of low rank.

    Parameters
    ----------
    design, symmetric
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
        As in `LowRankSIM`.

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
        symmetric: bool | str = "auto",
        class_weight: Mapping[Any, float] | str | None = None,
        missing: str = "error",
        standardize: bool = True,
        cv: Splits = 5,
        n_threads: int | None = None,
        random_state: Seed = 0,
        verbose: bool | str = "auto",
    ) -> None:
        self.design, self.symmetric, self.class_weight = design, symmetric, class_weight
        self.missing, self.standardize, self.cv = missing, standardize, cv
        self.n_threads, self.random_state, self.verbose = n_threads, random_state, verbose
