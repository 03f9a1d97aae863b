"""A short tour: a real table, the paper's estimator and a scan. Every time is a warm fit's."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_val_score

from .._genetics import Association, associate
from ..designs import Gaussian
from ..estimators import SparseSIM
from .beyond import genotypes
from .metrics import distance
from .simulate import simulate_sparse

_WIDE = 500, 50_000, 5  # Rows, columns, and those that act. X takes 200 MB.
_GENOME, _LARGE = (1500, 4000), [700, 2900]
_REPEATS = 5  # Of a fit of a few milliseconds, whose best time is shown.


def _seconds(call: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def _show(label: str, r2: float, seconds: float) -> None:
    print(f"  {label:8} R2 {r2:.3f}  {1e3 * seconds:7.1f} ms", flush=True)


def _real_table() -> None:
    print("1. A real table: the progress of diabetes in 442 patients (Efron and others, 2004).")
    print("   R2 is on five held-out folds.\n", flush=True)
    table = load_diabetes()
    X, y, ours = table.data, table.target, SparseSIM()
    for label, model in ("fastsim", ours), ("LassoCV", LassoCV()):
        r2 = cross_val_score(model, X, y, cv=KFold(5, shuffle=True, random_state=0)).mean()
        _show(label, r2, _seconds(partial(model.fit, X, y), _REPEATS))
    ours.feature_names_in_ = np.array(table.feature_names, object)  # A frame would need pandas.
    print(f"\n{ours.summary(per='sd')}")


def _paper() -> None:
    n, p, n_active = _WIDE
    print(f"\n2. The paper's estimator on {n:,} x {p:,}, where {n_active} columns act through a")
    print("   link that it is not told. The error is the distance between two unit vectors.\n")
    X, y, beta = simulate_sparse(n, p, n_active, link="f2", random_state=0)
    for label, model in ("paper", SparseSIM(Gaussian(), refine=False)), ("default", SparseSIM()):
        error = distance(model.fit(X, y).coef_, beta)
        seconds = _seconds(partial(model.fit, X, y))
        print(f"  {label:8} error {error:.3f}  {1e3 * seconds:7.1f} ms", flush=True)


def _scan() -> None:
    n, p = _GENOME
    print(f"\n3. A mixed-model scan of {n:,} x {p:,} simulated genotypes. Variants {_LARGE[0]} and")
    print(f"   {_LARGE[1]} have large effects, and all the others small ones.\n", flush=True)
    rng = np.random.default_rng(0)
    X, effects = genotypes(rng, n, p), rng.normal(0, 0.02, p)
    effects[_LARGE] = 0.5 / X[:, _LARGE].std(axis=0)
    scan = associate(X, X @ effects + rng.standard_normal(n), None, 10 * np.arange(p) // p)
    assert isinstance(scan, Association)
    print(scan)
    print("95% credible sets:", [members.tolist() for members in scan.credible_sets()])


def demo() -> None:
    _real_table()
    _paper()
    _scan()
