"""The memory and the CPUs that this process may use: the least of every limit on it."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

if sys.platform != "win32":
    import resource

_CGROUPS = Path("/sys/fs/cgroup")
_PROCESS = Path("/proc/self")
_SURELY_FITS = 1e8  # Bytes. A small fit has no time to look up the limits.


class _TooLargeError(MemoryError, ValueError):
    """A request that memory cannot hold: bad input, and caught as either kind."""


def _read(path: Path) -> list[str]:
    """Its lines, or none if the system has no such file."""
    with suppress(OSError):
        return path.read_text("utf-8", "replace").splitlines()  # A name may be cut within a letter.
    return []


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in either version.

    A container sees its own group as the root. Slurm's limit is on a parent of the task's.
    """
    for line in _read(_PROCESS / "cgroup"):
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = Path(path.lstrip("/"))
            for folder in (own, *own.parents):
                yield _CGROUPS / (names and controller) / folder


def _numbers(*paths: Path) -> list[int]:
    """The integers in some files, without "max" and -1, which mean no limit."""
    words = (word for path in paths for line in _read(path) for word in line.split())
    return [int(word) for word in words if word.isdigit()]


@cache
def cpu_quota() -> int:
    """The CPUs' worth of time that a container allows, rounded up."""
    quotas = [sys.maxsize]
    for folder in _cgroups("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        if len(found := _numbers(*(folder / name for name in names))) == 2:
            quotas.append(math.ceil(found[0] / found[1]))
    return min(quotas)


def _used(field: str) -> int:
    """This process's memory use under a field of Linux's status file, in bytes."""
    lines = (line.split() for line in _read(_PROCESS / "status"))
    return sum(1024 * int(words[1]) for words in lines if words[0] == f"{field}:")


def free_memory() -> float:
    """What the machine, its control groups and `ulimit` leave this process, in bytes."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _cgroups("memory"):
        limits += _numbers(folder / "memory.max", folder / "memory.limit_in_bytes")
    free = min(limits) - _used("RssAnon")  # The pages of a mapped file can be given back.
    if sys.platform != "win32":
        for kind, field in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free = min(free, limit - _used(field))
    return free


def check_memory(n_floats: float, what: str, cure: str) -> None:
    """Raise before allocating if ``n_floats``, the peak with temporaries, would not fit."""
    size = 8.0 * n_floats
    if size > _SURELY_FITS and size > (free := free_memory()):
        raise _TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, and this process has "
            f"{max(free, 0) / 1e9:,.1f} GB left. {cure}"
        )
