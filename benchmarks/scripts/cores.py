"""The speed-up on more cores than this machine has, computed from the times of a fit's tasks.

A fit is told that it has 64 threads, and its tasks are then run and timed one after the other.
Each list of tasks is dealt to the first free core, as the pool deals them. What lies between the
lists, and the adding up of their results, stays serial. The memory's bandwidth and the GIL are
taken to be no limit, so these are upper bounds. The gain from two threads is also measured.
"""

import heapq
import pickle
import time
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

from fastsim import SparseSIM, fit_many
from fastsim._support import parallel
from fastsim.estimators.batches import workers

from ..suite.common import genotypes, polygenic, quietly, shaped
from .measure import header, row

CORES = 2, 4, 16, 64
N_RUNS = 3


class Stage(NamedTuple):
    seconds: list[float]  # Of each task.
    collecting: float  # Their results, one at a time.
    most_cores: int  # That the library would give it.

    def on(self, cores):
        free_at = [0.0] * min(cores, self.most_cores)
        for seconds in self.seconds:
            heapq.heapreplace(free_at, free_at[0] + seconds)
        return max(max(free_at) + self.collecting / len(free_at), self.collecting)


def timed(call):
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def run_in_turn(stages, shares):
    """In place of the pool."""
    results, seconds, collecting = [], [], 0.0
    before = parallel._n_threads.set(1)
    for task in shares._tasks:
        result, spent = timed(partial(shares._function, task))
        seconds.append(spent)
        if shares._collect is None:
            results.append(result)
        else:
            collecting += timed(partial(shares._collect, task, result))[1]
    parallel._n_threads.reset(before)
    stages.append(Stage(seconds, collecting, shares._count))
    return results


def work_in_turn(stages, calls):
    """In place of joblib. The caller unpickles and unpacks each batch while the others run."""
    seconds, collecting = [], 0.0
    for function, arguments, _ in calls:
        start = time.perf_counter()
        sent = pickle.dumps(function(*arguments))
        seconds.append(time.perf_counter() - start)
        start = time.perf_counter()
        yield pickle.loads(sent)
        collecting += time.perf_counter() - start
    stages.append(Stage(seconds, collecting, max(CORES)))


def record(call):
    """Its stages, and the seconds outside them."""
    stages = []
    with (
        mock.patch.object(parallel._Shares, "run", lambda shares: run_in_turn(stages, shares)),
        mock.patch.object(workers.joblib, "effective_n_jobs", lambda n_jobs: n_jobs),
        mock.patch.object(
            workers.joblib, "Parallel", lambda *_, **__: partial(work_in_turn, stages)
        ),
    ):
        _, spent = timed(partial(call, max(CORES)))
    return stages, spent - sum(stage.on(1) for stage in stages)


def cases():
    """A name, and a call that takes the number of cores."""
    G = genotypes(8000, 30_000)
    for name, make in {
        "1,000 × 100,000, sparse": lambda: shaped(1000, 100_000, 10)[:2],
        "400,000 × 50": lambda: shaped(400_000, 50, 20)[:2],
        "40,000 × 500": lambda: shaped(40_000, 500, 100, 0.5)[:2],
        "8,000 × 30,000, polygenic": lambda: (G, polygenic(G, 2000)),
        "900 × 5,000, diffuse": lambda: shaped(900, 5000, 1000)[:2],
    }.items():
        yield name, partial(fit_on_threads, *make())
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 40))
    Y = np.tanh(X[:, :5] @ rng.standard_normal((5, 2000))) + rng.standard_normal((400, 2000))
    yield "2,000 responses on 400 × 40, by `n_jobs`", partial(fit_on_workers, X, Y)


def fit_on_threads(X, y, cores):
    SparseSIM(n_threads=cores).fit(X, y)


def fit_on_workers(X, Y, cores):
    quietly(partial(fit_many, n_jobs=cores), SparseSIM(n_threads=1), X, Y)


def main():
    header("problem", "serial share", "2, measured", *(f"{cores}, computed" for cores in CORES))
    for name, call in cases():
        one, two = (min(timed(partial(call, cores))[1] for _ in range(N_RUNS)) for cores in (1, 2))
        stages, serial = min((record(call) for _ in range(N_RUNS)), key=lambda each: each[1])
        whole, *spread = (serial + sum(each.on(cores) for each in stages) for cores in (1, *CORES))
        gains = [f"{whole / seconds:.1f}" for seconds in spread]
        row(name, f"{serial / whole:.0%}", f"{one / two:.2f}", *gains)


if __name__ == "__main__":
    main()
