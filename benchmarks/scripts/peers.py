"""The default fit's time, accuracy and memory beside its peers, across shapes of data."""

import argparse
import warnings
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gmean
from sklearn.metrics import r2_score

from benchmarks.suite.common import genotypes, polygenic, shaped
from fastsim.studies import distance, simulate_low_rank

from . import association, outcomes
from .measure import header, in_own_process, resident_growth, row, seconds
from .rivals import LASSOS, METHODS, RANK

SHAPES = [  # Rows, columns, active columns, and the correlation of neighbours.
    (100, 20, 5, 0.0),
    (500, 10, 10, 0.0),
    (300, 2000, 10, 0.5),
    (1000, 50_000, 10, 0.0),
    (1000, 20_000, 100, 0.5),
    (1000, 4000, 1000, 0.0),
    (2000, 8000, 200, 0.9),
    (4000, 1000, 1000, 0.0),
    (20_000, 400, 80, 0.5),
    (200_000, 50, 20, 0.0),
]
STRAIGHT = [SHAPES[k] for k in (0, 2, 5, 8)]  # Again, under the link that the peers fit.
GENOTYPES = [(4500, 20_000, 2000), (10_000, 50_000, 2000)]
WIDTHS = [20, 200, 2000, 20_000, 60_000]  # For 500 rows, and ten active columns.
SIDES = [25, 50, 100]
N_NEW = 2000  # Rows, for R².
PATIENCE = 3.0  # Seconds of repeats. A busy machine is slow for about one at a time.


def problem(kind, n, size, *rest):
    if kind in ("vectors", "straight"):
        link = "f6" if kind == "vectors" else "identity"
        X, y, beta = shaped(n + N_NEW, size, *rest, link=link)
    elif kind == "genotypes":
        X = genotypes(n + N_NEW, size)
        y, beta = polygenic(X, *rest), None
    else:
        X, y, beta = simulate_low_rank(n + N_NEW, (size, size), RANK, link="f6", random_state=0)
    return X[:n], y[:n], X[n:], y[n:], beta


def measure(kind, method, setting):
    """Seconds, R², error and megabytes of one method."""
    warnings.simplefilter("ignore")
    (fit, order), (X, y, new_X, new_y, beta) = METHODS[kind][method], problem(kind, *setting)
    X, fits, times = np.asarray(X, order=order), [], []
    for warm_up in [(200, 50, 5), (200, 400, 200)] if kind != "matrices" else [(400, 8)]:
        small, response, *_ = problem(kind, *warm_up)  # Compiles, and loads libraries.
        fit(np.asarray(small, order=order), response)
    if method == "fastsim":  # Small tables take other kernels, which it would have to load.
        fit(X, y)
    memory = resident_growth(
        lambda: times.append(seconds(lambda: fits.append(fit(X, y)), 1, False))
    )
    if repeats := int(PATIENCE / times[0]):
        times.append(seconds(lambda: fit(X, y), repeats, warm=False))
    ((coef, predict),) = fits
    error = np.nan if beta is None else distance(coef, beta)
    return min(times), r2_score(new_y, predict(new_X)), error, memory / 1e6


def compare(kind, methods, setting):
    """Each method runs in a process of its own."""
    results = {}
    for method in methods:
        results[method] = in_own_process(measure, kind, method, setting)
        row(*setting, method, *results[method])
    return results


def describe(n, p, active, correlation):
    return f"{n:,} × {p:,}, {active:,} active" + f", ρ = {correlation}" * bool(correlation)


def draw(table, path):
    figure = Figure((10, 6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for method, marker in zip(next(iter(table.values())), cycle("osD^vP*")):
        names = [name for name, results in table.items() if method in results]
        times, scores, *_ = np.transpose([table[name][method] for name in names])
        ours = method == "fastsim"
        style = {"marker": marker, "s": 45 if ours else 22, "zorder": 2 + ours}
        left.scatter(times, names, label=method, **style)
        right.scatter(scores, names, **style)
    left.set(xscale="log", xlabel="seconds for a tuned fit", ylim=(len(table) - 0.5, -0.5))
    right.set(xlabel="R² on new rows")
    for ax in left, right:
        ax.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=7, frameon=False)
    figure.savefig(path, dpi=110)


def vectors(peers, picture):
    header("n", "p", "active", "ρ", "method", "seconds", "R²", "error", "MB")
    table = {describe(*shape): compare("vectors", ["fastsim", *peers], shape) for shape in SHAPES}
    for shape in STRAIGHT:
        table[describe(*shape) + ", straight"] = compare("straight", ["fastsim", *peers], shape)
    for shape in GENOTYPES if "adelie" in peers else []:  # The others would need many gigabytes.
        name = describe(*shape, 0) + ", genotypes"
        table[name] = compare("genotypes", ["fastsim", "adelie"], shape)
    header("data", "fastest sparse peer / fastsim", "R² less the best peer's")
    ratios = []
    for name, results in table.items():
        time, score, *_ = results["fastsim"]
        others = [peer for peer in peers if peer in results]
        ratios.append(min(results[peer][0] for peer in others if peer != "RidgeCV") / time)
        row(name, ratios[-1], score - max(results[peer][1] for peer in others))
    row("geometric mean", float(gmean(ratios)), "")
    if picture:
        draw(table, picture)


def across_p(peers, picture):
    header("n", "p", "active", "ρ", "method", "seconds", "R²", "error", "MB")
    methods = ["fastsim", *(peer for peer in peers if peer != "RidgeCV")]
    table = [compare("vectors", methods, (500, p, 10, 0.0)) for p in WIDTHS]
    if not picture:
        return
    figure = Figure((6.4, 3.2), layout="constrained")
    ax = figure.subplots()
    for method, marker in zip(methods, cycle("osD^vP*")):
        times = [results[method][0] for results in table]
        ax.loglog(WIDTHS, times, marker=marker, label=method, lw=3 if method == "fastsim" else 1)
    ax.set(xlabel="columns p, on 500 rows", ylabel="seconds for a tuned fit")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    figure.savefig(picture, dpi=110)


def matrices():
    header("n", "d", "method", "seconds", "R²", "error", "MB")
    for side in SIDES:
        compare("matrices", METHODS["matrices"], (40 * side, side))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    known = list(METHODS["vectors"])[1:]
    parser.add_argument("--peers", nargs="+", choices=known, default=[*LASSOS, "RidgeCV"])
    parser.add_argument("--only", choices=["vectors", "across-p", "matrices", "outcomes", "scan"])
    parser.add_argument("--picture", help="where to draw the times and R² of the sparse fits")
    parser.add_argument("--picture-across-p", help="where to draw their times against p")
    options = parser.parse_args()
    if set(options.peers) == {"RidgeCV"}:
        parser.error("--peers needs one that is sparse.")
    if options.only in (None, "vectors"):
        vectors(options.peers, options.picture)
    if options.only in (None, "across-p"):
        across_p(options.peers, options.picture_across_p)
    if options.only in (None, "matrices"):
        matrices()
    if options.only in (None, "outcomes"):
        outcomes.main()
    if options.only in (None, "scan"):
        association.main()


if __name__ == "__main__":
    main()
