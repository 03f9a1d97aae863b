"""What the two regressors share."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from .._claims.prediction import Errors
from .._claims.stats import RowStats
from .._fit import FitConfig, SquaredError, describes_a_start
from .._fit.inputs import Structure
from .._paper.problem import Tuning
from .._support.checks import (
    as_real_array,
    as_response,
    check_choice,
    check_count,
    check_number,
    is_auto,
)
from .._support.types import Floats, Samples
from .._tables.ids import in_order_of
from ..descent import as_stops
from ..designs import Design
from .base import Fitted, SingleIndexModel
from .outputs import fit_outputs, output_offsets
from .rows import Rows, RowWords, Target

_LEAST_FLOW_SCALE, _LARGEST_SCALE = 1e-30, 1e3  # Beyond these, the flow's sinh overflows.


class Regressor(RegressorMixin, SingleIndexModel):
    """y = f(⟨x, β⟩) + noise."""

    _likelihood = SquaredError
    _finds_even_links = True
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"offset": True}

    def _settings(self, structure: Structure, design: Design | None) -> FitConfig:
        check_choice("refine", self.refine, ("auto", True, False))
        self._check_link()
        limit = getattr(self, structure.limit_name)
        if not is_auto(self.n_steps):
            check_count("n_steps", as_stops(self.n_steps).max())
        for name, high, closed in (
            ("init_scale", _LARGEST_SCALE, False),
            ("step_size", np.inf, False),
            ("step_decay", 1, True),
            ("threshold", np.inf, True),
            *([] if limit is None else [(structure.limit_name, np.inf, False)]),
        ):
            if not is_auto(getattr(self, name)):
                check_number(name, getattr(self, name), 0, high, closed=closed)
        tuning = Tuning(
            n_steps=self.n_steps,
            init_scale=self.init_scale,
            step_size=self.step_size,
            step_decay=self.step_decay,
            limit=limit,
            threshold=self.threshold,
            standardize=bool(self.standardize),
        )
        refine = "auto" if is_auto(self.refine) else bool(self.refine)
        config = FitConfig(structure, design, tuning, refine, SquaredError)
        if design is None:
            self._check_flow_settings(config)
        return config

    def _check_link(self) -> None:
        names = ("even", "linear") if self._ndim == 2 else ("even",)
        is_named = isinstance(self.link, str) and self.link in names
        if not (self.link is None or callable(self.link) or is_named):
            choices = ", ".join(f'"{name}"' for name in names)
            raise ValueError(
                f"link must be a function of the index, {choices} or None; got {self.link!r}."
            )
        if is_named and self.link == "even" and not self.refine:
            raise ValueError(
                'The paper\'s estimator and the flow cannot honour link="even": their first moment '
                "vanishes. Leave refine at its default."
            )

    def _check_flow_settings(self, config: FitConfig) -> None:
        """Reject the settings that the flow would ignore, as it chooses its own implicit steps."""
        if not is_auto(self.init_scale):
            check_number("init_scale", self.init_scale, _LEAST_FLOW_SCALE)
        unused = {
            "step_size": not is_auto(self.step_size),
            "step_decay": not is_auto(self.step_decay) and self.step_decay != 0,
            config.structure.limit_name: not (
                config.tuning.limit is None or is_auto(config.tuning.limit)
            ),
        }
        for name in filter(unused.get, unused):
            raise ValueError(
                f"{name} applies only to the paper's descent. Pass a design, or leave {name} at "
                "its default."
            )
        if not self.standardize and (not config.refine or describes_a_start(config)):
            raise ValueError(
                "The least-squares flow cannot honour standardize=False. Pass a design, or leave "
                "refine and the flow's settings at their defaults."
            )

    def _target(self, y: ArrayLike, rows: Rows) -> Target:
        values = as_response(y, len(rows.weights))
        return Target(values if rows.offsets is None else values - rows.offsets, rows.weights, {})

    def _fit(self: Fitted, X: Samples, y: ArrayLike, words: RowWords) -> Fitted:
        shape = getattr(y, "shape", None) or np.shape(as_real_array("y", y) if y is not None else y)
        if len(shape) != 2 or shape[1] < 2:
            return super()._fit(X, y, words)  # type: ignore[misc]
        fit_outputs(self, X, y, words)
        return self

    def _intercept(self) -> Floats | float:
        parts = vars(self).get("_by_class")
        return (
            super()._intercept() if parts is None else np.array([own.intercept_ for own in parts])
        )

    def predict(self, X: Samples, offset: ArrayLike | None = None) -> Floats:
        """``link_`` of each sample's index, plus its ``offset``. Each output has a column."""
        return self._predict_from(X, self._link_inputs(X), offset)

    def _predict_from(self, X: Samples, indexes: Floats, offset: ArrayLike | None) -> Floats:
        if "_outputs" in vars(self):
            predictions = self.link_(indexes.T)
            return predictions + output_offsets(self, X, offset, predictions.shape)
        return np.asarray(self.link_(indexes[0]), np.float64) + self._offsets(
            X, offset, len(indexes.T)
        )

    def score(
        self,
        X: Samples,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """The R² of the predictions, or its mean over the outputs."""
        y, sample_weight = in_order_of(X, y, "y"), in_order_of(X, sample_weight, "sample_weight")
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def predict_interval(
        self, X: Samples, level: float = 0.9, offset: ArrayLike | None = None
    ) -> Floats:
        """Prediction intervals that cover each sample's y with probability ``level``.

        They come from the held-out errors of the fit, and widen where those were larger.

        Parameters
        ----------
        X, offset : as for `predict`
        level : float, default=0.9

        Returns
        -------
        array of shape (n, 2), or (n, outputs, 2)

        Examples
        --------
        >>> import fastsim
        >>> X, y, _ = fastsim.studies.simulate_sparse(3000, 50, 3, random_state=0)
        >>> low, high = fastsim.SparseSIM().fit(X[:1000], y[:1000]).predict_interval(X[1000:]).T
        >>> float(((low < y[1000:]) & (y[1000:] < high)).mean().round(1))
        0.9
        """
        level = check_number("level", level, 0, 1)
        indexes, parts = self._link_inputs(X), vars(self).get("_by_class", [self])
        predictions = self._predict_from(X, indexes, offset)
        bounds = [
            Errors(RowStats(*part._evidence_of("rows"))).bounds(index, level)
            for part, index in zip(parts, indexes)
        ]
        return predictions[..., None] + np.stack(bounds, axis=1).reshape(*predictions.shape, 2)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
