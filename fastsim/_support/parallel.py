"""Threads for the kernels, and the BLAS limit that goes with them.

Kernels release the GIL and run on plain threads that live for one call. Numba's threading layers
are never started, so a fork or a second caller cannot upset them. Tiles and the order of their
sums never depend on the number of threads, and neither do results.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from .blas import serial_blas
from .types import Result

Task = TypeVar("Task")
Real = TypeVar("Real", bound=np.floating)

_WORK_PER_THREAD = 400_000  # Entries of X, or as much arithmetic, that repay starting a thread.

_n_threads: ContextVar[int] = ContextVar("n_threads", default=1)


def _numba_threads() -> int:
    """Numba's setting, which joblib lowers in its workers."""
    try:
        numba.threading_layer()
    except ValueError:  # Not started, and asking for its thread count would start it.
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def _allowed_cpus() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


_CPUS_AT_IMPORT = _allowed_cpus()


def _unpinned_cpus() -> set[int]:
    """The CPUs that OpenMP has taken from this thread by pinning it.

    Under OMP_PROC_BIND, which some libraries set as they load, a new thread inherits one CPU.
    """
    binds = os.environ.get("OMP_PROC_BIND", "false").lower() != "false"
    return _CPUS_AT_IMPORT - _allowed_cpus() if binds else set()


@contextmanager
def threads(count: int | None = None) -> Iterator[None]:
    """Let `run` use ``count`` threads, with BLAS serial inside each.

    None or -1 takes as many as both Numba and BLAS would, so a user's limit on either holds.
    """
    counts = serial_blas.lower()
    try:
        if count is None or count == -1:
            count = min(_numba_threads(), max(counts, default=sys.maxsize))
        token = _n_threads.set(count)
        try:
            yield
        finally:
            _n_threads.reset(token)
    finally:
        serial_blas.restore(counts)


class Seat(NamedTuple):
    """One of several equal shares of the threads, and of the CPUs."""

    n_threads: int
    cpus: list[int]

    def place(self, thread: threading.Thread) -> None:
        """Keep one of our own threads on these CPUs.

        Threads that wake each other, as the GIL makes them, are often queued on one CPU otherwise.
        """
        if self.cpus and thread.native_id:
            with suppress(OSError):  # The process may have lost them since.
                os.sched_setaffinity(thread.native_id, self.cpus)


def seats(most: int) -> list[Seat]:
    """For so many tasks to run side by side, or as many as there are threads."""
    cpus, count = sorted(_allowed_cpus() | _unpinned_cpus()), min(most, _n_threads.get())
    return [Seat(_n_threads.get() // count, cpus[k::count] or cpus) for k in range(count)]


def run(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    work: float,
    collect: Callable[[Task, Result], None] | None = None,
) -> list[Result]:
    """Apply ``function`` to each task, on as many threads as ``work`` repays.

    Results come back in order. With ``collect`` they are handed to it instead, in order and one
    at a time, so that few are held at once. The caller works too, which lets Ctrl-C
    through after its current task.
    """
    count = int(min(_n_threads.get(), len(tasks), work / _WORK_PER_THREAD))
    if count <= 1 and collect is None:  # Small fits cannot spare the time to set up the rest.
        return [function(task) for task in tasks]
    results: dict[int, Result] = {}
    numbers = iter(range(len(tasks)))
    errors: list[BaseException] = []
    turn = threading.Condition()
    collected = 0

    def finish(number: int, result: Result) -> None:
        nonlocal collected
        with turn:
            results[number] = result
            if collect is not None:
                while collected in results:
                    collect(tasks[collected], results.pop(collected))
                    collected += 1
                turn.notify_all()
                turn.wait_for(lambda: number < collected + count or errors)

    def work_through() -> None:
        try:
            while not errors and (number := next(numbers, None)) is not None:
                finish(number, function(tasks[number]))
        except BaseException as error:
            with turn:
                errors.append(error)
                turn.notify_all()

    def help_out() -> None:
        Seat(1, sorted(_unpinned_cpus())).place(threading.current_thread())
        with threads(1):
            work_through()

    helpers = _started(help_out, count - 1)
    work_through()
    _wait_for(helpers, errors)
    if errors:
        raise errors[0]
    return [results[number] for number in sorted(results)]


def run_seated(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """As `run`, for tasks that hold the GIL much of the time. Each thread has a `Seat`."""
    free = seats(len(tasks))
    if len(free) <= 1:
        return [function(task) for task in tasks]
    results: dict[int, Result] = {}
    numbers = iter(range(len(tasks)))
    errors: list[BaseException] = []

    def work_through(n_threads: int) -> None:
        try:
            with threads(n_threads):
                while not errors and (number := next(numbers, None)) is not None:
                    results[number] = function(tasks[number])
        except BaseException as error:
            errors.append(error)

    def take_a_seat() -> None:
        seat = free.pop()
        seat.place(threading.current_thread())
        work_through(seat.n_threads)

    helpers = _started(take_a_seat, len(free))
    _wait_for(helpers, errors)
    work_through(_n_threads.get())  # All, if the system had no thread.
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(tasks))]


def _wait_for(helpers: list[threading.Thread], errors: list[BaseException]) -> None:
    """Ctrl-C joins the ``errors``, which stops them after their present tasks."""
    for helper in helpers:
        while helper.is_alive():
            try:
                helper.join()
            except BaseException as error:
                errors.append(error)


def _started(work: Callable[[], None], count: int) -> list[threading.Thread]:
    """So many threads in the caller's context, or as many as the system has."""
    started = []
    with suppress(RuntimeError):
        for _ in range(count):
            thread = threading.Thread(target=copy_context().run, args=(work,), daemon=True)
            thread.start()
            started.append(thread)
    return started


def spans(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of at most ``size``."""
    size = max(int(size), 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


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
