"""Passes over PLINK's packed genotypes, and a fit of them."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from fastsim import SparseSIM, associate, open_plink

from .common import Fit, Timed, polygenic, sizes

_LOW_BITS = np.uint64(0x5555_5555_5555_5555)
_GAP_EVERY = 50  # Bytes, of four calls each.


def write_genotypes(stem, n, p, seed=0):
    """As `common.genotypes`, a word of 32 samples at a time, and with one call in 200 missing."""
    rng, n_bytes = np.random.default_rng(seed), -(-n // 4)
    padding = np.uint8(255 >> 2 * (-n % 4))
    with open(f"{stem}.bed", "wb") as file:
        file.write(bytes([0x6C, 0x1B, 1]))
        for j in range(p):
            a, b, c, d, *redraws = rng.bit_generator.random_raw((7, -(-n // 32)))
            if is_new := j == 0 or rng.random() < 1 / 25:
                kind = rng.integers(4)
            fresh = (a & b & c & d, a & b & c, a & b, a & (b | c))[kind]  # From 1/16 to 3/8.
            if is_new:
                alleles = fresh
            alleles = alleles ^ ((alleles ^ fresh) & redraws[0] & redraws[1] & redraws[2])
            first, second = alleles & _LOW_BITS, alleles >> np.uint64(1) & _LOW_BITS
            codes = (~(first | second | (first & second) << np.uint64(1))).view(np.uint8)[:n_bytes]
            gaps = rng.integers(n_bytes, size=n_bytes // _GAP_EVERY)
            shifts = 2 * rng.integers(4, size=len(gaps), dtype=np.uint8)
            codes[gaps] = codes[gaps] & ~(3 << shifts) | 1 << shifts
            codes[-1] &= padding
            file.write(codes.tobytes())
    Path(f"{stem}.fam").write_text("".join(f"f{i} s{i} 0 0 0 -9\n" for i in range(n)))
    lines = (f"{1 + 22 * j // p}\tv{j}\t0\t{1000 * (j + 1)}\tA\tG\n" for j in range(p))
    Path(f"{stem}.bim").write_text("".join(lines))


class Filled:
    """Columns of a view, with their gaps filled, for `polygenic`."""

    def __init__(self, X):
        self.X, self.shape = X, X.shape

    def __len__(self):
        return self.shape[0]

    def __getitem__(self, key):
        column = self.X[key]
        return np.nan_to_num(column, nan=np.nanmean(column))


class OnFiles:
    def open(self, n, p):
        self.folder = tempfile.TemporaryDirectory()
        write_genotypes(stem := Path(self.folder.name) / "study", n, p)
        return open_plink(stem)

    def teardown(self, *_):
        self.folder.cleanup()


class PackedPass(OnFiles, Timed):
    params = sizes(2000, 50_000), sizes(1, 32, quick=2)
    param_names = "n", "sums"

    def prepare(self, n, sums):
        X = self.open(n, 10_000)
        filled = X._data.mapped(lambda codes, _: np.nan_to_num(codes), np.zeros(X.shape[1]))
        weights = np.random.default_rng(0).random((sums, n))
        self.call = partial(filled.sums, weights)

    def time_pass(self, *_):
        self.call()


class PackedFit(OnFiles, Fit):
    params = sizes(2000, 10_000), sizes(5000, 50_000)
    param_names = "n", "p"

    def prepare(self, n, p):
        X = self.open(n, p)
        self.call = partial(SparseSIM(missing="mean").fit, X, polygenic(Filled(X), 500))


class MixedModelScan(OnFiles, Fit):
    params = sizes(1000, 10_000), sizes(2200, 50_000)
    param_names = "n", "p"
    repeat = (1, 3, 10.0)

    def prepare(self, n, p):
        X = self.open(n, p)
        self.call = partial(associate, X, polygenic(Filled(X), 500))
