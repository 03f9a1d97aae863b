"""Lets several fits share their passes over X, without any solver knowing.

Each fit is a coroutine, made of a thread that waits for a free worker (a `Seat`). It runs until it
asks for a pass or for columns, and then yields the worker to the next fit. When all have asked,
requests of the same kind are answered by one read.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from .._support.cpus import Seat
from .._support.crew import Crew
from .._support.interrupts import Abandoned
from .._support.parallel import run_seated, seats, threads
from .._support.progress import progress_bar
from .._support.types import Floats, Ints, Result
from .base import Data, Reach
from .entry_score import EntryScore
from .requests import Bounds, Common, Gather, Request, Sums
from .tiled import TiledData
from .view import Answers, Kept, View

_CACHED_ENTRIES = 2**22  # A pass over so many is quicker than waiting for one.
# Entries. Smaller fits hold the GIL so much that two threads were slower than one.
_LEAST_SIDE_BY_SIDE = 2**15
MOST_FITTED = 64  # A shared pass is near its peak on so many.
# Over all the responses. Each holds about 100 bytes for a column, and a fit 1,000 for a row. More
# rows than this gain nothing from a shared pass, and lose on fresh memory.
_COLUMNS_AT_ONCE, _ROWS_AT_ONCE = 2**23, 2**20


def most_at_once(shape: tuple[int, int]) -> int:
    """How many responses may be at work together. It is a power of two, so threads divide it."""
    n, p = shape
    return 2 ** int(math.log2(max(min(_COLUMNS_AT_ONCE // p, _ROWS_AT_ONCE // n), 1)))


def _is_in_memory(data: Data) -> bool:
    return isinstance(data, TiledData) and data.gathers_cheaply


class Shared(Answers):
    """Runs fits on one X."""

    def __init__(self, data: Data, n_fits: int) -> None:
        super().__init__(data, n_fits)
        self._ready: deque[Turn] = deque()
        self._left: SimpleQueue[BaseException | None] = SimpleQueue()  # One for each empty seat.

    def run_alone(self, fit: Callable[[View], Result]) -> Result:
        with progress_bar(False, 0):  # Its stages are not the caller's.
            return fit(View(self))

    def run_all(self, fits: Sequence[Callable[[View], Result]]) -> list[Result]:
        """The result of each fit. They have a thread each only if they gain by sharing passes."""
        n, p = self.data.shape
        if n * p <= _CACHED_ENTRIES and _is_in_memory(self.data):
            is_small = n * p < _LEAST_SIDE_BY_SIDE
            return list(map(self.run_alone, fits)) if is_small else run_seated(self.run_alone, fits)
        results: list[Result] = []
        most = min(most_at_once((n, p)), MOST_FITTED)
        while waiting := fits[len(results) :][:most]:
            together = self._run_together(waiting) if len(waiting) > 1 else []
            results += together or [self.run_alone(waiting[0])]
        return results

    def _run_together(self, fits: Sequence[Callable[[View], Result]]) -> list[Result]:
        """Run as many of the first fits as the system has threads for."""
        turns: list[Turn] = []
        with Crew() as crew:
            try:
                for fit in fits:
                    turns.append(turn := Turn(self))
                    if (thread := crew.start(partial(turn.run, fit))) is None:
                        turns.pop()
                        break
                    turn.thread = thread
                self._resume(turns)
                while waiting := [turn for turn in turns if turn.request]:
                    self._resume(self._answer(waiting))
            except BaseException as error:
                crew.failures.append(error)  # It stops those that are at work.
            finally:
                self._ready.clear()
                for turn in turns:
                    turn.seats.put(None)
        return [turn.answer for turn in turns]

    def _resume(self, turns: list["Turn"]) -> None:
        """Resume the fits until each has ended or made another request."""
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
        """Make the next read, and return the fits whose requests it answers."""
        asked = {turn: turn.request for turn in waiting if turn.request}
        first = min(asked.values(), key=lambda request: request.rank)
        turns = [turn for turn, own in asked.items() if own.rank == first.rank and own.joins(first)]
        with np.errstate(all="ignore"):
            answers = first.answer(self.data, [asked[turn] for turn in turns])
        for turn, answer in zip(turns, answers):
            turn.answer = answer
        return turns[: len(answers)]


class Turn(View):
    """One fit's view of X, which blocks until its request for a pass is answered."""

    shares_passes = True
    thread: threading.Thread

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self.shared, self._in_memory = shared, _is_in_memory(shared.data)
        self.request: Request | None = None  # None once the fit has ended.
        self.answer: Any = None
        self.seats: SimpleQueue[Seat | None] = SimpleQueue()  # None abandons the fit.

    def run(self, fit: Callable[[View], object]) -> None:
        failure = None
        try:
            self._wait()
            with threads(self._seat.n_threads), progress_bar(False, 0):
                self.answer = fit(self)
        except Abandoned:
            return
        except BaseException as error:
            failure = error
        self.request = None
        self.shared.pass_on(self._seat, failure)

    def _wait(self) -> None:
        if (seat := self.seats.get()) is None:
            raise Abandoned
        self._seat = seat

    def _ask(self, request: Request) -> Any:
        self.request = request
        self.shared.pass_on(self._seat)
        self._wait()
        answer, self.answer = self.answer, None
        return answer

    def _find(self, request: Common) -> Kept:
        return self.answers.kept.setdefault(request.key, self._ask(request))

    def unchecked_sums(self, weights: Floats, score: EntryScore, squares: bool) -> Floats:
        request = Sums(weights, score, squares)
        return request.own(*self._ask(request))

    def reach(self, weights: Floats, score: EntryScore, mix: Floats) -> Reach | None:
        return self._ask(Bounds(weights, score, mix)) if self._in_memory else None

    def gather(self, columns: Ints) -> Floats:
        return self.data.gather(columns) if self._in_memory else self._ask(Gather(columns))

    def small_array(self) -> None:
        return None
