"""Each kernel against the machine's limits, its gain from a second thread, and its assembly.

The limits are measured: bandwidth by ``y @ X``, and arithmetic by a large matrix product.
"""

import os
import re
import tempfile
from functools import partial

# Numba shows the assembly only of what it has compiled in this process.
_CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = _CACHE.name

import numpy as np  # noqa: E402

from fastsim import Gaussian, StudentT  # noqa: E402
from fastsim._data import as_data  # noqa: E402
from fastsim._data.entry_score import EntryScore  # noqa: E402
from fastsim._data.reach import reach_bounds  # noqa: E402
from fastsim._data.standardized import Standardized  # noqa: E402
from fastsim._fit.solvers.block_diagonal import BlockDiagonal  # noqa: E402
from fastsim._support.parallel import run, threads  # noqa: E402
from fastsim.descent import Descent  # noqa: E402
from fastsim.designs import bind  # noqa: E402
from fastsim.kernels import blocks, box, descent, flow, pairs, shrink, sums  # noqa: E402
from fastsim.moments import moment_sums  # noqa: E402

from .measure import header, row, seconds  # noqa: E402

rng = np.random.default_rng(0)


def report(name, call, amount, limit, unit):
    """``amount`` is the bytes or operations of one call, and ``limit`` the most in a second."""

    def on(count):
        with threads(count):
            return seconds(call)

    one, two = on(1), on(2)
    row(name, f"{amount / two / 1e9:.3g} {unit}", f"{amount / two / limit:.0%}", one / two)


def moment(X, design, n_sums=1, limit=None):
    data = as_data(X, X.ndim)
    weights = np.arange(len(X)) % 5 == np.arange(n_sums)[:, None] % 5 if n_sums > 1 else 1.0
    weights, y = np.broadcast_to(weights, (n_sums, len(X))), rng.standard_normal(len(X))
    return partial(moment_sums, data, bind(design, data.sample_shape), y, weights, limit)


def passes(X, bandwidth, arithmetic):
    for name, table in (("C", X), ("F", np.asfortranarray(X)), ("C, float32", X.astype("f4"))):
        call = moment(table, StudentT(5), limit=6.0)
        report(f"t(5) moment, {name}", call, table.nbytes, bandwidth, "GB/s")
    report("Gaussian moment, 5 folds", moment(X, Gaussian(), 5), X.nbytes, bandwidth, "GB/s")
    many = moment(X[:, :20_000], Gaussian(), 320)
    report("64 responses, 5 folds", many, 2 * 64 * 20_000 * len(X), arithmetic, "GFLOP/s")
    folds = rng.integers(0, 5, (64, 1, len(X))) == np.arange(5)[:, None]
    many = partial(reach_bounds, as_data(X, 2), 1.0 * folds, EntryScore(), np.ones((64, 6, 5)))
    report("bounds on the same", many, 2 * 64 * X.size, 2 * arithmetic, "GFLOP/s")


def by_blocks(bandwidth, arithmetic):
    X = rng.integers(0, 3, (50_000, 10_000), np.int8).T
    n, p = X.shape
    for name, table in ("int8", X), ("float64", X[:, :10_000].astype(float)):
        data, ones = as_data(table, 2), np.ones((2, table.shape[1]))
        call = partial(data.pair_sums, np.ones((2, n)))
        report(f"two sums, {name}", call, table.nbytes, bandwidth, "GB/s")
        call = partial(data.pair_product, ones)
        report(f"two products, {name}", call, table.nbytes, bandwidth, "GB/s")
        call = partial(data.block_grams, *ones, np.ones(n))
        work = (blocks.BLOCK + 1) * table.size
        report(f"Gram matrices of blocks, {name}", call, work, 2 * arithmetic, "GFLOP/s")
    diagonal = BlockDiagonal(Standardized.by_pass(as_data(X, 2), np.ones(n) / n, X.T[:0])[0])
    call = partial(diagonal.invert, 1.0, np.ones(p))
    report("their inverses", call, p * blocks.BLOCK**2, 2 * arithmetic, "GFLOP/s")


def solvers(bandwidth, arithmetic):
    steps, values = Descent(1e-5, 0.005), rng.standard_normal(10_000_000) / 10
    call = partial(steps, values[:10_240], np.array([30_000]))
    report("descent by steps", call, 9 * 10_240 * 30_000, arithmetic, "GFLOP/s")
    call = partial(steps, values, np.array([3000]))
    report("descent by table", call, 2 * values.nbytes, bandwidth, "GB/s")
    call = moment(rng.standard_normal((1000, 100, 100)), Gaussian(), limit=0.015)
    # At least four products a sample, in float32, whose limit is twice as high.
    report("shrinkage, d = 100", call, 4 * 2 * 100**3 * 1000, 2 * arithmetic, "GFLOP/s")
    indexes, weights = rng.standard_normal((500, 2000)), np.full(2000, 1 / 2000)
    losses = partial(box.box_losses, indexes, indexes[0], weights, weights)
    call = partial(run, lambda _: losses(0.2, 5.0, np.empty(500)), range(4), np.inf)
    report("box losses", call, 4 * indexes.nbytes, bandwidth, "GB/s")
    Z, lengths = rng.standard_normal((400, 400)) / 20, 1.3 ** np.arange(10)
    step = partial(
        flow.take_implicit_steps, (Z, Z[0], np.zeros((0, 0)), Z @ Z.T), 1.0, np.zeros(400), lengths
    )
    call = partial(
        run, lambda _: step(0.01, (*np.empty((2, 10, 400)), np.empty(10))), range(4), np.inf
    )
    # At least one Gram matrix and one Cholesky factor a step.
    report("flow, 400 awake columns", call, 4 * 10 * 400**3 * 4 / 3, arithmetic, "GFLOP/s")


def assembly():
    header("kernel", "packed arithmetic instructions (x86)", "scalar ones")
    for kernel in (
        sums.sum_by_rows, sums.sum_by_columns, sums.score_in_place,
        descent.take_steps, descent.read_table, shrink.shrink_samples, flow.take_implicit_steps,
        box.box_losses, pairs.dot_lines, pairs.combine_lines, blocks.invert_blocks,
    ):  # fmt: skip
        text = kernel.inspect_asm(kernel.signatures[0])
        operation = r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)"
        row(kernel.__name__, *(len(re.findall(rf"{operation}{form}[sd]\b", text)) for form in "ps"))


def main():
    X, square = rng.standard_normal((1000, 100_000)), rng.standard_normal((2000, 2000))
    bandwidth = X.nbytes / seconds(partial(np.matmul, np.ones(len(X)), X))
    arithmetic = 2 * 2000**3 / seconds(lambda: square @ square)
    print(f"Limits: {bandwidth / 1e9:.0f} GB/s, {arithmetic / 1e9:.0f} GFLOP/s in float64")
    header("kernel", "on two threads", "share of the limit", "gain over one thread")
    passes(X, bandwidth, arithmetic)
    by_blocks(bandwidth, arithmetic)
    solvers(bandwidth, arithmetic)
    assembly()


if __name__ == "__main__":
    main()
