"""Ctrl-C, for threads. Only the main one gets signals, so the others stop at checkpoints.

No signal's handler is touched. A kernel writes into its arguments and returns at most a number, so
Numba runs no Python code on the way out, where a handler that raised would crash it.
"""

from contextvars import ContextVar

# The failures of the work that this thread helps with. None in a user's own thread.
_failures: ContextVar[list[BaseException] | None] = ContextVar("failures", default=None)


class Abandoned(BaseException):
    """Unwinds a thread whose work has failed elsewhere."""


def checkpoint() -> None:
    """Stop, if this thread's work has failed."""
    if _failures.get():
        raise Abandoned


def stop_on(failures: list[BaseException]) -> None:
    """For a new thread: its checkpoints raise once that list has an entry."""
    _failures.set(failures)
