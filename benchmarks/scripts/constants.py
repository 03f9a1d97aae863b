"""What each tuned constant of the default fit buys: the change in R² if it is halved or doubled.

Name some constants to try only those. One that a kernel reads is compiled anew for each value.
"""

import argparse
import importlib.util
import multiprocessing
import os
import re
import runpy
import sys
import tempfile
import time
import types
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from .measure import header, in_own_process, row
from .tables import FAMILIAR

# fastsim is imported only once its settings have been replaced.
KERNELS = Path(importlib.util.find_spec("fastsim").origin).with_name("kernels")
SETTINGS = {
    name: value for name, value in runpy.run_path(KERNELS / "settings.py").items() if name.isupper()
}
N_STUDIES, N_FOLDS = 200, 3
LARGE = (1000, 5000, 30), (1200, 2000, 600, 0.5), (400, 3000, 100, 0.9), (15_000, 200, 100)
N_NEW = 1000


def neighbours(name):
    """A share that would reach one, or a ratio that would fall to it, moves less."""
    value = SETTINGS[name]
    lower = value**0.5 if name in ("GRID_RATIO", "RIDGE_STEP") else value / 2
    higher = (1 + value) / 2 if 1 / 2 <= value < 1 else 2 * value
    return type(value)(lower), type(value)(higher)


def is_compiled_in(name):
    sources = (path for path in KERNELS.rglob("*.py") if path.name != "settings.py")
    return any(re.search(rf"\b{name}\b", path.read_text("utf-8")) for path in sources)


def measure(changes, tables):
    """The mean R² on the tables, the random studies and the large problems; and the seconds."""
    settings = sys.modules["fastsim.kernels.settings"] = types.ModuleType("settings")
    vars(settings).update(SETTINGS | changes)
    from sklearn.base import is_classifier
    from sklearn.model_selection import KFold, cross_val_predict

    from benchmarks.suite.common import shaped
    from fastsim import SparseSIM
    from fastsim.studies import draw_study

    def of_table(X, y):
        folds = KFold(N_FOLDS, shuffle=True, random_state=0)
        return 1 - np.mean((y - cross_val_predict(SparseSIM(), X, y, cv=folds)) ** 2) / y.var()

    def of_study(study):
        model, new = study.estimator.fit(study.X, study.y, **study.fit_arguments), study.X_new
        mean = model.predict_proba(new)[:, 1] if is_classifier(model) else model.predict(new)
        return -np.mean((mean - study.mean_new) ** 2) / study.variance

    def of_large(n, *shape):
        X, y, _ = shaped(n + N_NEW, *shape)
        return SparseSIM().fit(X[:n], y[:n]).score(X[n:], y[n:])

    warnings.simplefilter("ignore")
    studies = [(draw_study(number),) for number in range(N_STUDIES)]
    scores, times = [], []
    for score, problems in (of_table, tables), (of_study, studies), (of_large, LARGE):
        found = []
        for problem in problems:
            began = time.perf_counter()
            found.append(score(*problem))
            times.append(time.perf_counter() - began)
        scores.append(np.mean(found))
    return np.array(scores), np.array(times)


def under(changes, tables):
    """In a new process, on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
        os.environ.pop("NUMBA_CACHE_DIR", None)
        if any(map(is_compiled_in, changes)):
            os.environ["NUMBA_CACHE_DIR"] = folder
        return in_own_process(measure, changes, tables)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(SETTINGS))
    names, tables = parser.parse_args().names, [source.load() for source in FAMILIAR]
    if unknown := set(names) - SETTINGS.keys():
        parser.error(f"No such constant: {', '.join(sorted(unknown))}.")
    trials = [(name, value) for name in names for value in neighbours(name)]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        usual = pool.submit(under, {}, tables)
        results = [pool.submit(under, {name: value}, tables) for name, value in trials]
        usual_scores, usual_times = usual.result()
        header("constant", "value", "tried", "tables", "studies", "large", "median time")
        for (name, value), result in zip(trials, results):
            scores, times = result.result()
            changes = (f"{change:+.4f}" for change in scores - usual_scores)
            row(name, SETTINGS[name], value, *changes, float(np.median(times / usual_times)))


if __name__ == "__main__":
    main()
