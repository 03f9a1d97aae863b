"""Lets several fits share their passes over X, without any solver knowing.

Each fit is a coroutine, made of a thread that waits for a seat. It runs until it asks for a pass
or for columns, and then hands its seat to the next. When all have asked, like requests are
answered by one read.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np

from .._support.parallel import Seat, seats, threads
from .._support.types import Array
from .base import BLOCK_ENTRIES, ByRow, Data, Reach, RowFunction
from .block_sums import MANY_SUMS
from .entry_score import EntryScore
from .reach import reach_bounds
from .tiled import TiledData

_GATHERED_ENTRIES = 2**24  # In one read for several fits: 128 MB.


class _Abandoned(Exception):
    """Unwinds a fit after another has failed, or Ctrl-C."""


class Shared:
    """X, and the answers that do not depend on y."""

    def __init__(self, data: Data, n_fits: int) -> None:
        self.data, self.n_fits = data, n_fits
        self.kept: dict[Any, tuple[tuple[Any, ...], Any]] = {}  # The arguments, and the answer.
        self._ready: deque[Turn] = deque()
        self._left: SimpleQueue[BaseException | None] = SimpleQueue()  # One for each empty seat.

    def run_all(self, fits: Sequence[Callable[["Turn"], Any]]) -> list[Any]:
        """The result of each fit."""
        turns = [Turn(self, fit) for fit in fits]
        try:
            self._resume(turns)
            while waiting := [turn for turn in turns if turn.request]:
                # What is cheap goes first, so that every fit can join the next pass.
                first = min((turn.request for turn in waiting), key=lambda request: request[0])
                self._resume(self._answer([t for t in waiting if _alike(first, t.request)]))
            return [turn.answer for turn in turns]
        finally:
            self._ready.clear()
            for turn in turns:
                turn.seats.put(None)

    def _resume(self, turns: list["Turn"]) -> None:
        """Until each has ended, or asks for more."""
        self._ready.extend(turns)
        for seat in (taken := seats(len(turns))):
            self.pass_on(seat)
        for _ in taken:
            if (error := self._left.get()) is not None:
                raise error

    def pass_on(self, seat: Seat, error: BaseException | None = None) -> None:
        if error is not None:
            self._ready.clear()
        try:
            turn = self._ready.popleft()
        except IndexError:
            self._left.put(error)
        else:
            seat.place(turn.thread)
            turn.seats.put(seat)

    def _answer(self, turns: list["Turn"]) -> list["Turn"]:
        """Those of some like requests that one read serves."""
        kind, *asked = turns[0].request
        if kind == "common":
            self.kept[asked[0]] = asked[1], asked[0][0](self.data, *asked[1])
            return turns
        if kind == "gather":
            sizes = np.cumsum([len(turn.request[1]) for turn in turns]) * self.data.shape[0]
            turns = turns[: max(sizes.searchsorted(_GATHERED_ENTRIES), 1)]
        answer = {"gather": _answer_gathers, "reach": _answer_reaches, "sums": _answer_sums}[kind]
        for turn, result in zip(turns, answer(self.data, [turn.request for turn in turns])):
            turn.answer = result
        return turns


class Turn(Data):
    """One fit's view of X."""

    def __init__(self, shared: Shared, fit: Callable[["Turn"], Any]) -> None:
        self.shared, self.data, self.n_fits = shared, shared.data, shared.n_fits
        self.shape, self.sample_shape = self.data.shape, self.data.sample_shape
        self._in_memory = isinstance(self.data, TiledData) and self.data.gathers_cheaply
        self.request: tuple[Any, ...] = ()  # Empty once the fit has ended.
        self.answer: Any = None
        self.seats: SimpleQueue[Seat | None] = SimpleQueue()  # None abandons the fit.
        self.thread = threading.Thread(target=self._run, args=(fit,), daemon=True)
        self.thread.start()

    def _run(self, fit: Callable[["Turn"], Any]) -> None:
        failure = None
        try:
            self._wait()
            with threads(self._seat.n_threads):
                self.answer = fit(self)
        except _Abandoned:
            return
        except BaseException as error:
            failure = error
        self.request = ()
        self.shared.pass_on(self._seat, failure)

    def _wait(self) -> None:
        if (seat := self.seats.get()) is None:
            raise _Abandoned
        self._seat = seat

    def _ask(self, *request: Any) -> Any:
        self.request = request
        self.shared.pass_on(self._seat)
        self._wait()
        answer, self.answer = self.answer, None
        return answer

    def stand_apart(self) -> None:
        """For a fit with weights of its own, which can share nothing but passes."""
        self.n_fits = 1

    def unchecked_sums(self, weights: Array, score: EntryScore, squares: bool) -> Array:
        return self._ask("sums", weights, score, squares)

    def reach(self, weights: Array, score: EntryScore, mix: Array) -> Reach | None:
        return self._ask("reach", weights, score, mix) if self._in_memory else None

    def gather(self, columns: Array) -> Array:
        return self.data.gather(columns) if self._in_memory else self._ask("gather", columns)

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        return self.data.first_bad_entry(score)

    def band(self, rows: slice) -> Array:
        return self.data.band(rows)

    def in_common(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The first fit to ask sets the arrays. One that gives others has no answer."""
        if self.n_fits == 1:
            return None
        key = function, *(each for each in arguments if isinstance(each, bool) or callable(each))
        if key not in self.shared.kept:
            self._ask("common", key, arguments)
        asked, answer = self.shared.kept[key]
        same = all(a is b or np.array_equal(a, b) for a, b in zip(asked, arguments))
        return answer if same else None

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
    if first[0] == "common":
        return first[1] == second[1]
    if first[0] == "reach":
        return first[3].shape == second[3].shape and first[2].same_as(second[2])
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


def _answer_reaches(data: Any, requests: list[Any]) -> list[Any]:
    _, weights, scores, mixes = zip(*requests)
    if len(requests) * len(weights[0]) <= MANY_SUMS:  # Their exact sums cost no more.
        return [None] * len(requests)
    return reach_bounds(data, np.array(weights), scores[0], np.array(mixes))


def _answer_gathers(data: Data, requests: list[Any]) -> list[Array]:
    columns = np.unique(np.concatenate([request[1] for request in requests]))
    block = data.gather(columns)
    return [block.T[columns.searchsorted(request[1])].T for request in requests]
