"""Ctrl-C, at points where it is safe.

Numba runs Python code to box a kernel's result, and crashes if a signal's handler raises there. So
a signal that comes within a kernel's call is held until the next `checkpoint`, which follows that
call. Other threads get no signals. They stop at a checkpoint, once their work has failed elsewhere.
"""

import _signal  # The wrappers in `signal` would add a tenth to a small fit.
import signal
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from types import CodeType, FrameType
from typing import NamedTuple, TypeVar

Handler = Callable[[int, FrameType | None], object]
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., object])

# Those whose handlers commonly raise: Ctrl-C, timers, and a batch system's notices.
_NAMES = "SIGINT", "SIGALRM", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK"
_SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]

_uninterrupted: set[CodeType] = set()
_held: list[Callable[[], object]] = []
# The failures of the work that this thread is a part of. None outside `HeldSignals`.
_failures: ContextVar[list[BaseException] | None] = ContextVar("failures", default=None)


class Abandoned(BaseException):
    """Unwinds a thread whose work has failed elsewhere."""


def checkpoint() -> None:
    """Handle a signal that was held, or stop if this thread's work has failed."""
    while _held and threading.current_thread() is threading.main_thread():
        _held.pop(0)()
    if _failures.get():
        raise Abandoned


def uninterrupted(function: Function) -> Function:
    """Within `HeldSignals`, a signal waits while this function runs."""
    _uninterrupted.add(function.__code__)
    return function


@uninterrupted
def call_kernel(function: Callable[..., Result], *arguments: object, **named: object) -> Result:
    if _failures.get() is None:
        with HeldSignals():
            return function(*arguments, **named)
    result = function(*arguments, **named)
    checkpoint()
    return result


class _Holding(NamedTuple):
    """In place of a signal's own handler."""

    handler: Handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        caller = frame
        while caller is not None and caller.f_code is not checkpoint.__code__:
            if caller.f_code in _uninterrupted:
                _held.append(partial(self.handler, number, None))
                return
            caller = caller.f_back
        self.handler(number, frame)


class HeldSignals:
    """Sets the handlers for many calls of kernels at once. Each would set them otherwise."""

    @uninterrupted
    def __enter__(self) -> None:
        self._replaced: list[tuple[int, _Holding]] = []
        self._token = None
        if _failures.get() is not None:
            return
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if callable(handler := _signal.getsignal(number)):
                # One is left over if another signal came while they were being set.
                ours = handler if isinstance(handler, _Holding) else _Holding(handler)
                self._replaced.append((number, ours))
                _signal.signal(number, ours)
        self._token = _failures.set([])

    @uninterrupted
    def __exit__(self, *_: object) -> None:
        if self._token is not None:
            _failures.reset(self._token)
        for number, ours in self._replaced:
            if _signal.getsignal(number) is ours:  # A study's trial may have set its own.
                _signal.signal(number, ours.handler)
        checkpoint()


def stop_on(failures: list[BaseException]) -> None:
    """For a new thread: its checkpoints raise once that list has an entry."""
    _failures.set(failures)
