"""Threads that end with the call that started them."""

import threading
from collections.abc import Callable
from contextvars import copy_context
from queue import SimpleQueue

from .interrupts import checkpoint, stop_on


class Crew:
    """Threads that work for their caller, in its context. None outlives the ``with`` block.

    The first failure, which may be Ctrl-C in the caller, stops the others at their next checkpoint,
    and is raised at the end.
    """

    def __init__(self) -> None:
        self.failures: list[BaseException] = []
        self._started: set[threading.Thread] = set()
        self._done: set[threading.Thread] = set()
        self._ended: SimpleQueue[None] = SimpleQueue()  # Wakes the caller.

    def start(self, work: Callable[[], object]) -> threading.Thread | None:
        """None if the system has no more threads."""
        thread = threading.Thread(target=copy_context().run, args=(self._work, work), daemon=True)
        try:
            thread.start()
        except RuntimeError:
            return None
        self._started.add(thread)
        return thread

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
        for thread in list(self._done):
            thread.join()
        if self.failures:
            raise next((each for each in self.failures if _is_interrupt(each)), self.failures[0])


def _is_interrupt(error: BaseException) -> bool:
    return isinstance(error, KeyboardInterrupt | SystemExit)
