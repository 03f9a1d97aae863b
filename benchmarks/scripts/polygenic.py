"""Thousands of small effects on genotypes: the time of each part, storage, threads and growth."""

import cProfile
import pstats
import tempfile
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from distributed import Client, LocalCluster

from benchmarks.suite.common import allocated_bytes, genotypes, polygenic
from fastsim import SparseSIM

from .measure import header, row, seconds

N, P, ACTIVE, N_NEW = 10_000, 50_000, 2000, 3000
PARTS = {  # By the function that does each.
    "measuring the columns": "by_pass",
    "columns' tails": "with_short_tails",
    "Gram matrices of blocks": "_block_grams",
    "passes of conjugate gradients": "_pair_times",
    "inverses of blocks": "_invert",
    "prior": "_update_sites",
    "inference": "infer",
    "whole fit": "fit_model",
}


def parts(X, y):
    profile = cProfile.Profile()
    profile.runcall(SparseSIM().fit, X, y)
    found = pstats.Stats(profile).get_stats_profile().func_profiles
    header("part", "calls", "seconds")
    for name, function in PARTS.items():
        if function in found:
            row(name, found[function].ncalls, found[function].cumtime)


def storages(X, y, new_X, new_y):
    def report(name, table, new=new_X, **settings):
        model = SparseSIM(**settings)
        time = seconds(partial(model.fit, table, y), 2)
        memory = allocated_bytes(partial(model.fit, table, y)) / 1e6
        row(name, model.path_.route, time, model.score(new, new_y), memory)

    header("X", "route", "seconds", "R²", "MB allocated")
    report("int8, Fortran order", X)
    report("the same, on one thread", X, n_threads=1)
    report("int8, C order", np.ascontiguousarray(X))
    report("float32", X.astype(np.float32))
    order = np.random.default_rng(0).permutation(P)
    report("columns shuffled", X.T[order].T, new_X[:, order])
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), X)
        report("memory map", np.load(Path(folder, "X.npy"), mmap_mode="r"))
        stored = zarr.array(X, chunks=(N // 4, P // 32), store=Path(folder, "X.zarr"))
        report("Zarr, compressed", stored)
        local = {"host": "127.0.0.1", "dashboard_address": None}
        local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
            report("Dask, two workers", da.from_zarr(stored).rechunk((N, P // 32 * 4)).persist())


def growth():
    header("time grows by", "small, s", "large, s", "ratio")
    for name, shapes in {
        "p from 10,000 to 100,000 (n = 5,000)": [(5000, 10_000), (5000, 100_000)],
        "n from 3,000 to 30,000 (p = 20,000)": [(3000, 20_000), (30_000, 20_000)],
    }.items():
        small, large = (
            seconds(partial(SparseSIM().fit, X, polygenic(X, X.shape[1] // 10)), 2)
            for X in (genotypes(*shape) for shape in shapes)
        )
        row(name, small, large, large / small)


def main():
    X = genotypes(N + N_NEW, P)
    y = polygenic(X, ACTIVE)
    X, new_X = np.asfortranarray(X[:N]), X[N:].copy()
    storages(X, y[:N], new_X, y[N:])
    parts(X, y[:N])
    growth()


if __name__ == "__main__":
    main()
