"""The low-rank model across d and n."""

from functools import partial

import numpy as np

from fastsim import LowRankSIM, LowRankSIMPoisson, StudentT, matrix_moment, spectral_descent
from fastsim.studies import distance, simulate_low_rank

from .common import MODES, Fit, Timed, sizes


class Moment(Timed):
    params = sizes(25, 100, 400), sizes(250, 1000), ["plain", "robust", "exact"]
    param_names = "d", "n", "kind"

    def prepare(self, d, n, kind):
        if d * n > 100_000 and kind == "exact":
            raise NotImplementedError("Too slow to track.")  # How asv is told to skip.
        X, y, _ = simulate_low_rank(n, d, 3, link="f7", random_state=0)
        kappa = None if kind == "plain" else 2 * np.sqrt(np.log(4 * d) / (n * d))
        rtol = 0 if kind == "exact" else 1e-5
        self.call = partial(matrix_moment, X, y, StudentT(5), kappa=kappa, rtol=rtol)

    def time_moment(self, *_):
        self.call()


class Descent(Timed):
    params = sizes(25, 100, 400)
    param_names = ("d",)

    def prepare(self, d):
        moment = np.random.default_rng(0).standard_normal((d, d)) / d
        self.call = partial(spectral_descent, moment, 2000, init_scale=1e-3, step_size=0.005)

    def time_descent(self, *_):
        self.call()


class PaperFit(Fit):
    params = sizes(25, 100, 400), sizes(500, 2000)
    param_names = "d", "n"

    def prepare(self, d, n):
        X, y, _ = simulate_low_rank(n, d, 1, link="f6", random_state=0)
        self.call = partial(LowRankSIM(**MODES["paper"]).fit, X, y)


class DefaultFit(Fit):
    params = sizes(25, 50, 100, 200)
    param_names = ("d",)

    def prepare(self, d):
        X, y, self.beta = simulate_low_rank(40 * d, d, 2, link="f6", random_state=0)
        self.call = partial(LowRankSIM().fit, X, y)

    def track_error(self, _):
        return distance(self.call().coef_, self.beta)

    track_error.unit = "distance"


class ReceptiveField(Fit):
    params = sizes(10, 30)
    param_names = ("d",)

    def prepare(self, d):
        X, index, _ = simulate_low_rank(200 * d, d, 2, link="identity", noise=0, random_state=0)
        spikes = np.random.default_rng(0).poisson(np.logaddexp(0, 3 * index - 1))
        self.call = partial(LowRankSIMPoisson().fit, X, spikes)
