"""What weak signals and noise cost: in single fits, and in a scan of many responses."""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.suite.common import genotypes, mostly_noise, polygenic
from fastsim import SparseSIM, fit_many, summarize

from .measure import header, resident_growth, row, seconds

_STRENGTHS = 0.5, 0.03, 1e-9


def single_fits():
    rng = np.random.default_rng(0)
    tables = {
        "100 × 20": rng.standard_normal((100, 20)),
        "300 × 500": rng.standard_normal((300, 500)),
        "20,000 × 200": rng.standard_normal((20_000, 200)),
        "1,000 × 50,000": rng.standard_normal((1000, 50_000)),
        "5,000 × 20,000, genotypes": genotypes(5000, 20_000),
    }
    header("X", "ms at an R² of 0.5", "at 0.03, over that", "noise, over that")
    for name, X in tables.items():
        fits = (
            [partial(SparseSIM().fit, X, polygenic(X, 3, r2, seed)) for seed in range(8)]
            for r2 in _STRENGTHS
        )
        strong, weak, noise = (np.mean([seconds(fit, 3) for fit in own]) for own in fits)
        row(name, 1e3 * strong, weak / strong, noise / strong)


def scans():
    X = genotypes(600, 5000)
    Y = mostly_noise(X, 1000)
    Z, T = stats.zscore(X).astype(np.float32), Y.astype(np.float32)
    gaps = np.where(np.random.default_rng(1).random(Y.shape) < 0.02, np.nan, Y)
    cases = {
        "plain": partial(fit_many, SparseSIM(), X, Y),
        "five kept columns": partial(fit_many, SparseSIM(always_keep=range(0, 5000, 1000)), X, Y),
        "groups of three rows": partial(fit_many, SparseSIM(), X, Y, groups=np.arange(600) // 3),
        "2% of Y missing": partial(fit_many, SparseSIM(), X, gaps),
    }
    header("study", "ms for each", "in products", "noise under 0.05", "found", "falsely")
    for name, scan in cases.items():
        table, spent = summarize(scan()), seconds(scan, 2, warm=False)
        row(name, spent, spent / seconds(lambda: Z.T @ T), *_findings(table))


def _findings(table):
    is_noise = np.arange(len(table)) % 10 > 0
    is_found = table["qvalue"] < 0.1
    alarms = np.mean(table["signal_pvalue"][is_noise] < 0.05)
    return alarms, int(is_found.sum()), int(is_found[is_noise].sum())


def huge():
    X = genotypes(600, 100_000)
    Y, models = mostly_noise(X, 20_000), []
    fit_many(SparseSIM(), X, Y[:, :20])
    began = time.perf_counter()
    growth = resident_growth(lambda: models.extend(fit_many(SparseSIM(verbose=True), X, Y)))
    header("seconds", "MB beyond X and Y", "noise under 0.05", "found", "falsely")
    row(time.perf_counter() - began, growth / 1e6, *_findings(summarize(models)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--huge", action="store_true", help="20,000 responses on 600 × 100,000")
    warnings.simplefilter("ignore")
    for part in [huge] if parser.parse_args().huge else [single_fits, scans]:
        part()


if __name__ == "__main__":
    main()
