"""Passes, traffic, memory and growth of each mode on large data."""

import tempfile
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.suite.common import MODES, allocated_bytes, many_responses
from fastsim import SparseSIM, fit_many
from fastsim._data.dense import ArrayData
from fastsim.studies import simulate_sparse

from .measure import header, row, seconds

ALL_MODES = {**MODES, "flow": {"refine": False}}


class Metered(ArrayData):
    """Counts what a fit asks of X. On a cluster, those answers are what would travel."""

    def __init__(self, array):
        super().__init__(array)
        self.counts = Counter()

    def unchecked_sums(self, weights, score, squares):
        self.counts.update(passes=1, sums=len(weights) + squares)
        return super().unchecked_sums(weights, score, squares)

    def gather(self, columns):
        self.counts.update(columns=len(columns))
        return super().gather(columns)


def problem(n, p):
    return simulate_sparse(n, p, 10, link="f2", random_state=0)[:2]


def memory_map():
    X, y = problem(1000, 200_000)
    header("mode", "passes", "sums of length p", "columns gathered", "MB allocated", "share of X")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), X.astype(np.float32))
        X = np.load(Path(folder, "X.npy"), mmap_mode="r")
        for name, mode in ALL_MODES.items():
            model = SparseSIM(**mode).fit(metered := Metered(X), y)
            peak = allocated_bytes(partial(model.fit, X, y))
            counts = (metered.counts[key] for key in ("passes", "sums", "columns"))
            row(name, *counts, peak / 1e6, f"{peak / X.nbytes:.1%}")


def growth():
    header("time grows by", *ALL_MODES)
    for name, shapes in {
        "p from 20,000 to 200,000 (n = 1,000)": [(1000, 20_000), (1000, 200_000)],
        "n from 1,000 to 10,000 (p = 20,000)": [(1000, 20_000), (10_000, 20_000)],
        "n from 10,000 to 100,000 (p = 200)": [(10_000, 200), (100_000, 200)],
    }.items():
        small, large = (
            [seconds(partial(SparseSIM(**mode).fit, *data), 3) for mode in ALL_MODES.values()]
            for data in (problem(*shape) for shape in shapes)
        )
        row(name, *np.divide(large, small).tolist())


def loop(model, X, Y):
    return [model.fit(X, np.nan_to_num(y), ~np.isnan(y)) for y in Y.T]


def batches():
    header("64 responses", "mode", "missing", "loop, s", "fit_many, s", "ratio")
    for n, p in (1000, 100_000), (20_000, 300):
        whole = many_responses(X := problem(n, p)[0], 64)
        for name, share in product(("paper", "default"), (0, 0.1)):
            Y = np.where(np.random.default_rng(0).random(whole.shape) < share, np.nan, whole)
            model = SparseSIM(**MODES[name])
            apart, shared = (seconds(partial(way, model, X, Y), 2) for way in (loop, fit_many))
            row(f"{n:,} × {p:,}", name, f"{share:.0%}", apart, shared, apart / shared)


if __name__ == "__main__":
    memory_map()
    growth()
    batches()
