"""What the benchmarks share. Each calls its subject once in `setup`, so no timing compiles."""

import os
import tracemalloc
import warnings
from abc import ABC, abstractmethod

import numpy as np

from fastsim import Gaussian, NoSignalWarning
from fastsim.studies import LINKS

QUICK = bool(os.environ.get("FASTSIM_BENCH_QUICK"))

MODES = {
    "paper": {"design": Gaussian(), "refine": False},
    "refined": {"design": Gaussian()},
    "default": {},
}


def sizes(*values, quick=1):
    """All the values, or only the first few in a quick run."""
    return list(values[:quick] if QUICK else values)


def shaped(n, p, active, correlation=0.0, explained=0.8, seed=0, link="f6"):
    """X, y and the direction. Effects are normal, so many are too small to find.

    Neighbouring columns have the given correlation, and the truth explains that share of y.
    """
    rng = np.random.default_rng(seed)
    X, beta = rng.standard_normal((n, p)), np.zeros(p)
    for j in range(1, p if correlation else 0):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    beta[rng.choice(p, active, replace=False)] = rng.standard_normal(active)
    signal = LINKS[link]((index := X @ beta) / index.std())
    noise = signal.std() * np.sqrt(1 / explained - 1) * rng.standard_normal(n)
    return X, signal + noise, beta / np.linalg.norm(beta)


def genotypes(n, p, seed=0):
    """Counts of an allele, as int8 in Fortran order, in stretches of about 25 linked markers.

    Within one, a chromosome repeats its last allele seven times in eight, and else draws afresh.
    """
    rng = np.random.default_rng(seed)
    X = np.empty((n, p), np.int8, order="F")
    for j in range(p):
        draws = rng.random((2, n), np.float32)
        if j == 0 or rng.random() < 1 / 25:
            frequency = rng.uniform(0.05, 0.5)
            alleles = draws < frequency
        else:
            alleles = np.where(draws < 1 / 8, 8 * draws < frequency, alleles)
        X[:, j] = alleles.sum(axis=0, dtype=np.int8)
    return X


def siblings(n, p, n_chromosomes, seed=0):
    """Families of four, who inherit whole chromosomes; and each variant's chromosome."""
    rng, chromosomes = np.random.default_rng(seed), np.arange(p) * n_chromosomes // p
    families = np.arange(n) // 4
    haplotypes = (genotypes(4 * families[-1] + 4, p, seed) > 0).view(np.int8)
    X = np.empty((n, p), np.int8, "F")
    for number in range(n_chromosomes):
        own = haplotypes[:, chromosomes == number]
        mother, father = 4 * families + rng.integers(2, size=(2, n)) + [[0], [2]]
        X[:, chromosomes == number] = own[mother] + own[father]
    return X, chromosomes + 1


def polygenic(X, active, explained=0.5, seed=0):
    """A trait with normal effects on so many of the standardised columns."""
    rng = np.random.default_rng(seed)
    signal = np.zeros(len(X))
    for j in rng.choice(X.shape[1], active, replace=False):
        column = X[:, j]
        signal += rng.standard_normal() / (column.std() or 1) * column
    return signal / signal.std() + np.sqrt(1 / explained - 1) * rng.standard_normal(len(X))


def many_responses(X, count):
    """Each follows four columns."""
    rng = np.random.default_rng(0)
    indexes = X[:, rng.integers(0, X.shape[1], (count, 4))].sum(axis=2) / 2
    return np.tanh(indexes) + 0.3 * rng.standard_normal(indexes.shape)


def mostly_noise(X, count, seed=0):
    """Every tenth response has one to three causes, which explain 5%, 10% or 30% of it."""
    rng = np.random.default_rng(seed)
    Y = rng.standard_normal((count, len(X)))
    for k in range(0, count, 10):
        Y[k] = polygenic(X, rng.integers(1, 4), rng.choice([0.05, 0.1, 0.3]), rng)
    return Y.T


def quietly(function, *arguments):
    """With no warning that there is no signal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoSignalWarning)
        return function(*arguments)


def allocated_bytes(call):
    """The peak of a call's own allocations. asv's peakmem also counts X and the interpreter."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Timed(ABC):
    """asv skips abstract classes, and runs the methods that others inherit from them."""

    timeout = 600
    rounds = 1
    repeat = (3, 10, 3.0)

    @abstractmethod
    def prepare(self, *parameters):
        """Set ``self.call``."""

    def setup(self, *parameters):
        self.prepare(*parameters)
        self.call()


class Fit(Timed):
    """The time and the memory of a fit."""

    def time_fit(self, *_):
        self.call()

    def peakmem_fit(self, *_):
        self.call()

    def track_allocated(self, *_):
        return allocated_bytes(self.call)

    track_allocated.unit = "bytes"
