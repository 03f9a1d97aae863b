"""fastsim beside the paper's algorithms in plain NumPy."""

from functools import partial

import numpy as np

import fastsim
from fastsim.studies import distance, simulate_low_rank
from tests import naive

from .measure import header, row, seconds


def t5(x):
    return 6 * x / (5 + x * x)


def compare(name, ours, plain):
    wanted = []
    slow, fast = seconds(lambda: wanted.append(plain()), 1, warm=False), seconds(ours, 3)
    gap = np.linalg.norm(ours() - wanted[0]) / np.linalg.norm(wanted[0])
    row(name, fast, slow, slow / fast, f"{gap:.0e}")


def main():
    rng, law = np.random.default_rng(0), fastsim.StudentT(5)
    header("task", "fastsim, s", "NumPy, s", "ratio", "relative difference")
    moment = rng.standard_normal(1_000_000) / 10
    compare(
        "descent, p = 1e6, 3,000 steps",
        partial(fastsim.hadamard_descent, moment, 3000, init_scale=1e-5, step_size=0.005),
        partial(naive.hadamard_descent, moment, 3000, 1e-5, 0.005),
    )
    moment = rng.standard_normal((200, 200)) / 20
    compare(
        "spectral descent, d = 200, 2,000 steps",
        partial(fastsim.spectral_descent, moment, 2000, init_scale=1e-3, step_size=0.005),
        partial(naive.spectral_descent, moment, 2000, 1e-3, 0.005),
    )
    for n, d in ((4000, 25), (1000, 100)):
        X, y, _ = simulate_low_rank(n, d, 3, link="f7", design=law, random_state=0)
        kappa = 2 * np.sqrt(np.log(4 * d) / (n * d))
        for rtol in (1e-5, 0):
            compare(
                f"robust moment, d = {d}, n = {n:,}, rtol = {rtol:g}",
                partial(fastsim.matrix_moment, X, y, law, kappa=kappa, rtol=rtol),
                partial(naive.matrix_moment, X, y, t5, kappa),
            )
    whole_fits(law)


def whole_fits(law, n=2000, d=25):
    X, y, beta = simulate_low_rank(n, d, 3, link="f7", design=law, random_state=0)

    def plain():  # One stop, near the best, and no cross-validation.
        moment = naive.matrix_moment(X, y / y.std(), t5, 2 * np.sqrt(np.log(4 * d) / (n * d)))
        return naive.spectral_descent(moment / np.linalg.norm(moment, 2), 2000, 1e-3, 0.005)

    header(f"low-rank fit, d = {d}, n = {n:,}, t(5)", "seconds", "error")
    for name, fit in {
        "NumPy, one fixed stop": plain,
        "fastsim paper": lambda: fastsim.LowRankSIM(law, refine=False).fit(X, y).coef_,
        "fastsim refined": lambda: fastsim.LowRankSIM(law).fit(X, y).coef_,
        "fastsim default": lambda: fastsim.LowRankSIM().fit(X, y).coef_,
    }.items():
        row(name, seconds(fit, 2), distance(fit(), beta))


if __name__ == "__main__":
    main()
