"""The default fit beside its peers on public tables, with the untouched ones reported apart."""

import argparse
import time
import warnings

import numpy as np
from scipy.stats import gmean
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

from .measure import header, in_own_process, row
from .rivals import LASSOS, PenaltyPath, on_vectors
from .tables import FAMILIAR, UNTOUCHED

PEERS = [*LASSOS, "RidgeCV"]
# Real effects go deeper than simulated ones. A wide table's path ends where glmnet's does.
TALL_PATH, WIDE_PATH = PenaltyPath(50, 1e-3), PenaltyPath(50, 1e-2)
N_ROUNDS = 4  # A method's turn takes seconds, and one slow spell of the machine can cover it all.


def measure(method, source):
    """The median seconds of a fit over five folds, and the R² of their predictions."""
    X, y = source.load()
    fit, order = on_vectors(TALL_PATH if len(X) > X.shape[1] else WIDE_PATH)[method]
    predicted, times = np.empty(len(y)), []
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        scaler = StandardScaler().fit(X[train])  # The peers need it, and it is not timed.
        Z = np.asarray(scaler.transform(X[train]), order=order)
        began = time.perf_counter()
        _, predict = fit(Z, y[train])
        times.append(time.perf_counter() - began)
        predicted[test] = predict(scaler.transform(X[test]))
    return X.shape, float(np.median(times)), r2_score(y, predicted)


def measure_all(method, sources):
    warnings.simplefilter("ignore")
    measure(method, FAMILIAR[0])  # It loads the libraries.
    return [measure(method, source) for source in sources]


def in_turns(sources):
    """Each method's quickest round on each table. Every turn has a process of its own."""
    rounds = {method: [] for method in ["fastsim", *PEERS]}
    for _ in range(N_ROUNDS):
        for method, own in rounds.items():
            own.append(in_own_process(measure_all, method, sources))
    return {method: [min(table) for table in zip(*own)] for method, own in rounds.items()}


def report(title, sources):
    results = in_turns(sources)
    header(title, "rows × columns", "ms", "fastest Lasso / fastsim", "R²", "best Lasso", "RidgeCV")
    ratios, gains = [], []
    for number, source in enumerate(sources):
        (n, p), seconds, score = results["fastsim"][number]
        _, times, scores = zip(*(results[peer][number] for peer in LASSOS))
        *_, of_ridge = results["RidgeCV"][number]
        ratios.append(min(times) / seconds)
        gains.append(score - max(*scores, of_ridge))
        r2s = (f"{each:.3f}" for each in (score, max(scores), of_ridge))
        row(f"{source.package} {source.name}", f"{n:,} × {p:,}", 1e3 * seconds, ratios[-1], *r2s)
    header(title, "least", "mean", "greatest")
    row("speed-up, with a geometric mean", min(ratios), float(gmean(ratios)), max(ratios))
    row("R², less the best peer's", min(gains), float(np.mean(gains)), max(gains))


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    report("untouched", UNTOUCHED)
    report("familiar", FAMILIAR)


if __name__ == "__main__":
    main()
