"""What the two regressors share."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._claims.prediction import Errors
from .._claims.stats import RowStats
from .._fit import FitConfig, SquaredError, describes_a_start
from .._fit.inputs import Structure
from .._start.problem import Tuning
from .._support.checks import (
    as_response,
    check_choice,
    check_count,
    check_number,
    is_auto,
)
from .._support.types import Floats, Samples
from ..descent import as_stops
from ..designs import Design
from .base import SingleIndexModel
from .rows import Rows, Target

_LEAST_FLOW_SCALE, _LARGEST_SCALE = 1e-30, 1e3  # Beyond these, the flow's sinh overflows.


class Regressor(RegressorMixin, SingleIndexModel):
    """y = f(⟨x, β⟩) + noise."""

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
        is_even = isinstance(self.link, str) and self.link == "even"
        if not (self.link is None or callable(self.link) or is_even):
            raise ValueError(
                f'link must be a function of the index, "even" or None; got {self.link!r}.'
            )
        if is_even and not self.refine:
            raise ValueError(
                'The paper\'s estimator and the flow cannot honour link="even": their first moment '
                "vanishes. Leave refine at its default."
            )

    def _check_flow_settings(self, config: FitConfig) -> None:
        """The flow takes its own implicit steps, so a setting that it would ignore is an error."""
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
        return Target(as_response(y, len(rows.weights)), rows.weights, {})

    def predict(self, X: Samples) -> Floats:
        """``link_`` of each sample's index."""
        (index,) = self._link_inputs(X)
        return np.asarray(self.link_(index), np.float64)

    def predict_interval(self, X: Samples, level: float = 0.9) -> Floats:
        """Bounds that hold each sample's y with the given probability.

        They come from the held-out errors of the fit, and widen where those were larger.

        Parameters
        ----------
        X : as for `predict`
        level : float, default=0.9

        Returns
        -------
        array of shape (n, 2)

        Examples
        --------
        >>> import fastsim
        >>> X, y, _ = fastsim.studies.simulate_sparse(3000, 50, 3, random_state=0)
        >>> low, high = fastsim.SparseSIM().fit(X[:1000], y[:1000]).predict_interval(X[1000:]).T
        >>> float(((low < y[1000:]) & (y[1000:] < high)).mean().round(1))
        0.9
        """
        level = check_number("level", level, 0, 1)
        (index,) = self._link_inputs(X)
        errors = Errors(RowStats(*self._evidence_of("rows")))
        return np.asarray(self.link_(index), np.float64)[:, None] + errors.bounds(index, level)
