import pickle

import numpy as np
import pytest
from scipy import sparse, stats

from fastsim import CustomScore, Gamma, Gaussian, Laplace, Logistic, StudentT, vector_moment
from tests import naive
from tests.helpers import assert_close

SCALES = np.linspace(0.5, 2, 9)
LAWS = [
    (Gaussian(1, SCALES**2), stats.norm(1, SCALES)),
    (StudentT(4, 1, SCALES), stats.t(4, 1, SCALES)),
    (StudentT(1), stats.cauchy()),
    (Gamma(6, SCALES, loc=-1), stats.gamma(6, -1, SCALES)),
    (Logistic(2, SCALES), stats.logistic(2, scale=SCALES)),
    (Laplace(SCALES, 3), stats.laplace(loc=SCALES, scale=3)),
]


@pytest.mark.parametrize(("design", "law"), LAWS, ids=[law.dist.name for _, law in LAWS])
@pytest.mark.parametrize("tau", [None, 0.4])
def test_a_score_is_minus_the_slope_of_the_log_density(design, law, tau):
    X, y = law.rvs((50, 9), random_state=0), np.linspace(-1, 2, 50)
    want = naive.vector_moment(
        X, y, lambda x: (law.logpdf(x - 1e-6) - law.logpdf(x + 1e-6)) / 2e-6, tau
    )
    assert_close(vector_moment(X, y, design, tau=tau), want, 1e-7)
    assert_close(vector_moment(X, y, law, tau=tau), want, 1e-7)
    assert pickle.loads(pickle.dumps(design)) == design


@pytest.mark.parametrize("tau", [None, 0.7])
def test_every_form_of_a_full_covariance_agrees(tau):
    rng = np.random.default_rng(0)
    precision = 2 * np.eye(9) - 0.8 * (np.eye(9, k=1) + np.eye(9, k=-1))
    X, y, cov = rng.standard_normal((40, 9)), rng.standard_normal(40), np.linalg.inv(precision)
    want = naive.vector_moment(X, y, lambda x: (x - SCALES) @ precision, tau)
    for design in (
        Gaussian(SCALES, cov),
        Gaussian(SCALES, precision=precision),
        Gaussian(SCALES, precision=sparse.csr_matrix(precision)),
        stats.multivariate_normal(SCALES, cov),
        CustomScore(lambda x: (x - SCALES) @ precision),
    ):
        assert_close(vector_moment(X, y, design, tau=tau), want)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gaussian(cov=[[1, 2], [2, 1]]), "not positive definite"),
        (lambda: Gaussian(cov=np.ones((2, 2))), "not positive definite"),
        (lambda: Gaussian(precision=sparse.csr_array([[1.0, 2], [2, 1]])), "not positive definite"),
        (lambda: Gaussian(cov=[[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: Gaussian(cov=[1, 0]), "cov must be greater than 0"),
        (lambda: Gaussian(cov=2, precision=2), "not both"),
        (lambda: Gaussian(mean=[0, 0, 0]), r"mean has shape \(3,\)"),
        (lambda: Gaussian(cov=np.eye(3)), "has 2 entries"),
        (lambda: Gaussian(mean=np.nan), "mean contains NaN"),
        (lambda: StudentT(0), "df must be greater than 0"),
        (lambda: Gamma(1, 1), "Stein's identity fails"),
        (lambda: Laplace(scale=-1), "scale must be greater than 0"),
        (lambda: stats.uniform(), "Stein's identity fails for the uniform"),
        (lambda: stats.expon(), "Stein's identity fails for the expon"),
        (lambda: stats.gumbel_r(), "CustomScore"),
        (lambda: Gaussian, "must be an instance"),
        (lambda: CustomScore(3), "takes a function"),
        (lambda: CustomScore(np.sum), "keep its input's shape"),
        (lambda: CustomScore(lambda x: np.log(-x)), "not finite"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        vector_moment(np.ones((4, 2)), np.ones(4), make())


def test_a_custom_score_cannot_change_x():
    def doubling(x):
        x *= 2
        return x

    X = np.ones((8, 8))
    assert_close(vector_moment(X, np.ones(8), CustomScore(doubling)), np.full(8, 2.0))
    assert (X == 1).all()


@pytest.mark.skipif(not hasattr(stats, "Logistic"), reason="Needs SciPy 1.17.")
def test_scipys_laws_of_the_new_kind():
    X, y = np.random.default_rng(0).standard_normal((20, len(SCALES))), np.arange(20.0)
    for design, law in (
        (Logistic(), stats.Logistic()),
        (Logistic(1, 2), 2 * stats.Logistic() + 1),
        (Gaussian(SCALES, SCALES**2), stats.Normal(mu=SCALES, sigma=SCALES)),
    ):
        assert_close(vector_moment(X, y, law), vector_moment(X, y, design))
