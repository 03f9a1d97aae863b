"""Threads for the kernels, and the BLAS limit that goes with them.

Kernels release the GIL and run on a pool of plain threads that lives for one fit. Numba's threading
layers are never started, so a fork or a second caller cannot upset them. Tiles and the order of
their sums never depend on the number of threads, and neither do results.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .blas import serial_blas
from .cpus import Seat, job_cpus, numba_threads
from .crew import Crew, Pool
from .interrupts import checkpoint
from .limits import cpu_quota
from .types import Result

Task = TypeVar("Task")
Real = TypeVar("Real", bound=np.floating)

_WORK_PER_THREAD = 400_000  # Entries of X, or as much arithmetic, that justify one thread.
MOST_TASKS = 64  # For as many threads. Twice as many make a fit an eighth slower on two.
_SCRATCH = 2**26  # Bytes: less than the interpreter itself takes.

_n_threads: ContextVar[int] = ContextVar("n_threads", default=1)
_pool: ContextVar[Pool | None] = ContextVar("pool", default=None)


@contextmanager
def threads(count: int | None = None) -> Iterator[None]:
    """Let `run` use ``count`` threads, with BLAS serial inside each.

    None or -1 takes as many as Numba, BLAS and a container's quota would, so any such limit holds.
    """
    user, pool, before = object(), Pool(_as_helper), (_n_threads.get(), _pool.get())
    try:
        counts = serial_blas.lower(user)
        if count is None or count == -1:
            count = min(numba_threads(), max(counts, default=sys.maxsize), cpu_quota())
        _n_threads.set(count)
        _pool.set(pool)
        yield
    finally:
        try:
            pool.close()
            serial_blas.restore(user)
        finally:  # Ctrl-C may have cut that short.
            _n_threads.set(before[0])
            _pool.set(before[1])
            pool.close()
            serial_blas.restore(user)


def _as_helper() -> AbstractContextManager[None]:
    Seat(1, sorted(job_cpus())).place(threading.current_thread())
    return threads(1)


def n_threads() -> int:
    """The number of threads that the current work may use."""
    return _n_threads.get()


def seats(most: int) -> list[Seat]:
    """Worker slots for ``most`` concurrent tasks, or one for each thread if those are fewer."""
    cpus, count = sorted(job_cpus()), min(most, _n_threads.get())
    return [Seat(_n_threads.get() // count, cpus[k::count] or cpus) for k in range(count)]


def run(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    work: float,
    collect: Callable[[Task, Result], None] | None = None,
) -> list[Result]:
    """Apply ``function`` to each task, on as many threads as ``work`` justifies.

    Results come back in order. With ``collect`` they are handed to it instead, in order and one
    at a time, so that few are held at once. The caller works too.
    """
    count = int(min(_n_threads.get(), len(tasks), work / _WORK_PER_THREAD))
    if count > 1:
        return _Shares(function, tasks, collect, count).run()
    results = []
    for task in tasks:
        checkpoint()
        if collect is None:
            results.append(function(task))
        else:
            collect(task, function(task))
    return results


class _Shares(Generic[Task, Result]):
    """The tasks of a `run`, which its threads take in turn."""

    def __init__(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        collect: Callable[[Task, Result], None] | None,
        count: int,
    ) -> None:
        self._function, self._tasks, self._collect, self._count = function, tasks, collect, count
        self._numbers = iter(range(len(tasks)))
        self._results: dict[int, Result] = {}
        self._turn = threading.Condition()
        self._n_collected = 0
        self._has_failed = False

    def run(self) -> list[Result]:
        with Crew() as crew:
            if (pool := _pool.get()) is not None:
                crew.borrow(pool, self._help_out, self._count - 1)
            self._work_through()
        return [self._results[number] for number in sorted(self._results)]

    def run_seated(self, free: list[Seat]) -> list[Result]:
        """Run a thread on each `Seat`. The caller is never pinned, and works only if none start."""
        with Crew() as crew:
            for seat in free:
                crew.start(partial(self._sit, seat))
        self._work_through()
        return [self._results[number] for number in sorted(self._results)]

    def _help_out(self) -> None:
        _n_threads.set(1)
        self._work_through()

    def _sit(self, seat: Seat) -> None:
        seat.place(threading.current_thread())
        with threads(seat.n_threads):
            self._work_through()

    def _work_through(self) -> None:
        try:
            while not self._has_failed and (number := next(self._numbers, None)) is not None:
                checkpoint()
                self._finish(number, self._function(self._tasks[number]))
        except BaseException:
            with self._turn:
                self._has_failed = True
                self._turn.notify_all()
            raise

    def _finish(self, number: int, result: Result) -> None:
        with self._turn:
            self._results[number] = result
            if self._collect is None:
                return
            while (first := self._n_collected) in self._results:
                self._collect(self._tasks[first], self._results.pop(first))
                self._n_collected += 1
            self._turn.notify_all()
            self._turn.wait_for(
                lambda: number < self._n_collected + self._count or self._has_failed
            )


def run_seated(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """As `run`, for tasks that hold the GIL much of the time. Each thread has a `Seat`."""
    if len(free := seats(len(tasks))) <= 1:
        return [function(task) for task in tasks]
    return _Shares(function, tasks, None, len(free)).run_seated(free)


def within_memory(work: float, each: float, entries: int) -> float:
    """Cap the ``work`` of tasks of ``each`` bytes, so that their threads fit in memory.

    Together they may hold a byte for each of X's ``entries``, or `_SCRATCH` if that is more.
    """
    return min(work, _WORK_PER_THREAD * max(max(entries, _SCRATCH) / each, 2))


def spans(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of at most ``size``."""
    size = max(int(size), 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def by_bands(function: Callable[[slice], Result], length: int, work_each: float) -> list[Result]:
    """`run` on equal slices of ``range(length)``, each large enough for a thread."""
    count = int(min(length * work_each / _WORK_PER_THREAD, MOST_TASKS))
    if count <= 1:
        return [function(slice(0, length))]
    return run(function, spans(length, -(-length // count)), length * work_each)


def add_up(
    function: Callable[[Task], NDArray[Real]], tasks: Sequence[Task], work: float
) -> NDArray[Real]:
    """The sum of ``function`` over the tasks, taken in their order. It must return new arrays."""
    if len(tasks) == 1:
        return function(tasks[0])
    total: list[NDArray[Real]] = []  # Empty until the first part comes.

    def add(_: Task, part: "NDArray[Real]") -> None:
        if total:
            total[0] += part
        else:
            total.append(part)

    run(function, tasks, work, add)
    return total[0]
