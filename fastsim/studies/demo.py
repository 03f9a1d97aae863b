"""A short tour: simulated signals and real data, with errors and times."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_val_predict

from .._support.types import Floats
from ..designs import Gaussian
from ..estimators import LowRankSIM, SparseSIM
from .metrics import distance
from .simulate import simulate_low_rank, simulate_sparse


def _recover(
    estimator: type[SparseSIM] | type[LowRankSIM], problem: tuple[Floats, Floats, Floats]
) -> None:
    X, y, beta = problem
    for label, model in (
        ("default", estimator()),
        ("paper's", estimator(Gaussian(), refine=False)),
    ):
        model.fit(X, y)  # The first fit compiles or loads its kernels.
        began = time.perf_counter()
        model.fit(X, y)
        seconds = time.perf_counter() - began
        size = f"rank {model.rank_}" if beta.ndim == 2 else f"{len(model.support_)} nonzeros"
        print(f"  {label:8} error {distance(model.coef_, beta):.4f}  {size}  {seconds:.3f} s")


def demo() -> None:
    print("The first run compiles the kernels, which takes a little while.\n")
    print("A sparse signal: n = 1,000, p = 50,000, 10 nonzeros, unknown link", flush=True)
    _recover(SparseSIM, simulate_sparse(1000, 50_000, 10, link="f2", random_state=0))
    print("\nA low-rank signal: n = 2,000 matrices of 25 x 25, rank 3, unknown link", flush=True)
    _recover(LowRankSIM, simulate_low_rank(2000, 25, 3, link="f6", random_state=0))
    print("\nReal data: scikit-learn's diabetes set, five held-out folds", flush=True)
    X, y = load_diabetes(return_X_y=True)
    for label, model in (("default", SparseSIM()), ("LassoCV", LassoCV())):
        began = time.perf_counter()
        predicted = cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
        seconds = (time.perf_counter() - began) / 5
        print(f"  {label:8} R2 {1 - np.mean((predicted - y) ** 2) / y.var():.3f}  {seconds:.3f} s")
