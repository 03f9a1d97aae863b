"""What the two estimators share."""

import inspect
import warnings
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data import Data, as_data
from .._fit import N_STAGES, Given, Model, Plan, fit_model
from .._link.stored import pack_link, unpack_link
from .._start.folds import Folds, count_folds
from .._start.problem import Tuning
from .._support.checks import (
    as_groups,
    as_response,
    as_weights,
    check_choice,
    check_count,
    check_number,
    is_auto,
)
from .._support.formats import FORMAT_VERSION, check_format
from .._support.parallel import threads
from .._support.progress import progress_bar
from .._support.types import Array
from ..descent import as_stops
from ..designs import as_design
from ..exceptions import DataWarning, NoSignalWarning

_ROWS_NAMED = 10  # In a warning.


@cache
def _parameter_names(init: Any) -> list[str]:
    _, *parameters = inspect.signature(init).parameters.values()
    return sorted(each.name for each in parameters if each.kind != each.VAR_KEYWORD)


class SingleIndexModel(
    ClassNamePrefixFeaturesOutMixin, RegressorMixin, TransformerMixin, BaseEstimator
):
    """y = f(⟨x, β⟩) + noise. Subclasses say what a sample is, and what makes β simple."""

    _ndim: ClassVar[int]
    _limit_name: ClassVar[str]

    # Tells SelectFromModel that coef_ has exact zeros, so that it does not cut at their mean.
    penalty = "l1"
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": True}

    def _structure(self, shape: tuple[int, ...]) -> Any:
        """What makes β simple, for samples of this shape."""
        raise NotImplementedError

    def _describe(self, model: Model) -> None:
        """Set the attributes that describe ``coef_``."""
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As scikit-learn's. A clone asks twice, which would add a tenth to a small fit."""
        if deep:
            return super().get_params()
        return {name: getattr(self, name) for name in _parameter_names(type(self).__init__)}

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Any:
        """Find the direction and the link.

        Parameters
        ----------
        X : array, memory map, data frame, sparse matrix or Dask array
            The samples. They are never copied or changed.
        y : array of shape (n,)
            The response, in any units.
        sample_weight : array of shape (n,), optional
            Relative weights. Zero drops a row.
        groups : array of shape (n,), optional
            Labels for the splitter. With an integer ``cv``, no group is split between folds.

        Returns
        -------
        self
        """
        data = as_data(X, self._ndim)
        plan = self._plan(data.sample_shape)
        given = self._given(data, y, sample_weight, groups)
        with threads(self.n_threads), progress_bar(self.verbose, N_STAGES):
            model = fit_model(given, plan)
        return self._adopt(X, data.sample_shape, model)

    def _plan(self, shape: tuple[int, ...]) -> Plan:
        check_choice("refine", self.refine, ("auto", True, False))
        check_choice("standardize", self.standardize, (True, False))
        if not (isinstance(self.verbose, int) and self.verbose >= 0):
            check_choice("verbose", self.verbose, ("auto", True, False))
        if self.n_threads is not None and self.n_threads != -1:
            check_count("n_threads", self.n_threads)
        if not (self.link is None or callable(self.link)):
            raise ValueError(f"link must be a function of the index, or None; got {self.link!r}.")
        limit = getattr(self, self._limit_name)
        if not is_auto(self.n_steps):
            check_count("n_steps", as_stops(self.n_steps).max())
        for name, high, closed in (
            ("init_scale", 1e3, False),
            ("step_size", np.inf, False),
            ("step_decay", 1, True),
            ("threshold", np.inf, True),
            *([] if limit is None else [(self._limit_name, np.inf, False)]),
        ):
            if not is_auto(getattr(self, name)):
                check_number(name, getattr(self, name), 0, high, closed=closed)
        if self.design is None:
            self._check_flow_settings(limit)
        tuning = Tuning(
            self.n_steps, self.init_scale, self.step_size, self.step_decay, limit, self.threshold,
            bool(self.standardize),
        )  # fmt: skip
        design = None if self.design is None else as_design(self.design)
        refine = "auto" if is_auto(self.refine) else bool(self.refine)
        return Plan(self._structure(shape), design, tuning, refine)

    def _check_flow_settings(self, limit: Any) -> None:
        """The flow takes its own implicit steps, so a setting that it would ignore is an error."""
        if not is_auto(self.init_scale):
            check_number("init_scale", self.init_scale, 1e-30)
        unused = {
            "step_size": not is_auto(self.step_size),
            "step_decay": not is_auto(self.step_decay) and self.step_decay != 0,
            self._limit_name: not (limit is None or is_auto(limit)),
            "standardize": not self.standardize,
        }
        for name in filter(unused.get, unused):
            raise ValueError(
                f"{name} applies only to the paper's descent. Pass a design, or leave {name} at "
                "its default."
            )

    def _given(self, data: Data, y: Any, sample_weight: Any, groups: Any) -> Given:
        y, weights = as_response(y, data.shape[0]), as_weights(sample_weight, data.shape[0])
        n_kept = int(np.count_nonzero(weights))
        count, splits = count_folds(self.cv, n_kept), None
        if count is None or groups is not None:
            splits = Folds.split(
                self.cv if count is None else GroupKFold(count), y, weights, groups
            )
        groups = None if groups is None else as_groups(groups, len(y))
        deal = partial(Folds.dealt, count or 0, self.random_state)
        given = Given(data, np.arange(len(y)), y, weights, self.link, groups, splits, deal)
        return given if n_kept == len(y) else given.under(weights)

    def _adopt(self, X: Any, shape: tuple[int, ...], model: Model) -> Any:
        """Take on a finished fit. Until now, a failure has left the estimator as it was."""
        if type(X) is np.ndarray:  # It has no names, and looking for them would slow a small fit.
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
        else:
            validate_data(self, X, skip_check_array=True)
        self.coef_ = model.coef.reshape(shape)
        self.link_, self.path_ = model.link, Bunch(**model.report.as_path())
        self._describe(model)
        for message in dict.fromkeys(model.unconverged):
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        for message in model.doubts:
            warnings.warn(message, DataWarning, stacklevel=3)
        if wild := model.report.wild_rows:
            named = ", ".join(map(str, wild[:_ROWS_NAMED])) + ", …" * (len(wild) > _ROWS_NAMED)
            warnings.warn(
                f"Left out {len(wild)} of the rows ({named}): they lie far from the rest in y or "
                "in X, and the fit does not explain them. Check them for errors.",
                DataWarning,
                stacklevel=3,
            )
        if not self.coef_.any():
            cause = (
                "y is constant"
                if self.path_.method == "none"
                else "y may be noise, the link may be even, or the rows too few"
            )
            if not (is_auto(self.n_steps) and is_auto(self.threshold)):
                cause += "; or n_steps is too small, or threshold too large"
            message = f"Found no signal ({cause}). coef_ is zero, and the model predicts the mean."
            warnings.warn(message, NoSignalWarning, stacklevel=3)
        return self

    def _index(self, X: Any) -> Array:
        check_is_fitted(self)
        data = as_data(X, self._ndim)
        if self._ndim == 3 and data.sample_shape != self.coef_.shape:
            raise ValueError(
                f"X has samples of shape {data.sample_shape}, but {type(self).__name__} was "
                f"fitted on samples of shape {self.coef_.shape}."
            )
        validate_data(self, X, skip_check_array=True, reset=False)
        coef = self.coef_.ravel()
        columns = np.flatnonzero(coef)
        with threads(self.n_threads):
            data.sums(np.zeros((1, data.shape[0])))  # A NaN is refused in any column.
            if 4 * len(columns) > len(coef):
                return data.product(coef[None])[0]
            return data.product(coef[None, columns], columns)[0]

    def transform(self, X: Any) -> Array:
        """The index ⟨x, coef_⟩ of each sample, as a column of shape (n, 1)."""
        return self._index(X)[:, None]

    def predict(self, X: Any) -> Array:
        """``link_`` of each sample's index."""
        index = self._index(X)
        return np.asarray(self.link_(index), np.float64)

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        return 1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = tags.input_tags.sparse = self._ndim == 2
        tags.input_tags.three_d_array = self._ndim == 3
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "format_version": FORMAT_VERSION}
        if "coef_" in state:
            state |= {"link_": pack_link(state["link_"]), "path_": dict(state["path_"])}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format(state.pop("format_version", None), "model")
        if "coef_" in state:
            state |= {"link_": unpack_link(state["link_"]), "path_": Bunch(**state["path_"])}
        super().__setstate__(state)
