"""How many threads to use by default, and where they run."""

import ctypes
import os
import threading
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numba
from threadpoolctl import ThreadpoolController


def numba_threads() -> int:
    """Numba's setting, which joblib lowers in its workers."""
    try:
        numba.threading_layer()
    except ValueError:  # Not started, and asking for its thread count would start it.
        if _binds() and "NUMBA_NUM_THREADS" not in os.environ:  # Numba has counted one CPU.
            return len(job_cpus()) or 1
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def allowed_cpus() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


_CPUS_AT_IMPORT = allowed_cpus()


def job_cpus() -> set[int]:
    """This thread's CPUs, and those that it lost when OpenMP pinned it."""
    return allowed_cpus() | _CPUS_AT_IMPORT | _openmp_cpus() if _binds() else allowed_cpus()


def _binds() -> bool:
    """Whether OpenMP pins the thread that loads it. Some libraries ask for that as they load."""
    by_default = "true" if {"OMP_PLACES", "GOMP_CPU_AFFINITY"} & os.environ.keys() else "false"
    return os.environ.get("OMP_PROC_BIND", by_default).lower() != "false"


@cache
def _openmp_cpus() -> frozenset[int]:
    """The CPUs in OpenMP's places: the job's, perhaps from before fastsim was loaded."""
    cpus: set[int] = set()
    for each in ThreadpoolController().select(user_api="openmp").lib_controllers:
        library = each.dynlib
        for place in range(
            library.omp_get_num_places() if hasattr(library, "omp_get_num_places") else 0
        ):
            numbers = (ctypes.c_int * library.omp_get_place_num_procs(place))()
            library.omp_get_place_proc_ids(place, numbers)
            cpus.update(numbers)
    return frozenset(cpus)


class Seat(NamedTuple):
    """A worker slot: one of several equal shares of the threads and the CPUs."""

    n_threads: int
    cpus: list[int]

    def place(self, thread: threading.Thread) -> None:
        """Keep one of our own threads on these CPUs.

        Threads that wake each other, as the GIL makes them, are often queued on one CPU otherwise.
        """
        if self.cpus and thread.native_id:
            with suppress(OSError):  # The process may have lost them since.
                os.sched_setaffinity(thread.native_id, self.cpus)
