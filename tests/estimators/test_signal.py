"""The test of signal: its size, its power, and what a fit does with it."""

import pickle

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.model_selection import KFold

from benchmarks.suite.common import allocated_bytes, genotypes, shaped
from fastsim import LowRankSIM, SparseSIM, SparseSIMClassifier, fit_many
from fastsim._claims.clusters import Clusters
from fastsim._claims.signal.assess import assess
from fastsim._claims.signal.diffuse import ld_score
from fastsim._claims.signal.table import Table
from fastsim._data import as_data
from fastsim._data.standardized import Standardized
from fastsim.studies.beyond import phase_retrieval
from tests.helpers import CountedPasses, assert_close, problem

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
N, COUNT = 240, 300


def pvalues(X, Y, weights=None, groups=None, kept=None):
    """With no fits. Each response is a row of Y."""
    ones = np.ones(len(X))
    w = ones / len(X) if weights is None else weights / weights.sum()
    Y = Y - (Y @ w)[:, None]
    Y /= np.sqrt(Y**2 @ w)[:, None]
    Z, moments = Standardized.by_pass(as_data(X, 2), w, Y * w)
    clusters = None if groups is None else Clusters.of(Z, groups, ones)
    table = Table(Z, None, ones, clusters, kept, X.shape[1] < 50)
    return np.array([signal.pvalue for signal in assess(table, Y, moments, ones)])


COLUMNS = {
    "few": lambda rng: rng.standard_normal((N, 6)),
    "linked": lambda rng: genotypes(N, 300) * 1.0,
    "shared causes": lambda rng: rng.standard_normal((N, 1)) + rng.standard_normal((N, 300)),
    "rare": lambda rng: 1.0 * (rng.random((N, 300)) < 0.02),
}


def unequal(rng, X, noise):
    return noise * np.where(X[:, 0] > X[:, 0].mean(), 3, 1), {}


def weighted(rng, X, noise):
    weights = rng.lognormal(0, 1, N)
    return noise / weights**0.5, {"weights": weights}


def clustered(rng, X, noise):
    groups = np.arange(N) % 40
    X[:, ::2] = X[groups, ::2]
    return noise + rng.standard_normal((COUNT, 40))[:, groups], {"groups": groups}


def confounded(rng, X, noise):
    return noise + X[:, :3].sum(axis=1), {"kept": np.arange(X.shape[1]) < 3}


NOISES = {
    "normal": lambda rng, X, noise: (noise, {}),
    "skewed": lambda rng, X, noise: (np.exp(1.3 * noise), {}),
    "rare class": lambda rng, X, noise: (1.0 * (noise > 1.5), {}),
    "unequal": unequal,
    "weighted": weighted,
    "clustered": clustered,
    "confounded": confounded,
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("columns", COLUMNS.values(), ids=COLUMNS)
def test_noise_passes_no_more_than_its_level(columns, noise):
    rng = np.random.default_rng(0)
    X = columns(rng)
    Y, options = noise(rng, X, rng.standard_normal((COUNT, N)))
    found = pvalues(X, Y, **options)
    assert np.mean(found < 0.05) < 0.065
    assert found.min() > 0.01 / COUNT


def test_it_is_nearly_as_powerful_as_the_best_column_under_normal_noise():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 400))
    Y = 0.19 * X.T[:300] + rng.standard_normal((300, 600))
    best = np.abs(stats.zscore(Y, axis=1) @ stats.zscore(X)).max(axis=1) / 600
    by_hand = 400 * stats.beta.sf(best**2, 0.5, 299)
    assert np.sum(pvalues(X, Y) < 0.01) > 0.9 * np.sum(by_hand < 0.01) > 100


def hidden_difference(rng):
    X = rng.standard_normal((300, 1)) + 0.03 * rng.standard_normal((300, 12))
    return X, 30 * (X[:, 0] - X[:, 1]) + rng.standard_normal(300)


def diffuse(rng):
    X = rng.standard_normal((600, 2000))
    return X, X @ rng.choice([-1, 1], 2000) + 30 * rng.standard_normal(600)


def even(rng):
    X = rng.standard_normal((600, 2000))
    return X, X[:, 7] ** 2 + rng.standard_normal(600)


def long_tailed(rng):
    X = rng.standard_normal((600, 2000))
    return X, X[:, 7] + rng.standard_cauchy(600)


@pytest.mark.parametrize("study", [hidden_difference, diffuse, even, long_tailed])
def test_each_kind_of_signal_is_seen(study):
    X, y = study(np.random.default_rng(0))
    assert pvalues(X, y[None]) < 1e-3


@pytest.mark.filterwarnings("ignore::fastsim.DataWarning")
def test_rare_columns_give_noise_no_even_link():
    rng = np.random.default_rng(0)
    X = sparse.csc_array(1.0 * (rng.random((1000, 1500)) < 0.005))
    models = fit_many(SparseSIM(), X, rng.standard_normal((1000, 30)))
    assert sum(model.coef_.any() for model in models) <= 3
    assert max(model.predict(X).var() for model in models) < 0.1


def test_rows_in_a_series_are_tested_in_blocks():
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((400, 25)).cumsum(axis=0)
    X, Y = walks[:, :5], walks[:, 5:]
    naive, in_order = (fit_many(SparseSIM(cv=cv), X, Y) for cv in (5, KFold(8)))
    assert np.median([model.signal_pvalue_ for model in naive]) < 1e-6
    assert np.median([model.signal_pvalue_ for model in in_order]) > 0.05


@pytest.mark.parametrize("kind", [SparseSIM, SparseSIMClassifier])
def test_noise_takes_two_passes_and_has_marginal_p_values(kind):
    rng = np.random.default_rng(2)
    X, y = rng.standard_normal((500, 6000)) * np.arange(1, 6001), rng.random(500) < 0.4
    model = kind().fit(counted := CountedPasses(X), y)
    assert counted.passes == 2
    assert model.signal_pvalue_ > 0.05
    assert not model.coef_.any()
    want = stats.pearsonr(X[:, 3], y).pvalue
    assert model.pvalues_[3] == pytest.approx(want, abs=0.03)
    assert np.mean(model.pvalues_ < 0.05) == pytest.approx(0.05, abs=0.01)
    assert model.inclusion_.sum() < 1
    low, high = model.conf_int().T
    assert ((low > 0) | (high < 0)).tolist() == (model.pvalues_ < 0.05).tolist()
    table = model.summary().to_frame().loc[3]
    slope = np.polyfit(X[:, 3], y, 1)[0] / (1 if kind is SparseSIM else y.var())
    assert (table.effect_low + table.effect_high) / 2 == pytest.approx(slope)


def test_with_kept_columns_it_asks_about_the_others():
    X, _, _ = shaped(400, 900, 1)
    noise = np.random.default_rng(1).standard_normal(400)
    X[:, 5] += X[:, 0]
    alone = SparseSIM(always_keep=[0, 1]).fit(X, 2 * X[:, 0] + noise)
    assert alone.signal_pvalue_ > 0.05
    assert alone.support_.tolist() == [0, 1]
    assert alone.effects_[0] == pytest.approx(2, abs=0.15)
    assert alone.pvalues_[0] < 1e-20
    assert alone.pvalues_[5] > 0.01
    assert np.mean(alone.pvalues_ < 0.05) == pytest.approx(0.05, abs=0.02)
    more = SparseSIM(always_keep=[0, 1]).fit(X, 2 * X[:, 0] + X[:, 9] / 2 + noise)
    assert more.signal_pvalue_ < 1e-6
    assert 9 in more.support_


def test_a_bend_in_the_kept_columns_hides_no_other():
    X, _, _ = shaped(400, 900, 1)
    model = SparseSIM(always_keep=[0]).fit(X, np.tanh(4 * X[:, 0] + 0.15 * X[:, 9]))
    assert 9 in model.support_


def test_an_even_link_is_found_on_twice_as_many_rows_as_columns():
    """Twenty equal effects leave no column's size standing out, so the search must be free."""
    trials = [phase_retrieval(np.random.default_rng(seed), "square", 1000) for seed in range(12)]
    assert sum(trial["recovered"] for trial in trials) >= 11


def test_an_even_link_can_be_asked_for():
    """No column's size shows it, and the table is too large to be searched for nothing."""
    rng = np.random.default_rng(3)
    X = rng.standard_normal((700, 4000))
    beta = np.append(rng.standard_normal(25), np.zeros(3975))
    beta /= np.linalg.norm(beta)
    y = (X @ beta) ** 2
    assert not SparseSIM().fit(X, y).coef_.any()
    assert abs(SparseSIM(link="even").fit(X, y).coef_ @ beta) > 0.99


def test_asking_for_an_even_link_loses_no_trend_and_is_checked():
    X, y, beta = problem()
    assert abs(SparseSIM(link="even").fit(X, y).coef_ @ beta) > 0.95
    for options in {"refine": False}, {"positive": True}:
        with pytest.raises(ValueError, match='"even"'):
            SparseSIM(link="even", **options).fit(X, y)
    with pytest.raises(ValueError, match='"even", "linear" or None'):
        SparseSIM(link="odd").fit(X, y)


@pytest.mark.parametrize("kind", [SparseSIM, LowRankSIM])
def test_it_is_stored_and_only_the_default_fit_has_one(kind):
    X, y, _ = problem(kind)
    model = kind().fit(X, y)
    assert pickle.loads(pickle.dumps(model)).signal_pvalue_ == model.signal_pvalue_ < 1e-4
    assert kind().fit(X, 0 * y).signal_pvalue_ == 1
    assert not hasattr(model.set_params(refine=False).fit(X, y), "signal_pvalue_")


def test_units_and_storage_do_not_move_it():
    rng = np.random.default_rng(0)
    X = genotypes(300, 1200)
    y = 0.25 * X[:, 7] + rng.exponential(size=300)
    want = SparseSIM().fit(X, y).signal_pvalue_
    for other in sparse.csr_array(X), X * -np.arange(1.0, 1201) + 5:
        assert_close(SparseSIM().fit(other, 3 - 2 * y).signal_pvalue_, want, 1e-6)


def test_where_the_kept_columns_leave_nothing_to_ask_it_is_one():
    X, y, _ = shaped(80, 30, 1)
    assert SparseSIM(always_keep=[0, 1]).fit(X, X[:, 0] - X[:, 1]).signal_pvalue_ == 1
    assert SparseSIM(always_keep=True).fit(X[:, :2], y).signal_pvalue_ == 1


def table_of_copies(p, n_copies, n=64):
    X = np.random.default_rng(0).integers(0, 3, (n, p // n_copies), np.int8).repeat(n_copies, 1)
    weights = np.full(n, 1 / n)
    Z, _ = Standardized.by_pass(as_data(X, 2), weights, weights[None])
    return Table(Z, None, np.ones(n), None, None, False)


@pytest.mark.parametrize("p", [2**13, 2**21])
def test_the_ld_score_of_repeated_columns_is_their_number(p):
    assert ld_score(table_of_copies(p, 4)) == pytest.approx(4, rel=0.1)


def test_the_ld_score_of_a_very_wide_table_holds_a_few_numbers_for_each_column():
    table = table_of_copies(p := 2**21, 4)
    assert allocated_bytes(lambda: ld_score(table)) < 8 * 8 * p
