"""A progress bar that any stage of a fit can reach."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache

from tqdm import tqdm

_QUIET_SECONDS = 2.0  # A shorter fit is over before anyone wonders.

_bar: ContextVar["_Bar | None"] = ContextVar("bar", default=None)


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would outlive the fit, and forks dislike threads.
    n_passes = 0


def _renew_lock() -> None:
    """tqdm's own lock is shared between processes, and one that dies with it stops all the rest."""
    _Bar.set_lock(threading.RLock())


_renew_lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def progress_bar(
    verbose: bool | str, total: int, unit: str = "stage"
) -> Iterator[Callable[..., object]]:
    """Show a bar always (True), never (False), or for long work on a terminal ("auto").

    Yields a function that advances it. `stage` does so too.
    """
    automatic, stream = verbose == "auto", sys.stderr
    shown = stream is not None and (getattr(stream, "isatty", bool)() if automatic else verbose)
    # Even a disabled bar takes a lock, and a twentieth of the time of a small fit.
    delay = _QUIET_SECONDS if automatic else 0
    with _Bar(total=total, unit=unit, miniters=0, delay=delay) if shown else nullcontext() as bar:
        token = _bar.set(bar)
        try:
            yield (lambda _=1: None) if bar is None else bar.update
        finally:
            _bar.reset(token)


def stage(name: str) -> AbstractContextManager[None]:
    """Name the work under way, and advance the bar when it ends."""
    return nullcontext() if (bar := _bar.get()) is None else _shown_stage(bar, name)


@contextmanager
def _shown_stage(bar: _Bar, name: str) -> Iterator[None]:
    bar.set_description_str(name, refresh=False)
    yield
    bar.update()


@cache
def announce_compiling() -> None:
    """Say that kernels are compiling: once, and only on a terminal or in a notebook."""
    stream = sys.stderr
    is_watched = getattr(stream, "isatty", bool)() or "ipykernel" in sys.modules
    if stream is not None and is_watched and multiprocessing.parent_process() is None:
        _Bar.write(
            "fastsim is compiling for this machine, which takes 15 to 20 seconds. Later runs "
            "load the result. `python -m fastsim compile` does it all in advance.",
            stream,
        )


def count_pass() -> None:
    """Show that X has been read once more."""
    if (bar := _bar.get()) is not None:
        bar.n_passes += 1
        bar.set_postfix_str(f"{bar.n_passes} passes", refresh=False)
        bar.update(0)
