"""The base class of all the estimators."""

import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GroupKFold
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._claims.compact import compact, spread_out
from .._claims.probabilities import with_probabilities
from .._claims.stored import from_second_format
from .._data import Data, as_data
from .._data.base import GATHER_COST
from .._data.folds import Folds, count_folds
from .._data.frames import check_names, text_names
from .._data.missing import column_means, filled
from .._fit import N_STAGES, Binomial, FitConfig, Inputs, Model, fit_classes, fit_model
from .._fit.inputs import Structure
from .._fit.likelihoods.base import Likelihood
from .._link.levelling import levels_off_much
from .._link.links import on_scale_of_effects
from .._link.stored import pack_link, unpack_link
from .._paper.problem import Tuning
from .._support.checks import (
    as_groups,
    check_choice,
    check_count,
    is_auto,
    masked_as_missing,
    may_be_counts,
    name_some,
)
from .._support.formats import FORMAT_VERSION, check_format
from .._support.outcomes import as_offsets
from .._support.parallel import threads
from .._support.progress import progress_bar
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Labels, Samples
from .._tables import TableView
from .._tables.ids import in_order_of, warn_of_missing_codes
from .._tables.variants import N_COPIES, Match, Variants, match
from ..designs import Design, as_design
from ..exceptions import DataWarning, NoSignalWarning
from .export import export
from .rows import Rows, RowWords, Target, warn_of_dropped

Fitted = TypeVar("Fitted", bound="SingleIndexModel")

# Attributes that a refit must not inherit.
_OF_SOME_FITS = (
    "_by_class",
    "_candidates",
    "_outputs",
    "_response_name",
    "_sparse_coef",
    "_window",
    "signal_pvalue_",
)


@cache
def parameter_defaults(init: Callable[..., None]) -> dict[str, Any]:
    _, *parameters = inspect.signature(init).parameters.values()
    named = {each.name: each.default for each in parameters if each.kind != each.VAR_KEYWORD}
    return dict(sorted(named.items()))


# The text is constant, so that Python shows the warning only once.
_LEVELLED = (
    "Some samples lie far beyond the rows that were fitted. The link levels off there, so their "
    "predictions do not continue its trend. Fit rows like them, or extrapolate from transform(X)."
)


class SingleIndexModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The base estimator. One mixin sets the structure of X and β, and another the type of y."""

    _ndim: ClassVar[int]
    _likelihood: ClassVar[type[Likelihood]]
    _scale_of_effects: ClassVar[str] = "y"
    _takes: ClassVar[tuple[str, ...]] = ()  # Which of exposure and strata.
    _finds_even_links: ClassVar[bool] = False

    # Tells SelectFromModel that coef_ has exact zeros, so that it does not cut at their mean.
    penalty = "l1"
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True, "offset": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"offset": True}

    def _structure(self, shape: tuple[int, ...]) -> Structure:
        """The structure of β, sparse or low-rank, for samples of this shape."""
        raise NotImplementedError

    def _settings(self, structure: Structure, design: Design | None) -> FitConfig:
        if design is not None and not self.standardize:
            raise ValueError("standardize=False cannot be used with a design. Drop one of them.")
        tuning = Tuning(standardize=bool(self.standardize))
        return FitConfig(structure, design, tuning, "auto", self._likelihood)

    def _with_constraints(self, config: FitConfig, X: Samples, shape: tuple[int, int]) -> FitConfig:
        return config

    def _target(self, y: ArrayLike, rows: Rows) -> Target:
        raise NotImplementedError

    def _has_one_index(self, y: Floats) -> bool:
        return True

    def _fit_model(self, inputs: Inputs, config: FitConfig) -> Model:
        fit = fit_model if self._has_one_index(inputs.y) else fit_classes
        return fit(inputs, config)

    def _describe(self, coef: Floats, model: Model) -> Floats:
        """Set the attributes that describe the direction, and return it as ``coef_``."""
        raise NotImplementedError

    def _describe_parts(self, parts: Sequence["SingleIndexModel"]) -> None:
        """Set those attributes from the models of the separate classes or outputs."""
        raise NotImplementedError

    @property
    def _part_labels(self) -> Labels:
        return self.__dict__.get("_outputs", self.__dict__.get("classes_"))  # type: ignore[return-value]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in scikit-learn, but faster: a clone's two calls would add 10% to a small fit."""
        if deep:
            return super().get_params()
        return {name: getattr(self, name) for name in parameter_defaults(type(self).__init__)}

    def fit(
        self: Fitted,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        freq_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Fitted:
        """Find the direction and the link.

        Parameters
        ----------
        X : array, memory map, data frame, sparse matrix, or Dask, h5py or Zarr array
            The samples, or a view from `open_plink` or `join_columns`.
            They are never copied or changed.
        y : array of shape (n,)
            The response, in any units; or for a classifier, any labels. A regressor also takes
            several outputs, of shape (n, outputs), and fits each by itself.
        sample_weight : array of shape (n,), optional
            Relative weights. Zero drops a row.
        groups : array of shape (n,), optional
            Labels of rows that are not independent. A group is held out whole. With fewer groups
            than an integer ``cv``, each is a fold.
        freq_weight : array of shape (n,), optional
            How many rows each stands for, as if it were repeated. Unlike ``sample_weight``, these
            whole numbers add to the sample size. Zero drops a row.
        offset : array of shape (n,), optional
            A known part of each prediction: of y, or of the log odds, log rate or log hazard.

        Returns
        -------
        self

        Examples
        --------
        >>> import fastsim
        >>> exposed, ill, counts = [[0], [0], [1], [1]], [0, 1, 0, 1], [90, 10, 30, 70]
        >>> fastsim.SparseSIMClassifier().fit(exposed, ill, freq_weight=counts).classes_
        array([0, 1])
        """
        return self._fit(X, y, RowWords(sample_weight, groups, freq_weight, offset=offset))

    def _fit(self: Fitted, X: Samples, y: ArrayLike, words: RowWords) -> Fitted:
        data = as_data(X, self._ndim)
        fitted = self._twin()  # A failure, or Ctrl-C, leaves this one as it was.
        fitted._name_columns(X)
        y, words = in_order_of(X, y, "y"), words.in_order_of(X)
        warn_of_missing_codes(X, y, self._likelihood is Binomial)
        config = self._config(X, data)
        rows = words.checked(data.shape[0], config)
        y, weights, learnt = self._target(y, rows)
        with threads(self.n_threads), progress_bar(self.verbose, N_STAGES):
            data, means = self._complete(data, weights)
            model = self._fit_model(self._inputs(data, y, weights, rows), config)
        fitted._adopt(data.sample_shape, model, learnt | means | self._kind_of_fit(config, rows))
        self.__dict__ = fitted.__dict__
        for message, category in self._warnings(model):
            warnings.warn(message, category, stacklevel=3)
        if model.report.chosen == "mean":
            message = self._no_signal(model, words.sample_weight)
            warnings.warn(f"Found no signal {message}", NoSignalWarning, stacklevel=3)
        return self

    @staticmethod
    def _kind_of_fit(config: FitConfig, rows: Rows) -> dict[str, object]:
        return {"_is_linear": config.is_linear, "_has_offset": rows.offsets is not None}

    def _twin(self: Fitted) -> Fitted:
        """A shallow copy of the estimator."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _config(self, X: Samples, data: Data) -> FitConfig:
        check_choice("standardize", self.standardize, (True, False))
        check_choice("missing", self.missing, ("error", "mean"))
        if not (isinstance(self.verbose, int) and self.verbose >= 0):
            check_choice("verbose", self.verbose, ("auto", True, False))
        if self.n_threads is not None and self.n_threads != -1:
            check_count("n_threads", self.n_threads)
        design = None if self.design is None else as_design(self.design)
        config = self._settings(self._structure(data.sample_shape), design)
        return self._with_constraints(config, X, data.shape)

    def _complete(self, data: Data, weights: Floats) -> tuple[Data, dict[str, object]]:
        """X with its missing values imputed, and the column means used."""
        means, has_gaps = self._column_means(data, weights)
        return filled(data, means) if has_gaps and means is not None else data, {"_means": means}

    def _column_means(self, data: Data, weights: Floats) -> tuple[Floats | None, bool]:
        """The column means, if ``missing="mean"``, and whether X has missing values."""
        if self.missing == "error":
            return None, False
        means, empty, has_gaps = column_means(data, weights)
        if empty.any():
            message = f"Left out the columns that are all missing: {name_some(empty.nonzero()[0])}."
            warnings.warn(message, DataWarning, stacklevel=5)
        return means, has_gaps

    def _inputs(
        self,
        data: Data,
        y: Floats,
        weights: Floats,
        rows: Rows,
    ) -> Inputs:
        groups, copies = rows.groups, rows.copies
        if np.ma.isMaskedArray(groups):
            groups = masked_as_missing(groups)
        codes = None if groups is None else as_groups(groups, len(y))
        if copies is not None and (copies[weights > 0] == 1).all():
            copies = None
        count, splits = count_folds(self.cv, weights, codes, copies), None
        if count is None or groups is not None:
            splitter = self.cv if count is None else GroupKFold(count)
            splits = Folds.split(splitter, y if y.ndim == 1 else y[:, 0], weights, groups)
        deal = partial(Folds.dealt, count or 0, self.random_state)
        link = getattr(self, "link", None)
        is_even = link == "even"
        link = link if callable(link) else None
        numbers = np.arange(len(y))
        inputs = Inputs(data, numbers, y, weights, link, codes, splits, deal, copies, even=is_even)
        return inputs if weights.all() else inputs.under(weights)

    def _name_columns(self, X: Samples) -> None:
        for name in "feature_names_in_", "_variants_in_":
            self.__dict__.pop(name, None)
        # An array has no names, and looking for them would slow a small fit.
        if type(X) is not np.ndarray and not isinstance(X, TableView):
            check_names(X)
            validate_data(self, X, skip_check_array=True)
            if (names := text_names(X)) is not None:  # scikit-learn misses those of some frames.
                self.feature_names_in_ = np.array(names, object)
            return
        self.n_features_in_ = X.shape[1]
        if isinstance(X, TableView) and X._variants is not None:
            self.feature_names_in_ = np.asarray(X.columns)
            if X.sample_ids is not None:
                self._variants_in_ = X._variants._asdict()

    def _share_names(self, named: "SingleIndexModel") -> None:
        """Take another's names of the columns, with no copy."""
        names = {name: value for name, value in vars(named).items() if name.endswith("_in_")}
        if "link_" in vars(self):
            for model in self, *self.__dict__.get("_by_class", ()):
                model.__dict__.update(names)

    def _forget(self) -> None:
        for name in _OF_SOME_FITS:
            self.__dict__.pop(name, None)

    def _adopt(self, shape: tuple[int, ...], model: Model, learnt: dict[str, object]) -> None:
        """Set the fitted attributes from a finished fit."""
        self._forget()
        self.__dict__.update(learnt)
        self._set_directions(shape, model)
        self.link_, self.path_ = model.link, Bunch(**model.report.as_path())
        self._evidence = model.stats.packed() if model.stats else {}
        if model.stats and model.stats.claims and model.stats.claims.candidates:
            self._candidates = model.stats.claims.candidates
        self._held_out_r2 = model.held_out_r2
        if model.signal_pvalue is not None:
            self.signal_pvalue_ = model.signal_pvalue

    def _set_directions(self, shape: tuple[int, ...], model: Model) -> None:
        self.coef_ = self._describe(model.on_all(math.prod(shape)).reshape(shape), model)

    def _warnings(self, model: Model) -> list[tuple[str, type[Warning]]]:
        found: list[tuple[str, type[Warning]]] = [
            (message, DataWarning) for message in model.diagnostics
        ]
        found += [(message, ConvergenceWarning) for message in dict.fromkeys(model.unconverged)]
        if outliers := model.report.outliers:
            message = (
                f"Left out {len(outliers)} of the rows ({name_some(outliers)}): they lie far from "
                "the rest in y or in X, and the fit does not explain them. Check them for "
                "errors."
            )
            found.append((message, DataWarning))
        return found

    def _no_signal(self, model: Model, sample_weight: ArrayLike | None) -> str:
        """The rest of the no-signal warning: likely causes and advice."""
        cause = "y may be noise, the link may be even, or the rows too few"
        if not all(is_auto(getattr(self, name, "auto")) for name in ("n_steps", "threshold")):
            cause += "; or n_steps is too small, or threshold too large"
        is_varied = model.report.trace.method != "none"
        cause = cause if is_varied else "y is constant"
        message = f"({cause}). coef_ is zero, and the model predicts the mean."
        if self._finds_even_links and self.link is None and model.signal_pvalue and is_varied:
            message += ' If the link may be even, link="even" searches for it in full.'
        if may_be_counts(sample_weight):
            message += (
                " sample_weight is only relative: if a row stands for many, pass the counts as "
                "freq_weight."
            )
        return message

    def _find_probabilities(self) -> None:
        """Run the sampler, if it has not been. Two threads may both do so, to the same result."""
        if (candidates := self.__dict__.get("_candidates")) is not None:
            with threads(1):
                self._evidence = with_probabilities(self._evidence, candidates)
            self.__dict__.pop("_candidates", None)

    def _limit_moments(self, n_bytes: float) -> None:
        """Run the sampler now, if the moments stored for it exceed ``n_bytes``."""
        for model in self.__dict__.get("_by_class", [self]):
            candidates = model.__dict__.get("_candidates")
            if candidates is not None and candidates.n_bytes > n_bytes:
                model._find_probabilities()

    def _make_compact(self) -> None:
        """Keep only the nonzeros of ``coef_``, and nothing else for each column."""
        flat = self.coef_.ravel()
        if not flat.any():  # It will select nothing.
            self.__dict__.pop("_candidates", None)
        self._find_probabilities()
        if 2 * len(numbers := nonzeros(flat)) < len(flat):
            self._sparse_coef = numbers, flat[numbers], self.__dict__.pop("coef_").shape
        self._evidence = compact(self._evidence)

    def _place_in(self, p: int, columns: Ints, kept: Ints) -> None:
        """Renumber a model fitted on ``columns`` to the positions of an X with p columns.

        Inference results are stored for those columns alone, and expanded when read.
        """
        coef = self.coef_
        *classes, places = coef.nonzero()
        shape = *coef.shape[:-1], p
        numbers = np.ravel_multi_index((*classes, columns[places]), shape)
        self.__dict__.pop("coef_", None)
        self._sparse_coef = numbers, coef[coef != 0], shape
        self.support_ = columns[vars(self)["support_"]]
        self._window = p, columns, kept
        for path in self.path_, *self.path_.get("by_class", ()):
            path["columns"] = columns[path["columns"]]
        for part in self.__dict__.get("_by_class", ()):
            part._place_in(p, columns, kept)

    def __getattr__(self, name: str) -> Any:
        if name == "coef_" and "_sparse_coef" in self.__dict__:
            numbers, values, shape = self._sparse_coef
            return np.bincount(numbers, values, np.prod(shape)).astype(np.float64).reshape(shape)
        return object.__getattribute__(self, name)  # It raises the error that brought us here.

    def _evidence_of(self, part: str) -> Floats:
        check_is_fitted(self)
        if (evidence := self.__dict__.get("_evidence", {}).get(part)) is None:
            raise NotFittedError(
                "This model does not know how sure it is: it is a start with no refinement, was "
                "stored by an earlier release, or is one of too many from fit_many. Refit it by "
                "itself, with refine=True or the defaults."
            )
        if (window := self.__dict__.get("_window")) is None:
            return evidence
        return spread_out(part, evidence, *window[:2])

    def _indexes(self, X: Samples) -> Floats:
        """The index of every sample, with a row for each direction."""
        check_is_fitted(self)
        data, coef = as_data(X, self._ndim), self.coef_
        shape = coef.shape[1 - self._ndim :]
        if self._ndim == 3 and data.sample_shape != shape:
            raise ValueError(
                f"X has samples of shape {data.sample_shape}, but {type(self).__name__} was "
                f"fitted on samples of shape {shape}."
            )
        coefs, means = coef.reshape(-1, math.prod(shape)), self.__dict__.get("_means")
        shifts = np.zeros(len(coefs))
        if (found := self._find_columns(X, coefs)) is not None:
            if len(absent := found.absent):
                shifts = coefs[:, absent] @ self._means[absent]
                warnings.warn(self._lacking(coefs, absent), DataWarning, stacklevel=4)
            coefs, of_swaps = found.coefs(coefs)
            shifts += of_swaps
            means = None if means is None else found.means(means)
        if means is not None:
            data = filled(data, means)
        columns = np.flatnonzero(coefs.any(axis=0))
        with threads(self.n_threads):
            data.sums(np.zeros((1, data.shape[0])))  # A NaN is refused in any column.
            if GATHER_COST * len(columns) > coefs.shape[1]:
                return data.product(coefs) + shifts[:, None]
            return data.product(coefs[:, columns], columns) + shifts[:, None]

    def _find_columns(self, X: Samples, coefs: Floats) -> Match | None:
        """Match a view's columns by name and allele. Any other X needs the fit's, in order."""
        new = X._variants if isinstance(X, TableView) else None
        if new is None or not hasattr(self, "feature_names_in_"):
            self._check_columns(X)
            return None
        if (stored := self.__dict__.get("_variants_in_")) is not None:
            fitted = Variants(**stored)
        else:  # It knows no alleles, and only the names that the view gives.
            fitted, new = Variants.of_names(self.feature_names_in_), Variants.of_names(new.names())
        may_lack = self.__dict__.get("_means") is not None
        return match(fitted, np.flatnonzero(coefs.any(axis=0)), new, may_lack)

    def _check_columns(self, X: Samples) -> None:
        fitted = self.__dict__.get("feature_names_in_")
        if fitted is None or hasattr(X, "iloc") or (names := text_names(X)) is None:
            validate_data(self, X, skip_check_array=True, reset=False)
        elif names != fitted.tolist():
            raise ValueError(
                "The feature names should match those that were passed during fit, in their order. "
                "Pass X.select(list(model.feature_names_in_))."
            )

    def _lacking(self, coefs: Floats, absent: Ints) -> str:
        """The warning for absent variants. It assumes Hardy-Weinberg variances and no linkage."""
        variants, means = Variants(**self._variants_in_), self._means
        parts = np.sum(coefs**2, axis=0) * means * (N_COPIES - means) * (variants.counted != "")
        return (
            f"X lacks {len(absent):,} of the model's variants ({name_some(variants.ids[absent])}), "
            f"which held {parts[absent].sum() / (parts.sum() or 1):.1%} of its score's variance. "
            "Each counts as its mean in the fit."
        )

    def _link_inputs(self, X: Samples) -> Floats:
        """`_indexes`, with a warning if samples lie where the link levels off."""
        indexes = self._indexes(X)
        if levels_off_much(self.link_, indexes):
            warnings.warn(_LEVELLED, DataWarning, stacklevel=3)
        return indexes

    def _offsets(self, X: Samples, offset: ArrayLike | None, n: int) -> Floats:
        """The offsets for a prediction. scikit-learn's scorers pass none, even if the fit did."""
        if offset is None and self.__dict__.get("_has_offset"):
            warn_of_dropped("offset", 0)
        return as_offsets(0.0 if offset is None else in_order_of(X, offset, "offset"), n)

    @property
    def _direction(self) -> Floats:
        """``coef_``, less the first axis that a linear model of two classes has."""
        is_row = self._ndim == 2 and self.coef_.ndim == 2 and "_by_class" not in self.__dict__
        return self.coef_[0] if is_row else self.coef_

    @property
    def intercept_(self) -> Floats | float:
        """With ``link="linear"``, the constant beside ``X @ coef_``."""
        check_is_fitted(self)
        if not self.__dict__.get("_is_linear"):
            raise AttributeError(
                "This model has no intercept_: it predicts link_(X @ coef_), and coef_ is only a "
                'direction. A sparse estimator with link="linear" has both, as LassoCV does.'
            )
        return self._intercept()

    def _intercept(self) -> Floats | float:
        return float(on_scale_of_effects(self.link_)(np.zeros(1))[0])

    def export(self) -> dict[str, object]:
        """The model as plain data that can be saved as JSON.

        ``np.interp(X[:, columns] @ coef, index, value)`` predicts: the mean, the probability of the
        second class, the rate or the risk. Matrix samples are flattened first. With
        ``missing="mean"``, the ``means`` replace missing values in those columns. The manual's page
        on deploying has the rest.

        Returns
        -------
        dict

        Examples
        --------
        >>> import numpy as np, fastsim
        >>> X, y, _ = fastsim.studies.simulate_sparse(300, 50, 3, random_state=0)
        >>> model = fastsim.SparseSIM().fit(X, y)
        >>> d = model.export()
        >>> scored = np.interp(X[:, d["columns"]] @ d["coef"], d["index"], d["value"])
        >>> np.allclose(scored, model.predict(X), atol=0.01)
        True
        """
        check_is_fitted(self)
        return export(self, math.prod(self.coef_.shape[1 - self._ndim :]))

    def transform(self, X: Samples) -> Floats:
        """Each sample's index ⟨x, coef_⟩, as a column; or a column for each of many classes."""
        return self._indexes(X).T

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        return len(self.__dict__.get("_by_class", [self]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = tags.input_tags.sparse = self._ndim == 2
        tags.input_tags.three_d_array = self._ndim == 3
        tags.input_tags.allow_nan = isinstance(self.missing, str) and self.missing == "mean"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        self._find_probabilities()  # So that no later release can change them.
        state = {**super().__getstate__(), "format_version": FORMAT_VERSION}
        if "link_" in state:
            state |= {"link_": pack_link(state["link_"]), "path_": dict(state["path_"])}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that an earlier version lacked takes its default."""
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith(__package__))
        state = parameter_defaults(ours.__init__) | state  # type: ignore[misc]
        check_format(version := state.pop("format_version", None), "model")
        if version == 2 and "_evidence" in state:
            state["_evidence"] = from_second_format(state["_evidence"])
        if "link_" in state:
            state |= {"link_": unpack_link(state["link_"]), "path_": Bunch(**state["path_"])}
        super().__setstate__(state)
