"""Fills the cache of kernels, by small fits of every usual kind on all cores."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from ._data import Data, EntryScore, as_data
from ._data.missing import filled
from ._data.packed import PackedData
from ._support.checks import check_count
from ._support.parallel import threads
from ._support.progress import progress_bar
from ._support.types import Floats, Samples
from .estimators import (
    LowRankSIM,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
    SparseSIMSurvival,
    fit_many,
)
from .kernels._jit import cache_folder
from .kernels.step import effective_rows
from .kernels.sums import LINEAR, SQUARE

USUAL_TYPES = "float64", "float32", "int8", "uint8", "int64"  # Truth values are read as uint8.


def _table(n: int, p: int, active: int = 3, noise: float = 0.5) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    return X, X[:, :active].sum(axis=1) / active**0.5 + noise * rng.standard_normal(n)


def _passes(data: Data) -> None:
    """Whatever a default fit may ask of X."""
    n, p = data.shape
    uneven, ones = np.linspace(1, 2, n), np.ones(p)
    for score in EntryScore(LINEAR), EntryScore(LINEAR, tau=1.0), EntryScore(SQUARE):
        for weights in uneven[None], np.eye(n):
            data.sums(weights, score, True)
    data.gather(np.arange(p))
    data.product(ones[None])
    data.pair_sums(np.array([uneven, uneven]))
    data.pair_product(np.array([ones, ones]))
    for weights in uneven, np.ones(n):
        data.block_grams(ones, ones, weights)


def _on_type(dtype: str) -> None:
    X = np.ones((32, 16), dtype)
    for form in X, np.asfortranarray(X):
        _passes(as_data(form, 2))


def _on_other_storages() -> None:
    _passes(as_data(sparse.csr_array(np.eye(32, 16)), 2))
    for code in 0, 1:  # Code 1 is a missing call.
        bits = np.full(512, code, np.uint8)
        bits.flags.writeable = False  # As a mapped file is.
        for rows in np.arange(32), np.arange(32)[::-1]:
            _passes(filled(PackedData(bits, 8 * np.arange(16), rows), np.ones(16)))


def _use(model: SparseSIM, X: Samples, y: Floats, **arguments: Samples) -> None:
    model.fit(X, y, **arguments).predict_interval(X)
    model.summary()


def _small_fits() -> None:
    X, y = _table(200, 10)
    _use(SparseSIM(), X, y)
    _use(SparseSIM(always_keep=[0], positive=[1]), X, y, groups=np.arange(200) // 2)


def _weak_fits() -> None:
    X, y = _table(150, 400, 400)
    _use(SparseSIM(), X, y)
    _use(SparseSIM(link="even"), X, X[:, 0] ** 2)
    fit_many(SparseSIM(), X, np.c_[y, y[::-1], X[:, 0]])


def _large_fits() -> None:
    """Each is just large enough for float32, or for blocks."""
    for n, p, active in (3000, 60, 60), (1200, 200, 200), (400, 1000, 1000), (2200, 2400, 500):
        _use(SparseSIM(), *_table(n, p, active))
    _use(SparseSIM(positive=True), *_table(1200, 200, 200))
    _use(SparseSIM(positive=True), *_table(150, 400, 400))
    X, y = _table(600, 64)
    LowRankSIM().fit(X.reshape(-1, 8, 8), y)


def _other_outcomes() -> None:
    X, y = _table(300, 8)
    X[:, 0] = X[:, 0] > 1.5  # A rare flag has a test of its own.
    SparseSIMClassifier().fit(X, y + X[:, 0] > 1)
    SparseSIMPoisson().fit(X, np.exp(y).round())
    times = np.c_[np.arange(300) % 3 > 0, np.exp(y)]
    SparseSIMSurvival().fit(X, times).score(X, times)


# Neighbours share few kernels, so that two processes seldom compile the same one.
JOBS: list[Callable[[], None]] = [
    _small_fits,
    *(partial(_on_type, dtype) for dtype in USUAL_TYPES),
    _on_other_storages,
    _other_outcomes,
    _weak_fits,
    _large_fits,
]


def run_job(job: Callable[[], None]) -> None:
    with warnings.catch_warnings(), threads(1):
        warnings.simplefilter("ignore", UserWarning)
        job()


def fill_cache(n_jobs: int | None = None) -> str:
    """Fill the kernel cache, and return a line that says where it is."""
    n_jobs = -1 if n_jobs is None else check_count("--jobs", n_jobs)
    if (folder := cache_folder(effective_rows)) is None:
        raise ValueError(
            "No cache can be written, or the compiler is off. Set NUMBA_CACHE_DIR to a folder "
            "that you can write to, and unset NUMBA_DISABLE_JIT."
        )
    began = time.perf_counter()
    done = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")(
        map(delayed(run_job), JOBS)
    )
    with progress_bar("auto", len(JOBS), "job") as advance:
        for _ in done:
            advance()
    return f"Compiled in {time.perf_counter() - began:.0f} s. The cache is in {folder}."
