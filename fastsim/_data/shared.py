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
from .._support.types import Floats, Ints, Numbers, Precision, Reals, Result
from .base import BLOCK_ENTRIES, BlockGrams, ByRow, Data, Reach, RowFunction
from .entry_score import EntryScore
from .requests import Bounds, Common, Gather, Request, Sums
from .tiled import TiledData


class _Abandoned(Exception):
    """Unwinds a fit after another has failed, or Ctrl-C."""


class Shared:
    """X, and the answers that do not depend on y."""

    def __init__(self, data: Data, n_fits: int) -> None:
        self.data, self.n_fits = data, n_fits
        # For each key, the arguments and the answer.
        self.kept: dict[tuple[object, ...], tuple[tuple[Any, ...], Any]] = {}
        self._ready: deque[Turn] = deque()
        self._left: SimpleQueue[BaseException | None] = SimpleQueue()  # One for each empty seat.

    def run_all(self, fits: Sequence[Callable[["Turn"], Result]]) -> list[Result]:
        """The result of each fit."""
        turns = [Turn(self, fit) for fit in fits]
        try:
            self._resume(turns)
            while waiting := [turn for turn in turns if turn.request]:
                self._resume(self._answer(waiting))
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

    def _answer(self, waiting: list["Turn"]) -> list["Turn"]:
        """Those that the next read serves."""
        asked = {turn: turn.request for turn in waiting if turn.request}
        first = min(asked.values(), key=lambda request: request.rank)
        turns = [turn for turn, own in asked.items() if own.rank == first.rank and own.joins(first)]
        with np.errstate(all="ignore"):
            answers = first.answer(self.data, [asked[turn] for turn in turns])
        for turn, answer in zip(turns, answers):
            turn.answer = answer
        return turns[: len(answers)]


class Turn(Data):
    """One fit's view of X."""

    def __init__(self, shared: Shared, fit: Callable[["Turn"], object]) -> None:
        self.shared, self.data, self.n_fits = shared, shared.data, shared.n_fits
        self.shape, self.sample_shape = self.data.shape, self.data.sample_shape
        self._in_memory = isinstance(self.data, TiledData) and self.data.gathers_cheaply
        self.request: Request | None = None  # None once the fit has ended.
        self.answer: Any = None
        self.seats: SimpleQueue[Seat | None] = SimpleQueue()  # None abandons the fit.
        self.thread = threading.Thread(target=self._run, args=(fit,), daemon=True)
        self.thread.start()

    def _run(self, fit: Callable[["Turn"], object]) -> None:
        failure = None
        try:
            self._wait()
            with threads(self._seat.n_threads):
                self.answer = fit(self)
        except _Abandoned:
            return
        except BaseException as error:
            failure = error
        self.request = None
        self.shared.pass_on(self._seat, failure)

    def _wait(self) -> None:
        if (seat := self.seats.get()) is None:
            raise _Abandoned
        self._seat = seat

    def _ask(self, request: Request) -> Any:
        self.request = request
        self.shared.pass_on(self._seat)
        self._wait()
        answer, self.answer = self.answer, None
        return answer

    def stand_apart(self) -> None:
        """For a fit with weights of its own, which can share nothing but passes."""
        self.n_fits = 1

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        request = Sums(weights, score, squares)
        return request.own(*self._ask(request))

    def reach(self, weights: Floats, score: EntryScore, mix: Floats) -> Reach | None:
        return self._ask(Bounds(weights, score, mix)) if self._in_memory else None

    def gather(self, columns: Ints) -> Floats:
        return self.data.gather(columns) if self._in_memory else self._ask(Gather(columns))

    def first_bad_entry(self, score: EntryScore) -> tuple[int, int, float] | None:
        return self.data.first_bad_entry(score)

    def band(self, rows: slice) -> Numbers:
        return self.data.band(rows)

    def in_common(self, function: Callable[..., Result], *arguments: Any) -> Result | None:
        """The first fit to ask sets the arrays. One that gives others has no answer."""
        if self.n_fits == 1:
            return None
        request, kept = Common(function, arguments), self.shared.kept
        asked, answer = kept.get(request.key) or kept.setdefault(request.key, self._ask(request))
        same = all(a is b or np.array_equal(a, b) for a, b in zip(asked, arguments))
        return answer if same else None

    def product(self, coefs: Floats, columns: Ints | None = None) -> Floats:
        return self.data.product(coefs, columns)

    def sum_rows(
        self,
        function: RowFunction,
        by_row: ByRow,
        columns: Ints | None = None,
        entries: int = BLOCK_ENTRIES,
    ) -> Floats:
        return self.data.sum_rows(function, by_row, columns, entries)

    def stack_rows(self, function: RowFunction, by_row: ByRow = ()) -> Floats:
        return self.data.stack_rows(function, by_row)

    def row_gram(self, mean: Floats, scale: Floats, dtype: Precision = np.float64) -> Reals:
        return self.data.row_gram(mean, scale, dtype)

    def block_grams(self, mean: Floats, scale: Floats, weights: Floats) -> BlockGrams:
        return self.data.block_grams(mean, scale, weights)

    def pair_sums(self, weights: Floats) -> Floats:
        return self.data.pair_sums(weights)

    def pair_product(self, coefs: Floats) -> Floats:
        return self.data.pair_product(coefs)

    def column_gram(
        self, columns: Ints | None, mean: Floats, scale: Floats, weights: Floats, dtype: Precision
    ) -> Floats:
        return self.data.column_gram(columns, mean, scale, weights, dtype)
