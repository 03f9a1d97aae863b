"""The work of `fit_many`: test the responses in large lots, and fit those that need it in small."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple

import numpy as np
from sklearn.base import clone

from .._data import Data
from .._data.base import BadDataError
from .._data.shared import MOST_FITTED, Shared, most_at_once
from .._data.view import View
from .._fit import FirstLook, FitConfig, Model, Scan, is_quiet
from .._start.folds import TooFewError, is_a_count
from .._support.checks import as_weights, missing_labels
from .._support.parallel import spans
from .._support.types import Floats, Labels, Samples
from ..exceptions import DataWarning
from .base import Fitted
from .rows import Rows

_MOST_TESTED = 256  # Responses. BLAS is near its peak on so many.
_MOST_MOMENTS = 2**28  # Bytes that all the copies may keep, until a probability is read.


class _Response(NamedTuple):
    number: int
    y: Floats
    weights: Floats
    learnt: dict[str, object]
    has_gaps: bool
    is_apart: bool  # Whether its weights are its own.
    look: FirstLook | None = None


@dataclass
class Outcome(Generic[Fitted]):
    copy: Fitted
    warnings: list[tuple[str, type[Warning]]]
    mean: Model | None = None  # If it found no signal.
    fault: Exception | None = None  # If its y was sound, and its fit failed.


class Batch(Generic[Fitted]):
    def __init__(
        self, estimator: Fitted, X: Samples, data: Data, config: FitConfig, rows: Rows, count: int
    ) -> None:
        self._blank, self._data, self._config, self._rows = clone(estimator), data, config, rows
        named = clone(estimator)
        named._name_columns(X)
        names = {name: value for name, value in vars(named).items() if name.endswith("_in_")}
        complete, means = named._complete(data, rows.weights)
        self._learnt = names | means  # All the copies share these arrays.
        self._shared = Shared(complete, count)
        self._bytes_each = _MOST_MOMENTS / count
        self._scan: Scan | None = None
        self._outcomes: dict[int, Outcome[Fitted]] = {}

    def run(self, responses: Labels, advance: Callable[[int], object]) -> list[Outcome[Fitted]]:
        room = most_at_once(self._data.shape)
        n_fitted = min(room, MOST_FITTED)
        waiting: list[_Response] = []
        for lot in spans(len(responses), min(room, _MOST_TESTED)):
            n_done = len(self._outcomes)
            read = map(self._read, range(lot.start, lot.stop), responses[lot].copy())
            for response in self._tested([each for each in read if each is not None]):
                if response.look is not None and is_quiet(response.look, self._config):
                    self._shared.run_alone(partial(self._fit, response))
                else:
                    waiting.append(response)
            while len(waiting) >= (1 if lot.stop == len(responses) else n_fitted):
                self._shared.run_all([partial(self._fit, each) for each in waiting[:n_fitted]])
                del waiting[:n_fitted]
            advance(len(self._outcomes) - n_done)
        return [self._outcomes[number] for number in range(len(responses))]

    def _read(self, number: int, y: Labels) -> _Response | None:
        weights = self._rows.weights
        try:
            if has_gaps := bool((lacking := missing_labels(y)).any()):
                if lacking.all():
                    raise ValueError("All its values are missing.")
                y = np.where(lacking, y[lacking.argmin()], y)
            rows = self._rows._replace(weights=as_weights(weights * ~lacking, len(y)))
            y, own, learnt = self._blank._target(y, rows)
        except Exception as error:
            self._give_up(number, error, False)
            return None
        return _Response(number, y, own, learnt, has_gaps, not np.array_equal(own, weights))

    def _is_alike(self, response: _Response) -> bool:
        is_own = response.is_apart or response.has_gaps
        return not is_own and self._blank._has_one_index(response.y)

    def _tested(self, responses: list[_Response]) -> list[_Response]:
        """With their first looks, where those share the rows' weights and groups."""
        blank, rows = self._blank, self._rows
        alike = list(filter(self._is_alike, responses))
        # Under a splitter, which rows go together follows from y.
        if not (alike and self._config.refine and is_a_count(blank.cv)):
            return responses
        if self._scan is None:
            inputs = blank._inputs(View(self._shared), alike[0].y, rows.weights, rows)
            self._scan = Scan(inputs, self._config)
        looks = dict(zip((each.number for each in alike), self._scan([each.y for each in alike])))
        return [each._replace(look=looks.get(each.number)) for each in responses]

    def _fit(self, response: _Response, view: View) -> None:
        copy = self._copy()
        learnt = self._learnt | response.learnt
        if response.is_apart:
            view.stand_apart()
        try:
            complete: Data = view
            if response.has_gaps and copy.missing != "error":
                # Rows that it lacks take no part in its means, so it fills X's gaps by itself.
                complete, means = copy._complete(self._data, response.weights)
                learnt |= means
            inputs = copy._inputs(complete, response.y, response.weights, self._rows)
            model = copy._fit_model(inputs._replace(look=response.look), self._config)
            copy._adopt(self._data.sample_shape, model, learnt)
        except BadDataError:
            raise
        except Exception as error:
            self._give_up(response.number, error, not isinstance(error, TooFewError))
            return
        if self._config.is_compact:
            copy._make_compact()
        copy._limit_moments(self._bytes_each)
        mean = model._replace(stats=None, by_class=()) if model.report.chosen == "mean" else None
        self._outcomes[response.number] = Outcome(copy, copy._warnings(model), mean)

    def _give_up(self, number: int, error: Exception, is_fault: bool) -> None:
        cause = str(error) if isinstance(error, ValueError) else repr(error)
        found: list[tuple[str, type[Warning]]] = [(f"It was not fitted. {cause}", DataWarning)]
        # A traceback holds its frames' arrays, and one is enough to show a fault.
        fault = error if number == 0 else error.with_traceback(None)
        self._outcomes[number] = Outcome(self._copy(), found, None, fault if is_fault else None)

    def _copy(self) -> Fitted:
        """Settings may be large, and are shared, but for those that have a state."""
        copy = self._blank._twin()
        for name, value in vars(self._blank).items():
            is_random = isinstance(value, np.random.RandomState | np.random.Generator)
            if is_random or name.startswith("_") or hasattr(value, "get_n_splits"):
                setattr(copy, name, deepcopy(value))
        return copy
