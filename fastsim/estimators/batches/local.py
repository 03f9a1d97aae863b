"""Responses in this process: tested in large batches, and fitted in small ones if needed."""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple

import numpy as np

from ..._claims.signal.table import Projection
from ..._data import Data
from ..._data.base import BadDataError
from ..._data.folds import TooFewError, is_a_count
from ..._data.shared import MOST_FITTED, Shared, most_at_once
from ..._data.subset import RowSubset
from ..._data.view import View
from ..._data.window import window_of
from ..._fit import FirstLook, FitConfig, Model, Scan, is_quiet
from ..._support.checks import as_weights, missing_labels
from ..._support.parallel import run_seated, spans
from ..._support.progress import progress_bar
from ..._support.ranking import nonzeros
from ..._support.types import Floats, Ints
from ...exceptions import DataWarning
from ..base import Fitted
from .job import Job, Outcome, Task, Warnings
from .windows import Window, as_positions, on_window

MOST_TESTED = 256  # Responses. BLAS is near its peak on so many.
_MOST_MOMENTS = 2**28  # Bytes that all the copies may keep, until a probability is read.


class _Response(NamedTuple):
    number: int
    y: Floats
    weights: Floats
    learnt: dict[str, object]
    has_gaps: bool
    is_apart: bool  # Whether its weights are its own.
    window: Window | None
    look: FirstLook | None = None
    projection: Projection | None = None


class Batch(Generic[Fitted]):
    def __init__(self, job: Job[Fitted]) -> None:
        self._job, self._blank, self._config, self._rows = job, job.blank, job.config, job.rows
        self._data = job.data()
        self._shared = Shared(job.complete(self._data), job.count)
        constraints = job.config.constraints
        self._kept = np.arange(0) if constraints is None else nonzeros(constraints.unpenalized)
        self._scan: Scan | None = None
        self._outcomes: dict[int, Outcome[Fitted]] = {}

    def run(
        self, tasks: list[Task], advance: Callable[[int], object]
    ) -> dict[int, Outcome[Fitted]]:
        self._outcomes = {}
        room = most_at_once(self._data.shape)
        n_fitted = min(room, MOST_FITTED)
        waiting: list[_Response] = []
        for lot in spans(len(tasks), min(room, MOST_TESTED)):
            n_done = len(self._outcomes)
            responses = [each for each in map(self._read, tasks[lot]) if each is not None]
            if tasks[0].window is not None:
                self._fit_windows(responses)
            else:
                waiting += self._finish_quiet(self._tested(responses))
            while len(waiting) >= (1 if lot.stop == len(tasks) else n_fitted):
                self._shared.run_all([partial(self._fit, each) for each in waiting[:n_fitted]])
                del waiting[:n_fitted]
            advance(len(self._outcomes) - n_done)
        return self._outcomes

    def _finish_quiet(self, responses: list[_Response]) -> list[_Response]:
        """Fit those that will most likely not read X again, and return the others."""
        others = []
        for response in responses:
            if response.look is not None and is_quiet(response.look, self._config):
                self._shared.run_alone(partial(self._fit, response))
            else:
                others.append(response)
        return others

    def _read(self, task: Task) -> _Response | None:
        number, y, window = task.number, task.y.copy(), task.window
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
        is_apart = not np.array_equal(own, weights)
        return _Response(number, y, own, learnt, has_gaps, is_apart, window)

    def _is_alike(self, response: _Response) -> bool:
        is_own = response.is_apart or response.has_gaps
        return not is_own and self._blank._has_one_index(response.y)

    def _tested(self, responses: list[_Response]) -> list[_Response]:
        """The responses with their tests of signal, where they share weights and groups."""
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
        if response.is_apart:
            view.stand_apart()
        complete: Data = view
        if response.has_gaps and self._job.means is not None:
            # Rows that it lacks take no part in its means, so it imputes X by itself.
            complete, means = self._blank._complete(self._data, response.weights)
            response = response._replace(learnt=response.learnt | means)
        self._fit_on(complete, None, self._config, response)

    def _fit_windows(self, responses: list[_Response]) -> None:
        """The kept columns are projected out of all their columns at once."""
        data, kept = self._shared.data, self._kept
        is_used = np.zeros(data.shape[1], bool)
        for window in kept, *(each.window for each in responses):
            is_used[as_positions(window)] = True
        used, projection = nonzeros(is_used), None
        if len(kept) and len(responses) > 1:
            weights = self._rows.weights
            whole = window_of(data, used)
            whole = whole if weights.all() else RowSubset(whole, weights > 0)
            projection = Projection.of(whole, weights[weights > 0], used.searchsorted(kept))

        def fit(response: _Response) -> None:
            columns, config = on_window(self._config, kept, response.window)
            own = projection and projection.on(used.searchsorted(columns))
            with progress_bar(False, 0):  # Its stages are not the caller's.
                self._fit_on(
                    window_of(data, columns), columns, config, response._replace(projection=own)
                )

        run_seated(fit, responses)

    def _fit_on(
        self, data: Data, columns: Ints | None, config: FitConfig, response: _Response
    ) -> None:
        copy = self._job.new_copy()
        try:
            inputs = copy._inputs(data, response.y, response.weights, self._rows)
            inputs = inputs._replace(look=response.look, projection=response.projection)
            model = copy._fit_model(inputs, config)
            learnt = {"_means": self._job.means} | copy._kind_of_fit(config, self._rows)
            copy._adopt(data.sample_shape, model, learnt | response.learnt)
        except BadDataError:
            raise
        except Exception as error:
            self._give_up(response.number, error, not isinstance(error, TooFewError))
            return
        if config.is_compact:
            copy._make_compact()
        if columns is not None:
            copy._place_in(self._data.shape[1], columns, self._kept)
        copy._limit_moments(_MOST_MOMENTS / self._job.count)
        self._outcomes[response.number] = self._outcome(copy, model)

    def _outcome(self, copy: Fitted, model: Model) -> Outcome[Fitted]:
        is_mean = model.report.chosen == "mean"
        no_signal = copy._no_signal(model, self._job.sample_weight) if is_mean else None
        return Outcome(copy, copy._warnings(model), no_signal)

    def _give_up(self, number: int, error: Exception, is_fault: bool) -> None:
        cause = str(error) if isinstance(error, ValueError) else repr(error)
        found: Warnings = [(f"It was not fitted. {cause}", DataWarning)]
        # A traceback holds its frames' arrays, and one is enough to show a fault.
        fault = error if number == 0 else error.with_traceback(None)
        self._outcomes[number] = Outcome(
            self._job.new_copy(), found, None, fault if is_fault else None
        )
