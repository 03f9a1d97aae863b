import numpy as np
import pytest
import sklearn
import statsmodels.api as sm
from scipy import special
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import cross_val_score

from fastsim import DataWarning, LowRankSIMPoisson, SparseSIMPoisson
from fastsim.studies import distance
from tests.estimators.test_claims import by_column, seeded

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")

LAWS = {
    "Poisson": lambda rng, means: rng.poisson(means),
    "overdispersed": lambda rng, means: rng.poisson(rng.gamma(2, means / 2)),
    "underdispersed": lambda rng, means: np.floor(means + rng.random(len(means))),
    "costs": lambda rng, means: rng.gamma(rng.poisson(means / 4), 400),
}


def counts(n=3000, p=5, law="Poisson", link=np.exp, seed=0):
    rng = np.random.default_rng(seed)
    X, exposure = rng.standard_normal((n, p)), rng.uniform(1, 9, n)
    return X, LAWS[law](rng, exposure * link(0.4 * X[:, 0] - 0.3 * X[:, 1])), exposure


@pytest.mark.parametrize("law", LAWS)
def test_it_has_the_effects_and_tests_of_quasi_poisson_regression(law):
    X, y, exposure = counts(law=law)
    model = SparseSIMPoisson().fit(X, y, exposure=exposure)
    family = sm.families.Poisson()
    peer = sm.GLM(y, sm.add_constant(X), family, exposure=exposure).fit(cov_type="HC0")
    np.testing.assert_allclose(model.effects_[:2], peer.params[1:3], 0.02)
    np.testing.assert_allclose(by_column(model, "z")[2:], peer.tvalues[3:], 0.06, 0.06)
    # Where the robust error is the smaller, the plain one stands.
    assert (np.abs(by_column(model, "z")[:2] / peer.tvalues[1:3] - 0.9) < 0.12).all()
    assert model.predict(X, exposure).sum() == pytest.approx(y.sum(), 0.002)


@pytest.mark.parametrize("law", LAWS)
def test_intervals_follow_the_dispersion(law):
    X, y, exposure = counts(6000, law=law)
    model = SparseSIMPoisson().fit(X[:3000], y[:3000], exposure=exposure[:3000])
    low, high = model.predict_interval(X[3000:], 0.8, exposure[3000:]).T
    assert np.mean((low <= y[3000:]) & (y[3000:] <= high)) > 0.78
    assert np.mean((low < y[3000:]) & (y[3000:] < high)) < 0.82


@pytest.mark.parametrize(
    "link",
    [lambda z: special.expit(8 * z), lambda z: np.exp(-4 * z * z)],
    ids=["saturating", "bump"],
)
def test_the_link_is_learnt(link):
    X, y, exposure = counts(2000, 30, link=link)
    model = SparseSIMPoisson().fit(X, y, exposure=exposure)
    truth = link(0.4 * X[:, 0] - 0.3 * X[:, 1])
    assert np.std(model.predict(X, 1) - truth) < 0.15 * truth.std()
    assert (model.predict(1e3 * X, 1) > 0).all() and np.isfinite(model.predict(1e3 * X, 1)).all()


def test_a_column_that_goes_with_the_exposure_alone_is_no_signal():
    pvalues = []
    for rng in seeded(20):
        X = rng.standard_normal((1000, 5))
        exposure = np.exp(X[:, 0])
        model = SparseSIMPoisson().fit(X, rng.poisson(0.15 * exposure), exposure=exposure)
        pvalues.append(model.signal_pvalue_)
    assert np.count_nonzero(np.array(pvalues) < 0.05) <= 2


def test_a_huge_count_is_kept_and_a_group_with_none_has_a_rate():
    X, y, _ = counts(300)
    y[7] = 10_000
    model = SparseSIMPoisson().fit(X, y)
    assert model.path_.n_wild_rows == 0
    assert model.predict(X).mean() == pytest.approx(y.mean(), 0.3)
    flag = np.arange(200)[:, None] % 2
    least, most = (
        SparseSIMPoisson().fit(flag, flag[:, 0] * (np.arange(200) % 3)).predict([[0], [1]])
    )
    assert 1e-3 < least < 0.05 and most == pytest.approx(1, 0.05)


def test_a_receptive_field_has_its_rank_under_a_correlated_stimulus():
    for rng in seeded(3):
        noise = rng.standard_normal((3011, 12))
        X = np.lib.stride_tricks.sliding_window_view(noise[1:] + noise[:-1], 11, axis=0)
        field = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 11))
        index = np.tensordot(X, field)
        model = LowRankSIMPoisson().fit(X, rng.poisson(np.logaddexp(0, 3 * index / index.std())))
        assert model.rank_ == 2
        assert distance(model.coef_, field) < 0.2


def test_the_score_is_the_share_of_deviance_and_gets_its_exposure():
    X, y, exposure = counts(400)
    model = SparseSIMPoisson().fit(X, y, exposure=exposure)
    want = d2_tweedie_score(y / exposure, model.predict(X, 1), sample_weight=exposure, power=1)
    assert model.score(X, y, exposure=exposure) == pytest.approx(want)
    with pytest.warns(DataWarning, match="enable_metadata_routing"):
        model.score(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, X, y, params={"exposure": exposure}, cv=2)
    assert scores.mean() == pytest.approx(want, abs=0.05)


@pytest.mark.parametrize(
    ("y", "exposure", "message"),
    [
        ([1, 2, -1, 3, 0, 1], None, "negative count -1 at row 2"),
        ([1, 2, 1, 3, 0, 1], [1, 1, 1, 0, 1, 1], "exposure must be positive; got 0 at row 3"),
        ([1, 2, 1, 3, 0, 1], [1, np.nan, 1, 1, 1, 1], "exposure contains NaN .* at row 1"),
        ([1, 2, 1, 3, 0, 1], [1, 1], "6 rows"),
        ([0, 0, 0, 0, 0, 0], None, "Every count is zero"),
    ],
)
def test_bad_counts(y, exposure, message):
    with pytest.raises(ValueError, match=message):
        SparseSIMPoisson().fit(np.eye(6), y, exposure=exposure)
