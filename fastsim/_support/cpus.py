"""How many threads to use by default, and where they run."""

import os
import threading
from contextlib import suppress
from typing import NamedTuple

import numba


def numba_threads() -> int:
    """Numba's setting, which joblib lowers in its workers."""
    try:
        numba.threading_layer()
    except ValueError:  # Not started, and asking for its thread count would start it.
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def allowed_cpus() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


_CPUS_AT_IMPORT = allowed_cpus()


def unpinned_cpus() -> set[int]:
    """The CPUs that OpenMP has taken from this thread by pinning it.

    Under OMP_PROC_BIND, which some libraries set as they load, a new thread inherits one CPU.
    """
    binds = os.environ.get("OMP_PROC_BIND", "false").lower() != "false"
    return _CPUS_AT_IMPORT - allowed_cpus() if binds else set()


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
