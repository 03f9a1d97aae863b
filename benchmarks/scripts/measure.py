"""Timing, memory and tables for the scripts."""

import ctypes
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def in_own_process(function, *arguments):
    """So that no method inherits another's threads or memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def seconds(call, repeats=5, warm=True):
    """The best of several runs, after a pause in which BLAS's threads stop spinning."""
    if warm:
        call()
    time.sleep(0.3)
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def status_bytes(field):
    """A size from Linux's account of this process, such as VmRSS."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def resident_growth(call):
    """By how many bytes a call raises resident memory at its peak. Linux only."""
    ctypes.CDLL(None).malloc_trim(0)  # Or the call would reuse freed memory unseen.
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = status_bytes("VmRSS")
    call()
    return status_bytes("VmHWM") - before


def header(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    """One line of a Markdown table."""
    shown = (
        f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells
    )
    print("|", " | ".join(shown), "|", flush=True)
