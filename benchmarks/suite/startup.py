"""From a new process to a first fitted model: the only timings that include compilation."""

import os
import subprocess
import sys
import tempfile
import time

from .common import sizes

FIRST_FIT = """
import numpy as np, fastsim
X = np.random.default_rng(0).standard_normal((300, 1000))
fastsim.SparseSIM({}).fit(X, np.tanh(X[:, 0] + X[:, 1]))
"""
ARGUMENTS = {"paper": "fastsim.Gaussian(), refine=False", "default": ""}


def first_fit_seconds(mode, cache):
    return seconds_of(FIRST_FIT.format(ARGUMENTS[mode]), cache)


def seconds_of(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    # pip writes bytecode for what it installs, as for scikit-learn. A checkout must write its own.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    return time.perf_counter() - began


class FirstFit:
    params = sizes("default", "paper"), ["empty", "filled"]
    param_names = "mode", "cache"
    unit = "seconds"
    timeout = 300

    def track_first_fit(self, mode, state):
        with tempfile.TemporaryDirectory() as cache:
            seconds = first_fit_seconds(mode, cache)
            return seconds if state == "empty" else first_fit_seconds(mode, cache)


def track_beyond_importing_scikit_learn():
    """With a filled cache. The two take turns, and each has its best time."""
    with tempfile.TemporaryDirectory() as cache:
        pairs = [
            (first_fit_seconds("default", cache), seconds_of("import sklearn.linear_model", cache))
            for _ in range(6)
        ]
    ours, theirs = zip(*pairs)
    return min(ours) - min(theirs)


track_beyond_importing_scikit_learn.unit = "seconds"
track_beyond_importing_scikit_learn.timeout = 300
