import numpy as np
import pytest
from scipy import stats

from benchmarks.suite.common import allocated_bytes
from fastsim import Gaussian, SparseSIM
from fastsim.studies import (
    LINKS,
    distance,
    false_discovery_rate,
    simulate_low_rank,
    simulate_sparse,
    true_positive_rate,
)
from fastsim.studies.penalties import lasso, scad
from tests.helpers import assert_close


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.t(3, 1, 2),
        stats.gamma(8, 0, 0.1),
        stats.logistic(),
        stats.laplace(2),
    ],
)
def test_covariates_follow_their_design_and_noise_its_law(law):
    X, y, beta = simulate_sparse(3000, 30, 4, link="f3", design=law, noise_df=3, random_state=0)
    assert stats.kstest(X.ravel(), law.cdf).pvalue > 1e-3
    assert stats.kstest(y - LINKS["f3"](X @ beta), stats.t(3, scale=0.5).cdf).pvalue > 1e-3
    assert list(np.abs(beta[beta != 0])) == [0.5] * 4


def test_correlated_covariates():
    cov = np.array([[2.0, -1], [-1, 1]])
    for design in Gaussian(cov=cov), Gaussian(precision=np.linalg.inv(cov)):
        X = simulate_sparse(50_000, 2, 1, design=design, random_state=0)[0]
        assert_close(np.cov(X.T), cov, 0.03)


@pytest.mark.parametrize("shape", [5, (5, 7)])
def test_the_low_rank_signal(shape):
    X, y, beta = simulate_low_rank(20, shape, 2, link="sign", noise=0, random_state=0)
    assert_close(np.linalg.svd(beta)[1], np.sqrt([0.5, 0.5, 0, 0, 0]))
    assert (y == np.sign(np.tensordot(X, beta))).all()


def test_a_lazy_trial_takes_a_sliver_of_the_memory():
    X, y, beta = simulate_sparse(400, 100_000, 3, lazy=True, random_state=0)
    model = SparseSIM(Gaussian(), refine=False, n_threads=2).fit(X, y)
    assert true_positive_rate(model.coef_, beta) == 1
    assert allocated_bytes(lambda: model.fit(X, y)) < 8 * 400 * 100_000 / 8


def test_metrics():
    assert distance([0, -3e-200], [1, 1]) == pytest.approx((2 - 2**0.5) ** 0.5)
    assert distance([0, 0], [1, 1]) == 2**0.5
    assert false_discovery_rate([1, 1, 1, 0], [1, 0, 0, 1]) == pytest.approx(2 / 3)
    assert false_discovery_rate([0, 0], [1, 0]) == true_positive_rate([0, 0], [1, 0]) == 0
    with pytest.raises(ValueError, match="shape"):
        distance([1], [1, 2])


def test_the_rivals_minimise_their_penalised_losses():
    b, moment, a = np.linspace(-6, 6, 12_001), np.linspace(-5, 5, 41), 3.7
    slope = np.clip((a - np.abs(b)) / (a - 1), 0, 1) * np.sign(b)
    for rule, penalty in (lasso, np.abs(b)), (scad, np.cumsum(slope) * 1e-3):
        best = b[np.argmin((b - moment[:, None]) ** 2 / 2 + penalty, axis=1)]
        assert_close(rule(moment, 1.0), best, 1e-3)
