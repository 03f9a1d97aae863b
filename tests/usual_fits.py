"""Runs the jobs of `compile`, then other fits, and prints the kernels that those added."""

import gc
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numba.core.dispatcher import Dispatcher
from scipy import sparse

import fastsim
from benchmarks.suite.common import genotypes, polygenic
from benchmarks.suite.packed import write_genotypes
from fastsim._precompile import JOBS, run_job
from fastsim.studies import draw_study
from fastsim.studies.ordinary import OUTCOMES, other_outcomes


def signatures():
    found = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    ours = [each for each in found if each.py_func.__module__.startswith("fastsim")]
    return {f"{each.__name__}{kinds}" for each in ours for kinds in each.signatures}


def usual_fits(n_studies):
    for number in range(n_studies):
        study = draw_study(number, seed=5)
        study.estimator.fit(study.X, study.y, **study.fit_arguments).predict(study.X_new)
    for number, outcome in enumerate(list(OUTCOMES) * (1 + n_studies // 50)):
        other_outcomes(np.random.default_rng(number), outcome)
    X, model = genotypes(2100, 2600), fastsim.SparseSIM(missing="mean")
    y = polygenic(X, 400)
    for form in X, np.ascontiguousarray(X, np.float32), X > 0:
        model.fit(form, y).summary()
    for form in sparse.csc_array(X[:300]), pd.DataFrame(X[:300]), X[:300].astype(int):
        fastsim.fit_many(model, form, np.c_[y[:300], X[:300, :9]])
    with tempfile.TemporaryDirectory() as folder:
        write_genotypes(Path(folder) / "a", 2100, 2600)
        packed = fastsim.open_plink(Path(folder) / "a")
        for form in packed, fastsim.join_columns(X[:, :3], packed)[::-1]:
            model.fit(form, polygenic(np.nan_to_num(form), 400)).predict(form)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for job in JOBS:
        run_job(job)
    before = signatures()
    usual_fits(int(sys.argv[1]))
    print(len(before), *sorted(signatures() - before), sep="\n")
