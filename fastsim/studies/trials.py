"""One trial of each of the paper's simulations.

The paper's estimator gets the paper's literal settings, and so no centring or scaling.
"""

import warnings

import numpy as np
from sklearn.model_selection import ShuffleSplit

from .._paper.stein import paper_limit
from .._support.types import Floats, LinkFunction
from ..descent import decompose, hadamard_descent
from ..designs import Design, Gamma, Gaussian, StudentT
from ..estimators import SparseSIM
from ..exceptions import DataWarning, NoSignalWarning
from ..moments import matrix_moment, vector_moment
from .folder import Row
from .metrics import distance, false_discovery_rate, true_positive_rate
from .penalties import penalized_estimates
from .simulate import LINKS, simulate_low_rank, simulate_sparse

LAWS = {"Gaussian": Gaussian(), "t(5)": StudentT(5), "Gamma(8, 0.1)": Gamma(8, 0.1)}

_IDEAL_STOPS = np.unique(np.geomspace(10, 100_000, 400).astype(int))


def fitted_coef(model: SparseSIM, X: Floats, y: Floats) -> Floats:
    with warnings.catch_warnings():  # A miss is a result here: its zeros count as an error.
        warnings.simplefilter("ignore", NoSignalWarning)
        warnings.simplefilter("ignore", DataWarning)
        return model.fit(X, y).coef_


def paper_estimator(
    design: Design, step_size: float, link: LinkFunction | None = None
) -> SparseSIM:
    """α = 0.001, the threshold 5α, and a stop chosen on one held-out part."""
    return SparseSIM(
        design,
        link=link,
        refine=False,
        standardize=False,
        init_scale=1e-3,
        step_size=step_size,
        threshold=5e-3,
        cv=ShuffleSplit(1, test_size=0.3, random_state=0),
    )


def trajectories(rng: np.random.Generator, link: str) -> list[Row]:
    X, y, beta = simulate_sparse(1000, 2000, 5, link=link, random_state=rng)
    steps = np.unique(np.geomspace(100, 50_000, 90).astype(int))
    path = hadamard_descent(vector_moment(X, y, Gaussian()), steps, init_scale=1e-5, step_size=0.01)
    return [
        {
            "step": step,
            "error": distance(iterate, beta),
            "weakest_signal": np.abs(iterate[beta != 0]).min(),
            "strongest_signal": np.abs(iterate[beta != 0]).max(),
            "largest_other": np.abs(iterate[beta == 0]).max(),
        }
        for step, iterate in zip(steps, path)
    ]


def _ideal_error(values: Floats, truth: Floats, init_scale: float) -> float:
    """The least error along the path, given the unit truth's inner product with each atom."""
    # Past this step, an atom a fiftieth of the largest has woken.
    last = 50 * np.log(1 / init_scale) / (0.005 * np.abs(values).max())
    stops = _IDEAL_STOPS[: max(np.searchsorted(_IDEAL_STOPS, last), 1)]
    path = hadamard_descent(values, stops, init_scale=init_scale, step_size=0.005)
    return float(np.sqrt(2 - 2 * np.max(np.abs(path @ truth) / np.linalg.norm(path, axis=1))))


def sparse_rates(rng: np.random.Generator, link: str, law: str, sparsity: int, rate: float) -> Row:
    p, design = 2000, LAWS[law]
    n = round(sparsity * np.log(p) / rate**2)
    X, y, beta = simulate_sparse(n, p, sparsity, link=link, design=design, random_state=rng)
    moment = vector_moment(X, y, design, tau=paper_limit(design, (p,), n))
    return {"n": n, "error": _ideal_error(moment, beta, 1e-5)}


def low_rank_rates(rng: np.random.Generator, link: str, law: str, rank: int, rate: float) -> Row:
    d, design = 25, LAWS[law]
    n = round(rank * d * np.log(d) / rate**2)
    X, y, beta = simulate_low_rank(n, d, rank, link=link, design=design, random_state=rng)
    moment = matrix_moment(X, y, design, kappa=paper_limit(design, (d, d), n))
    vectors, values, _ = decompose(moment, symmetric=True)
    return {"n": n, "error": _ideal_error(values, np.diag(vectors.T @ beta @ vectors), 1e-3)}


def _compare(
    rng: np.random.Generator, n: int, p: int, sparsity: int, link: str, law: str
) -> list[Row]:
    design = LAWS[law]
    X, y, beta = simulate_sparse(n, p, sparsity, link=link, design=design, random_state=rng)
    estimates = {
        "paper": fitted_coef(paper_estimator(design, 0.01), X, y),
        **penalized_estimates(X, y, design, paper_limit(design, (p,), n)),
        "fastsim default": fitted_coef(SparseSIM(), X, y),
    }
    return [
        {
            "n": n,
            "p": p,
            "method": method,
            "error": distance(estimate, beta),
            "false_discovery_rate": false_discovery_rate(estimate, beta),
            "true_positive_rate": true_positive_rate(estimate, beta),
        }
        for method, estimate in estimates.items()
    ]


def versus_penalties(rng: np.random.Generator, link: str, law: str, rate: float) -> list[Row]:
    return _compare(rng, 300, round(np.exp(300 * rate**2 / 4)), 4, link, law)


def support_recovery(rng: np.random.Generator, link: str, law: str, ratio: float) -> list[Row]:
    sparsity = round(np.sqrt(1000))
    return _compare(rng, round(ratio * sparsity * np.log(1000)), 1000, sparsity, link, law)


def prediction_risk(rng: np.random.Generator, link: str, n: int) -> list[Row]:
    X, y, beta = simulate_sparse(n + 20_000, 100, 5, link=link, random_state=rng)
    index, rows = X @ beta[:, None], []
    for method, table, standardize in (
        ("paper", X, False),
        ("paper, on the true index", index, False),
        ("box kernel around a line", X, True),
    ):
        model = SparseSIM(Gaussian(), refine=False, standardize=standardize).fit(table[:n], y[:n])
        errors = model.predict(table[n:]) - LINKS[link](index[n:, 0])
        rows.append({"method": method, "risk": np.mean(errors**2)})
    return rows
