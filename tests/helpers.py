"""Problems and comparisons that several test files share."""

import os
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

from fastsim import Gaussian, LowRankSIM, NoSignalWarning, SparseSIM
from fastsim._data.dense import ArrayData
from fastsim.studies import simulate_low_rank, simulate_sparse

ROOT = Path(__file__).parent.parent

MODES = {
    "paper": {"design": Gaussian(), "refine": False},
    "paper refined": {"design": Gaussian()},
    "flow": {"refine": False},
    "default": {},
}
every_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
both_kinds = pytest.mark.parametrize("kind", [SparseSIM, LowRankSIM])
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def problem(kind=SparseSIM, seed=0):
    if kind is SparseSIM:
        return simulate_sparse(203, 301, 3, link="f2", random_state=seed)
    return simulate_low_rank(403, (7, 5), 1, link="f6", random_state=seed)


def problem_of(X, y):
    """As the default fit hands it to its solvers."""
    seen = []
    search = mock.patch("fastsim._fit.structures.find_vector", lambda own, _: seen.append(own))
    with search, pytest.warns(NoSignalWarning):
        SparseSIM().fit(X, y)
    return seen[0]


class CountedPasses(ArrayData):
    passes = 0

    def small_array(self):
        return None

    def tiles(self, *arguments):
        self.passes += 1
        return super().tiles(*arguments)


class FatalLink:
    """The identity. Its first call in another process kills that process."""

    def __init__(self, marker):
        self.marker, self.home = marker, os.getpid()

    def __call__(self, index):
        if os.getpid() != self.home:
            with suppress(FileExistsError):
                self.marker.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
        return index


def assert_close(got, want, rtol=1e-12):
    """Relative to the largest entry, as small entries of a sum carry its rounding."""
    assert np.shape(got) == np.shape(want)
    assert np.abs(got - want).max() <= rtol * np.abs(want).max()


def python(code, *arguments, **environment):
    """Start a new interpreter on some code."""
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    """What a process prints. It must end, and succeed."""
    with process:
        try:
            out, errors = process.communicate(timeout=150)
        finally:
            process.kill()
    assert process.returncode == 0, errors
    return out.strip()
