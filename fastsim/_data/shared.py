"""Lets several fits share their passes over X, without any solver knowing.

Each fit is a coroutine, made of a thread that waits for its turn. It runs until it asks for a pass
or for columns, and as many run side by side as there are threads. When all have asked, like
requests are answered by one read.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from .._support.parallel import leave_pinned_cpu, run, thread_count, threads
from .._support.types import Array
from .base import BLOCK_ENTRIES, ByRow, Data, RowFunction
from .entry_score import EntryScore
from .tiled import TiledData

_GATHERED_ENTRIES = 2**24  # In one read for several fits: 128 MB.


class _Abandoned(Exception):
    """Unwinds a fit after another has failed, or Ctrl-C."""


class Shared:
    """X, and the answers that do not depend on y. It is made under the caller's `threads`."""

    def __init__(self, data: Data, n_fits: int) -> None:
        self.data, self.n_fits, self.n_threads = data, n_fits, thread_count()
        self._kept: dict[Any, tuple[tuple[Any, ...], Future[Any]]] = {}

    def in_common(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """``function(X, *arguments)``, unless its first caller gave other arrays. Then None."""
        key = function, *(each for each in arguments if isinstance(each, bool) or callable(each))
        own: Future[Any] = Future()
        asked, answer = self._kept.setdefault(key, (arguments, own))
        if answer is own:
            try:
                with threads(self.n_threads):  # The other fits are about to wait for it.
                    answer.set_result(function(self.data, *arguments))
            except BaseException as error:
                answer.set_exception(error)
        same = all(a is b or np.array_equal(a, b) for a, b in zip(asked, arguments))
        return answer.result() if same else None

    def run_all(self, fits: Sequence[Callable[["Turn"], Any]]) -> list[Any]:
        """The result of each fit."""
        turns = [Turn(self, fit) for fit in fits]
        try:
            ready = turns
            while True:
                run(Turn.resume, ready, np.inf)
                if not (waiting := [turn for turn in turns if turn.request]):
                    return [turn.answer for turn in turns]
                # Columns are cheap and go first, so that every fit can join the next pass.
                first = min((turn.request for turn in waiting), key=lambda request: request[0])
                ready = [turn for turn in waiting if _alike(first, turn.request)]
                if first[0] == "gather":
                    sizes = np.cumsum([len(turn.request[1]) for turn in ready]) * self.data.shape[0]
                    ready = ready[: max(sizes.searchsorted(_GATHERED_ENTRIES), 1)]
                answer = _answer_gathers if first[0] == "gather" else _answer_sums
                for turn, result in zip(ready, answer(self.data, [turn.request for turn in ready])):
                    turn.answer = result
        finally:
            for turn in turns:
                turn.abandoned = True
                turn.go.release()


class Turn(Data):
    """One fit's view of X."""

    def __init__(self, shared: Shared, fit: Callable[["Turn"], Any]) -> None:
        self.shared, self.data, self.n_fits = shared, shared.data, shared.n_fits
        self.shape, self.sample_shape = self.data.shape, self.data.sample_shape
        self.request: tuple[Any, ...] = ()  # Empty once the fit has ended.
        self.answer: Any = None
        self.error: BaseException | None = None
        self.abandoned = False
        self.go, self.paused = threading.Semaphore(0), threading.Semaphore(0)
        threading.Thread(target=self._run, args=(fit,), daemon=True).start()

    def _run(self, fit: Callable[["Turn"], Any]) -> None:
        leave_pinned_cpu()
        try:
            self._wait()
            with threads(1):
                self.answer = fit(self)
        except BaseException as error:
            self.error = error
        self.request = ()
        self.paused.release()

    def _wait(self) -> None:
        self.go.acquire()
        if self.abandoned:
            raise _Abandoned

    def _ask(self, *request: Any) -> Array:
        self.request = request
        self.paused.release()
        self._wait()
        answer, self.answer = self.answer, None
        return answer

    def resume(self) -> None:
        self.go.release()
        self.paused.acquire()
        if self.error is not None:
            raise self.error

    def stand_apart(self) -> None:
        """For a fit with weights of its own, which can share nothing but passes."""
        self.n_fits = 1

    def unchecked_sums(self, weights: Array, score: EntryScore, squares: bool) -> Array:
        return self._ask("sums", weights, score, squares)

    def gather(self, columns: Array) -> Array:
        if isinstance(self.data, TiledData) and self.data.gathers_cheaply:
            return self.data.gather(columns)
        return self._ask("gather", columns)

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        return self.data.first_bad_entry(score)

    def band(self, rows: slice) -> Array:
        return self.data.band(rows)

    def in_common(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.shared.in_common(function, *arguments) if self.n_fits > 1 else None

    def product(self, coefs: Array, columns: Array | None = None) -> Array:
        return self.data.product(coefs, columns)

    def sum_rows(
        self, function: RowFunction, by_row: ByRow, columns: Array | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Array:  # fmt: skip
        return self.data.sum_rows(function, by_row, columns, entries)

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Array:
        return self.data.stack_rows(function, by_row)

    def row_gram(self, mean: Array, scale: Array, dtype: Any = np.float64) -> Array:
        return self.data.row_gram(mean, scale, dtype)

    def column_gram(
        self, columns: Array | None, mean: Array, scale: Array, weights: Array, dtype: Any
    ) -> Array:
        return self.data.column_gram(columns, mean, scale, weights, dtype)


def _alike(first: Any, second: Any) -> bool:
    if first[0] != second[0] or first[0] == "gather":
        return first[0] == second[0]
    (_, weights, score, squares), (_, other_weights, other_score, other_squares) = first, second
    same_squares = squares == other_squares and (
        not squares or (weights[-1] == other_weights[-1]).all()
    )
    return same_squares and score.same_as(other_score)


def _answer_sums(data: Data, requests: list[Any]) -> list[Array]:
    _, weights, score, squares = requests[0]
    # With squares, all have the same last weights, which are summed once, at the end.
    own = [request[1][: len(request[1]) - squares] for request in requests]
    sums = data.unchecked_sums(np.vstack([*own, weights[len(own[0]) :]]), score, squares)
    *parts, common = np.split(sums, np.cumsum([len(rows) for rows in own]))
    return [np.vstack([part, common]) if squares else part for part in parts]


def _answer_gathers(data: Data, requests: list[Any]) -> list[Array]:
    columns = np.unique(np.concatenate([request[1] for request in requests]))
    block = data.gather(columns)
    return [block.T[columns.searchsorted(request[1])].T for request in requests]
