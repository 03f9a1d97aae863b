"""Threads that end with the call that started them: a `Pool` for a fit, a `Crew` for a task."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue

from .interrupts import checkpoint, stop_on


class Pool:
    """Threads that are started when first needed, and sleep between jobs."""

    def __init__(self, prepared: Callable[[], AbstractContextManager[object]]) -> None:
        """Each thread runs all its jobs within the ``prepared`` context."""
        self._prepared = prepared
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def offer(self, jobs: list[Callable[[], object]]) -> None:
        """Queue jobs. They may start late, or never if the system has no more threads."""
        while len(self._threads) < len(jobs):
            self._threads.append(thread := threading.Thread(target=self._serve, daemon=True))
            try:
                thread.start()
            except RuntimeError:
                self._threads.pop()
                break
        for job in jobs[: len(self._threads)]:
            self._jobs.put(job)

    def _serve(self) -> None:
        with self._prepared():
            while (job := self._jobs.get()) is not None:
                job()
                del job  # It holds arrays.

    def close(self) -> None:
        """End the threads. It is safe to call again after Ctrl-C."""
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        self._threads.clear()


class Crew:
    """A group of worker threads that run in the caller's context and end with the ``with`` block.

    The first failure, which may be Ctrl-C in the caller, stops the others at their next checkpoint,
    and is raised at the end.
    """

    def __init__(self) -> None:
        self.failures: list[BaseException] = []
        self._started: set[threading.Thread] = set()
        self._done: set[threading.Thread] = set()
        self._are_own = True  # Whether the threads are its own, and not a pool's.
        self._ended: SimpleQueue[None] = SimpleQueue()  # Wakes the caller.

    def start(self, work: Callable[[], object]) -> threading.Thread | None:
        """Start a thread, or return None if the system has no more."""
        thread = threading.Thread(target=copy_context().run, args=(self._work, work), daemon=True)
        try:
            thread.start()
        except RuntimeError:
            return None
        self._started.add(thread)
        return thread

    def borrow(self, pool: Pool, work: Callable[[], object], count: int) -> None:
        """Run ``work`` on ``count`` pool threads. Only those that start are waited for."""
        self._are_own = False
        pool.offer([partial(copy_context().run, self._work, work) for _ in range(count)])

    def _work(self, work: Callable[[], object]) -> None:
        # If Ctrl-C has cut `start` short, this thread is either waited for or does nothing.
        self._started.add(thread := threading.current_thread())
        stop_on(self.failures)
        try:
            checkpoint()
            work()
        except BaseException as error:
            self.failures.append(error)
        finally:
            self._done.add(thread)
            self._ended.put(None)

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None:
            self.failures.append(error)
        # Not by joining alone: a join that is interrupted takes its thread for ended.
        while self._started - self._done:
            try:
                self._ended.get()
            except BaseException as interrupt:
                self.failures.append(interrupt)
        for thread in list(self._done) if self._are_own else ():
            thread.join()
        if self.failures:
            raise next((each for each in self.failures if _is_interrupt(each)), self.failures[0])


def _is_interrupt(error: BaseException) -> bool:
    return isinstance(error, KeyboardInterrupt | SystemExit)
