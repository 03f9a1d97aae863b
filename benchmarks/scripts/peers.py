"""Time, error and memory beside adelie, abess, skglm and LassoCV."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from matplotlib.figure import Figure

from fastsim.studies import LINKS, distance

from .measure import header, resident_growth, row, seconds
from .rivals import METHODS


def problem(n, p, correlation):
    """Ten equal effects under the link f2. Neighbouring columns have the given correlation."""
    rng = np.random.default_rng(0)
    X, beta = rng.standard_normal((p, n)).T, np.zeros(p)
    for j in range(1, p if correlation else 0):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    beta[rng.choice(p, 10, replace=False)] = rng.choice([-1, 1], 10) / np.sqrt(10)
    return X, LINKS["f2"](X @ beta) + 0.5 * rng.standard_normal(n), beta


def measure(method, setting):
    """Seconds, error and megabytes of one method, in a process of its own."""
    warnings.simplefilter("ignore")
    (fit, order), (X, y, beta), coefs = METHODS[method], problem(*setting), []
    X = np.asarray(X, order=order)
    for width in (50, 400):  # Compiles, and loads libraries.
        small, response, _ = problem(200, width, 0)
        fit(np.asarray(small, order=order), response)
    times = []
    memory = resident_growth(
        lambda: times.append(seconds(lambda: coefs.append(fit(X, y)), 1, False))
    )
    if times[0] < 3:
        times.append(seconds(lambda: fit(X, y), 5 if times[0] < 0.5 else 1, warm=False))
    return min(times), distance(coefs[0], beta), memory / 1e6


def draw(results, title, path):
    figure = Figure((6.4, 3.6), layout="constrained")
    ax = figure.subplots()
    for number, (method, (time, error, _)) in enumerate(results.items()):
        ax.scatter(time, error, s=50, marker="osD^vP*"[number], label=method)
    ax.set(xscale="log", yscale="log", title=title)
    ax.set(xlabel="seconds for a tuned fit", ylabel="distance to the true direction")
    ax.grid(alpha=0.3, which="both")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--p", type=int, nargs="+", default=[2000, 10_000, 50_000, 200_000])
    parser.add_argument("--picture", help="where to draw time against error, at p = 50,000")
    options = parser.parse_args()
    settings = [(1000, p, correlation) for correlation in (0.0, 0.7) for p in options.p]
    header("n", "p", "correlation", "method", "seconds", "error", "MB", "fastest peer / this")
    for setting in [*settings, (100_000, 200, 0.0)]:
        results = {}
        for method in METHODS:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                results[method] = pool.submit(measure, method, setting).result()
        fastest = min(result[0] for name, result in results.items() if "fastsim" not in name)
        for method, result in results.items():
            row(*setting, method, *result, fastest / result[0])
        if options.picture and setting == (1000, 50_000, 0):
            draw(results, "n = 1,000, p = 50,000, 10 nonzeros, unknown link", options.picture)


if __name__ == "__main__":
    main()
