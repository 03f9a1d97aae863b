"""A short tour: a real table, a polygenic fit and a scan. Every time is that of a warm fit."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import KFold, cross_val_score

from .._support.types import Floats, Numbers
from ..estimators import SparseSIM, fit_many, summarize
from ..exceptions import NoSignalWarning
from .beyond import genotypes

_N_ROWS, _N_NEW, _N_MARKERS, _N_CAUSES = 2500, 1000, 4000, 400
_N_TRAITS, _N_WITH_CAUSE, _N_SCANNED = 200, 8, 600  # Traits, and the rows that have them.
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


def _trait(rng: np.random.Generator, X: Numbers, n_causes: int, r2: float) -> Floats:
    signal = X[:, rng.choice(X.shape[1], n_causes, False)] @ rng.standard_normal(n_causes)
    return signal / signal.std() + np.sqrt(1 / r2 - 1) * rng.standard_normal(len(X))


def _polygenic(rng: np.random.Generator, X: Numbers) -> None:
    print(f"\n2. Simulated genotypes: {_N_ROWS:,} x {_N_MARKERS:,}, and {_N_CAUSES} small effects")
    print(f"   that explain half of a trait. R2 is on {_N_NEW:,} new rows.\n", flush=True)
    y = _trait(rng, X, _N_CAUSES, 0.5)
    ours = SparseSIM().fit(X[:_N_ROWS], y[:_N_ROWS])
    for label, model in ("fastsim", ours), ("RidgeCV", RidgeCV(np.geomspace(10, 1e5, 20))):
        seconds = _seconds(partial(model.fit, X[:_N_ROWS], y[:_N_ROWS]))
        _show(label, model.score(X[_N_ROWS:], y[_N_ROWS:]), seconds)


def _scan(rng: np.random.Generator, X: Numbers) -> None:
    print(f"\n3. A scan of {_N_TRAITS} traits on {_N_SCANNED} of those rows.")
    print(f"   Only the first {_N_WITH_CAUSE} have a cause.\n", flush=True)
    X, Y = X[:_N_SCANNED], rng.standard_normal((_N_SCANNED, _N_TRAITS))
    for number in range(_N_WITH_CAUSE):
        Y[:, number] = _trait(rng, X, 1, 0.15)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoSignalWarning)
        table = summarize(fit_many(SparseSIM(), X, Y), fdr=0.05)
        seconds = _seconds(partial(fit_many, SparseSIM(), X, Y))
    print(f"  {1e3 * seconds / _N_TRAITS:.1f} ms for each\n\n{table}")


def demo() -> None:
    _real_table()
    rng = np.random.default_rng(0)
    X = genotypes(rng, _N_ROWS + _N_NEW, _N_MARKERS)
    _polygenic(rng, X)
    _scan(rng, X)
