"""Single runs at the largest sizes."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.suite.common import allocated_bytes, polygenic
from benchmarks.suite.packed import Filled, write_genotypes
from fastsim import Gaussian, SparseSIM, associate, open_plink
from fastsim.studies import LINKS, distance, simulate_sparse

from .measure import header, row, seconds, status_bytes


def report(X, y, beta, design, modes=("paper", "refined", "default")):
    header("mode", "seconds", "error", "nonzeros", "MB allocated")
    for name in modes:
        refine, times = False if name == "paper" else "auto", []
        model = SparseSIM(None if name == "default" else design, refine=refine)
        timed = partial(seconds, partial(model.fit, X, y), 1, warm=False)
        peak = allocated_bytes(lambda timed=timed, times=times: times.append(timed()))
        row(name, times[0], distance(model.coef_, beta), len(model.support_), peak / 1e6)


def genotypes(path, n=500, p=10_000_000):
    """An int8 file of 5 GB, with entries 0, 1 and 2."""
    if not path.exists():
        rng, layout = np.random.default_rng(0), {"descr": "|i1", "fortran_order": False}
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, layout | {"shape": (n, p)})
            for _ in range(n):
                rng.integers(0, 3, p, dtype=np.int8).tofile(file)
    X, rng, beta = np.load(path, mmap_mode="r"), np.random.default_rng(1), np.zeros(p)
    support = rng.choice(p, 5, replace=False)
    beta[support] = rng.choice([-1, 1], 5) / np.sqrt(5)
    y = LINKS["f1"]((X[:, support] - 1) @ beta[support]) + 0.5 * rng.standard_normal(n)
    report(X, y, beta, Gaussian(1, 2 / 3))


def sparse_table(n=100_000, p=1_000_000, per_column=100):
    rng = np.random.default_rng(0)
    rows = rng.integers(0, n, (p, per_column), dtype=np.int32)
    bounds = np.arange(p + 1, dtype=np.int32) * per_column
    X = sparse.csc_array((rng.standard_normal(rows.size, "f4"), rows.ravel(), bounds), (n, p))
    X.sum_duplicates()
    print(f"{X.nnz:,} nonzeros")
    beta = np.zeros(p)
    beta[rng.choice(p, 50, replace=False)] = rng.choice([-1, 1], 50)
    y, design = np.tanh(X @ beta) + 0.1 * rng.standard_normal(n), Gaussian(cov=per_column / n)
    report(X, y, beta, design)


def biobank(path, n=105_000, p=200_000):
    """A PLINK file of 5 GB. 10,000 of its markers explain half of the trait."""
    stem = path.with_suffix("")
    if not Path(f"{stem}.bim").exists():
        write_genotypes(stem, n, p)
    X = open_plink(stem)
    return X, polygenic(Filled(X), 10_000)


def biobank_scan(path, n=100_000):
    (X, y), scans, times = biobank(path), [], []

    def scan():
        scans.append(associate(X[:n], y[:n]))

    peak = allocated_bytes(lambda: times.append(seconds(scan, 1, warm=False)))
    header("seconds", "heritability", "credible sets", "MB allocated")
    row(times[0], scans[0].heritability, len(scans[0].credible_sets()), peak / 1e6)


def biobank_fit(path, n=100_000):
    (X, y), model, times = biobank(path), SparseSIM(missing="mean"), []
    fit = partial(model.fit, X[:n], y[:n])
    peak = allocated_bytes(lambda: times.append(seconds(fit, 1, warm=False)))
    header("route", "seconds", "R² on new rows", "MB allocated")
    row(model.path_.route, times[0], model.score(X[n:], y[n:]), peak / 1e6)


def lazy_trial():
    X, y, beta = simulate_sparse(1000, 1_000_000, 10, link="f2", lazy=True, random_state=0)
    report(X, y, beta, Gaussian(), ["paper"])
    print(f"Peak resident memory: {status_bytes('VmHWM') / 1e6:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", choices=["genotypes", "plink", "scan", "sparse", "lazy"])
    parser.add_argument("--file", type=Path, default="genotypes.npy", help="written if absent")
    options = parser.parse_args()
    runs = {"genotypes": partial(genotypes, options.file), "sparse": sparse_table}
    runs["plink"] = partial(biobank_fit, options.file)
    runs["scan"] = partial(biobank_scan, options.file)
    runs.get(options.run, lazy_trial)()


if __name__ == "__main__":
    main()
