"""Links with no linear trend."""

import numpy as np
import pytest
from scipy import sparse

from fastsim import LowRankSIM, NoSignalWarning, SparseSIM
from fastsim.studies import distance, draw_study, simulate_low_rank, simulate_sparse
from tests.helpers import CountedPasses, assert_close

LINKS = {
    "square": np.square,
    "absolute": lambda z: 3 * np.abs(z),
    "bump": lambda z: 4 * np.exp(-z * z),
    "tilted": lambda z: z * z + 0.2 * z,
    "cosine": lambda z: 3 * np.cos(1.5 * z),
}


def even(link=np.square, seed=0):
    return simulate_sparse(700, 800, 5, link=link, noise=0.3, random_state=seed)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_the_direction_is_recovered(link):
    X, y, beta = even(link)
    model = SparseSIM().fit(X, y)
    assert distance(model.coef_, beta) < 0.06
    assert model.score(X, y) > 0.9


def test_the_largest_entry_is_positive_and_the_path_names_the_start():
    X, y, _ = even()
    for model in SparseSIM().fit(X, y), SparseSIM().fit(-X, y):
        assert model.path_.start == "second moment"
        assert model.coef_.max() == np.abs(model.coef_).max()


def test_a_known_even_link_goes_straight_to_the_second_moment():
    X, y, beta = even()
    model = SparseSIM(link=np.square).fit(X, y)
    assert distance(model.coef_, beta) < 0.03
    assert (model.path_.start, len(model.path_.runs)) == ("second moment", 1)


def test_sparse_storage_gives_the_dense_fit():
    X, y, _ = even()
    assert_close(SparseSIM().fit(sparse.csc_array(X), y).coef_, SparseSIM().fit(X, y).coef_, 1e-6)


@pytest.mark.parametrize("shape", [8, (6, 9)])
def test_a_matrix_is_recovered(shape):
    X, y, beta = simulate_low_rank(1000, shape, 1, link=np.square, noise=0.3, random_state=0)
    model = LowRankSIM().fit(X, y)
    assert model.rank_ == 1
    assert distance(model.coef_, beta) < 0.06


def test_a_trend_pays_nothing_and_noise_little():
    X, y, _ = simulate_sparse(400, 5000, 3, random_state=0)
    model = SparseSIM().fit(trend := CountedPasses(X), y)
    assert (model.path_.start, len(model.path_.runs)) == ("first moment", 1)
    with pytest.warns(NoSignalWarning):
        SparseSIM().fit(noise := CountedPasses(X), np.random.default_rng(5).standard_normal(400))
    assert trend.passes <= 5 < noise.passes <= 40


@pytest.mark.parametrize("law", ["binomial", "exponential"])
def test_columns_whose_squares_say_little(law):
    rng = np.random.default_rng(0)
    X = rng.binomial(1, 0.5, (2000, 200)) if law == "binomial" else rng.exponential(1, (2000, 200))
    index = (X[:, :4] - X[:, :4].mean()) @ [1, -1, 1, -1] / X.std()
    y = index**2 + rng.standard_normal(2000)
    assert SparseSIM().fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]) > 0.8


def test_a_falling_trend_is_fitted_as_a_rising_one_is():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 5))
    index = X[:, :3] @ [0.8, 0.48, -0.36]
    y = index**2 - 0.5 * index + 2 * rng.standard_normal(100)
    falling, rising = SparseSIM().fit(X, y), SparseSIM().fit(-X, y)
    assert falling.path_.start == rising.path_.start == "second moment"
    assert_close(falling.predict(X), rising.predict(-X), 1e-6)


def test_the_link_is_not_flat_when_its_trend_falls():
    """The second moment leads in this study of one column, and yet its link is about a line."""
    study = draw_study(133)
    model = study.estimator.set_params(link="even").fit(study.X, study.y, **study.fit_arguments)
    assert (model.path_.start, model.coef_[0]) == ("second moment", 1)
    assert np.diff(model.link_(np.array([0.0, 2.0]))) < -0.1
