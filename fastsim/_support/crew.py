"""Threads that end with the call that started them."""

import threading
from collections.abc import Callable
from contextvars import copy_context
from queue import SimpleQueue

from .interrupts import stop_on, uninterrupted


class Crew:
    """Threads that work for their caller, in its context. None outlives the ``with`` block.

    The first failure, which may be Ctrl-C in the caller, stops the others at their next checkpoint,
    and is raised at the end.
    """

    def __init__(self) -> None:
        self.failures: list[BaseException] = []
        self._threads: list[threading.Thread] = []
        self._ended: SimpleQueue[None] = SimpleQueue()
        self._done: list[None] = []  # An entry for each. One that a wait took could be lost.

    @uninterrupted
    def start(self, work: Callable[[], None]) -> threading.Thread | None:
        """None if the system has no more threads."""
        thread = threading.Thread(target=copy_context().run, args=(self._work, work), daemon=True)
        self._threads.append(thread)
        try:
            thread.start()
        except RuntimeError:
            self._threads.pop()
            return None
        return thread

    def _work(self, work: Callable[[], None]) -> None:
        stop_on(self.failures)
        try:
            work()
        except BaseException as error:
            self.failures.append(error)
        finally:
            self._done.append(None)
            self._ended.put(None)

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None:
            self.failures.append(error)
        started = [thread for thread in self._threads if thread.ident]
        # Not by joining alone: a join that is interrupted takes its thread for ended.
        while len(self._done) < len(started):
            try:
                self._ended.get()
            except BaseException as interrupt:
                self.failures.append(interrupt)
        for thread in started:
            thread.join()
        if self.failures:
            raise next((each for each in self.failures if _is_interrupt(each)), self.failures[0])


def _is_interrupt(error: BaseException) -> bool:
    return isinstance(error, KeyboardInterrupt | SystemExit)
