"""The sparse model across p, n, sparsity, type, layout and threads."""

from functools import partial

import numpy as np
from joblib import cpu_count
from scipy import sparse

from fastsim import (
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
    SparseSIMSurvival,
    StudentT,
    fit_many,
    hadamard_descent,
    vector_moment,
)
from fastsim.studies import simulate_sparse

from .common import (
    MODES,
    Fit,
    Timed,
    genotypes,
    many_responses,
    mostly_noise,
    polygenic,
    quietly,
    shaped,
    sizes,
)


def problem(n, p):
    return simulate_sparse(n, p, 10, link="f2", random_state=0)[:2]


class Moment(Timed):
    params = sizes(10_000, 100_000), sizes("float64", "float32", "int8", quick=2), ["C", "F"]
    param_names = "p", "dtype", "order"

    def prepare(self, p, dtype, order):
        X, y = problem(1000, p)
        self.call = partial(vector_moment, X.astype(dtype, order), y, StudentT(5), tau=1.0)

    def time_moment(self, *_):
        self.call()


class Descent(Timed):
    params = sizes(1000, 1_000_000, 10_000_000, quick=2), sizes(3000, 30_000)
    param_names = "p", "steps"

    def prepare(self, p, steps):
        moment = np.random.default_rng(0).standard_normal(p) / 10
        self.call = partial(hadamard_descent, moment, steps, init_scale=1e-5, step_size=0.005)

    def time_descent(self, *_):
        self.call()


class FitAcrossP(Fit):
    params = sizes(2000, 20_000, 200_000, quick=2), sizes("default", "paper", "refined")
    param_names = "p", "mode"

    def prepare(self, p, mode):
        self.call = partial(SparseSIM(**MODES[mode]).fit, *problem(1000, p))


class FitAcrossN(Fit):
    params = sizes(1000, 10_000, 100_000), sizes("paper", "default")
    param_names = "n", "mode"

    def prepare(self, n, mode):
        self.call = partial(SparseSIM(**MODES[mode]).fit, *problem(n, 200))


class DefaultAcrossShapes(Fit):
    params = sizes(200, 1000, 5000), sizes(20, 1000, 10_000, quick=2), sizes(0.01, 0.1, 1.0)
    param_names = "n", "p", "share active"

    def prepare(self, n, p, share):
        self.call = partial(SparseSIM().fit, *shaped(n, p, max(round(share * p), 2), 0.5)[:2])


class Polygenic(Fit):
    params = sizes(2000, 10_000), sizes(5000, 50_000), sizes(500, 5000)
    param_names = "n", "p", "active"

    def prepare(self, n, p, active):
        X = genotypes(n + 1000, p)
        y = polygenic(X, active)
        self.model, self.new = SparseSIM(), (X[n:], y[n:])
        self.call = partial(self.model.fit, np.asfortranarray(X[:n]), y[:n])

    def track_r2(self, *_):
        return self.model.score(*self.new)

    track_r2.unit = "R²"


class Classifier(Fit):
    params = sizes(500, 10_000), sizes(50, 5000), sizes(0.5, 0.05)
    param_names = "n", "p", "share of cases"

    def prepare(self, n, p, share):
        X, y, _ = shaped(n, p, 10)
        self.call = partial(SparseSIMClassifier().fit, X, y > np.quantile(y, 1 - share))


class OtherOutcomes(Fit):
    params = sizes("counts", "survival", "classes", quick=3), sizes(500, 10_000), sizes(50, 5000)
    param_names = "outcome", "n", "p"

    def prepare(self, outcome, n, p):
        X, y, _ = shaped(n, p, 10)
        rng, rates = np.random.default_rng(0), np.exp(y / y.std())
        kind, y = {
            "counts": (SparseSIMPoisson, rng.poisson(rates)),
            "survival": (SparseSIMSurvival, np.c_[rng.random(n) < 0.7, rng.exponential(1 / rates)]),
            "classes": (SparseSIMClassifier, (X[:, :4] + rng.gumbel(size=(n, 4))).argmax(axis=1)),
        }[outcome]
        self.call = partial(kind().fit, X, y)


class PhaseRetrieval(Fit):
    params = sizes(2000, 20_000)
    param_names = ("p",)

    def prepare(self, p):
        X, y, _ = simulate_sparse(1000, p, 5, link=np.square, random_state=0)
        self.call = partial(SparseSIM().fit, X, y)


class FitAcrossStorage(Fit):
    params = sizes("float32, F", "int8, C", "float64, F", "CSR", "CSC")
    param_names = ("storage",)

    def prepare(self, storage):
        X = problem(1000, 20_000)[0]
        X[:, 10:] *= np.abs(X[:, 10:]) > 2
        X = X.round()
        y = np.tanh(X[:, :10].sum(axis=1) / 3)
        convert = {"CSR": sparse.csr_array, "CSC": sparse.csc_array}.get(storage)
        X = convert(X) if convert else X.astype(*storage.split(", "))
        self.call = partial(SparseSIM().fit, X, y)


THREADS = sorted({*(2**k for k in range(cpu_count().bit_length())), cpu_count()})


class FitAcrossThreads(Timed):
    params = THREADS, sizes("paper", "default")
    param_names = "threads", "mode"

    def prepare(self, threads, mode):
        model = SparseSIM(n_threads=threads, **MODES[mode])
        self.call = partial(model.fit, *problem(1000, sizes(10_000, 50_000)[-1]))

    def time_fit(self, *_):
        self.call()


class ManyResponses(Fit):
    params = sizes(8, 64, 256), sizes("default", "paper"), sizes((1000, 20_000), (20_000, 300))
    param_names = "responses", "mode", "shape"
    repeat = (2, 5, 3.0)

    def prepare(self, responses, mode, shape):
        X = problem(*shape)[0]
        self.call = partial(fit_many, SparseSIM(**MODES[mode]), X, many_responses(X, responses))


class Noise(Fit):
    params = (sizes((100, 20), (1000, 50_000), (20_000, 200)),)
    param_names = ("shape",)

    def prepare(self, shape):
        rng = np.random.default_rng(0)
        X, y = rng.standard_normal(shape), rng.standard_normal(shape[0])
        self.call = partial(quietly, SparseSIM().fit, X, y)


class Scan(Fit):
    params = sizes(100, 1000), sizes(5000, 50_000)
    param_names = "responses", "p"
    repeat = (2, 5, 3.0)

    def prepare(self, responses, p):
        X = genotypes(600, p)
        self.call = partial(quietly, fit_many, SparseSIM(), X, mostly_noise(X, responses))
