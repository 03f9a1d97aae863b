"""P-values, sets, effects and intervals, on data whose right answer is known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, sparse, special, stats
from sklearn.model_selection import KFold, TimeSeriesSplit

from fastsim import DataWarning, SparseSIM, SparseSIMClassifier, fit_many
from fastsim._claims.clusters import blocks_in_order
from fastsim._data.folds import Folds
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")


def seeded(count):
    return map(np.random.default_rng, range(count))


def by_column(model, name, **options):
    table = model.summary(**options)
    return table[name][table["column"].argsort()]


def series(rng, shape, memory=0.9):
    """A first-order autoregression down the rows, of variance one."""
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), 0)


def test_tests_are_those_of_robust_least_squares():
    """Where the robust error is the smaller, the plain one stands."""
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((2000, 6)) + rng.standard_normal((2000, 1))) * [1, 10, 0.1, 1, 1, 1]
    y = X @ [0.5, 0.01, 0, -0.1, 0, 0] + (0.5 + np.abs(X[:, 3] - X[:, 4])) * rng.normal(size=2000)
    peer, model = sm.OLS(y, sm.add_constant(X)).fit(), SparseSIM().fit(X, y)
    errors = np.maximum(peer.HC2_se, peer.bse)[1:]
    assert (peer.HC2_se > 1.15 * peer.bse)[4:6].all()
    z = peer.params[1:] / errors
    np.testing.assert_allclose(by_column(model, "z"), z, 0.005)
    np.testing.assert_allclose(model.pvalues_[1:], 2 * stats.norm.sf(np.abs(z[1:])), atol=0.003)
    for name, sign in ("effect_low", -1), ("effect_high", 1):
        gaps = by_column(model, name) - (peer.params[1:] + sign * 1.96 * errors)
        assert (np.abs(gaps) < 0.04 * errors).all()


def clustered(rng, n_groups, size, p):
    """Column 1 is idle and constant within groups. Column 0 is the cause."""
    groups = np.arange(n_groups * size) // size
    X = rng.standard_normal((len(groups), p)) + rng.standard_normal((n_groups, p))[groups]
    X[:, 1] = rng.standard_normal(n_groups)[groups]
    return X, X[:, 0] + rng.standard_normal(n_groups)[groups] + rng.normal(size=len(X)), groups


def test_tests_in_groups_are_those_of_the_jackknife():
    X, y, groups = clustered(np.random.default_rng(0), 50, 12, 4)
    z, X = by_column(SparseSIM().fit(X, y, groups=groups), "z"), sm.add_constant(X)
    peer = sm.OLS(y, X).fit(cov_type="cluster", cov_kwds={"groups": groups})
    moves = [sm.OLS(y[groups != g], X[groups != g]).fit().params - peer.params for g in range(50)]
    jackknife = np.sqrt(49 / 50 * np.sum(np.square(moves), axis=0))
    np.testing.assert_allclose(z, (peer.params / jackknife)[1:], 0.005)
    np.testing.assert_allclose(z, peer.tvalues[1:], 0.15)


def test_a_classifier_has_the_tests_and_the_log_odds_of_logistic_regression():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 5)) * [1, 5, 1, 1, 1]
    y = rng.random(4000) < special.expit(X @ [1, -0.1, 0.15, 0, 0] - 0.5)
    peer, model = sm.Logit(y, sm.add_constant(X)).fit(disp=0), SparseSIMClassifier().fit(X, y)
    np.testing.assert_allclose(by_column(model, "z"), peer.tvalues[1:], 0.04, 0.05)
    np.testing.assert_allclose(model.effects_[:2], peer.params[1:3], 0.03)


@pytest.mark.parametrize("p", [20, 600], ids=["tall", "wide"])
def test_a_kept_treatment_is_not_credited_with_its_confounders(p):
    z = []
    for rng in seeded(30):
        X = rng.standard_normal((200, p))
        X[:, 0] = X[:, 1:5].sum(axis=1) + rng.standard_normal(200)
        y = X[:, 1:5] @ [1, 0.5, 0.25, 0.25] + rng.standard_normal(200)
        z.append(by_column(SparseSIM(always_keep=[0]).fit(X, y), "z")[0])
    assert abs(np.mean(z)) < 0.55  # Three standard errors.
    assert np.sum(np.abs(z) > 1.96) <= 4
    model = SparseSIM(always_keep=[0]).fit(X, y + 0.5 * X[:, 0])
    assert model.pvalues_[0] < 1e-4
    assert by_column(model, "effect_low")[0] < 0.5 < by_column(model, "effect_high")[0]


def test_an_idle_column_of_the_cluster():
    found = []
    for rng in seeded(40):
        X, y, groups = clustered(rng, 25, 16, 5)
        found.append(SparseSIM().fit(X, y, groups=groups).pvalues_[:2] < 0.05)
    cause, idle = np.sum(found, axis=0)
    assert cause == 40 and idle <= 5


@pytest.mark.filterwarnings("ignore:The tests have under")
def test_contiguous_folds_allow_for_a_series():
    rates = []
    for rng in seeded(15):
        X = series(rng, (600, 11))
        y = X[:, 0] + series(rng, 600)
        rates.append([SparseSIM(cv=cv).fit(X, y).pvalues_ < 0.05 for cv in (KFold(5), 5)])
    in_order, ignored = np.mean(rates, axis=0)
    assert in_order[0] > 0.85
    assert in_order[1:].mean() < 0.1 and ignored[1:].mean() > 0.35


def test_contiguous_folds_keep_the_power_of_independent_rows():
    found = []
    for rng in seeded(10):
        X = rng.standard_normal((400, 10))
        y = X[:, :5].sum(axis=1) * 0.2 + rng.standard_normal(400)
        found.append([SparseSIM(cv=cv).fit(X, y).pvalues_[:5] < 0.01 for cv in (KFold(5), 5)])
    in_order, plain = np.mean(found, axis=(0, 2))
    assert in_order >= plain - 0.1 > 0.7


@pytest.mark.parametrize("splitter", [KFold(4), TimeSeriesSplit(3)], ids=["folds", "series"])
def test_blocks_lie_within_the_folds_and_grow_with_the_memory(splitter):
    rng, ones = np.random.default_rng(0), np.ones(2000)
    folds = Folds.split(splitter, ones, ones / 2000, None)
    short, long = (blocks_in_order(folds, series(rng, 2000, memory)) for memory in (0, 0.9))
    for blocks in short, long:
        assert blocks[0] == 0 and set(np.diff(blocks)) == {0, 1}
        assert np.diff(blocks)[[499, 999, 1499]].all()
    assert 4 <= np.bincount(short).mean() < 12
    assert 60 < np.bincount(long).mean() < 260  # Four times (1 + 0.9) / (1 - 0.9), or more.
    assert (np.bincount(blocks_in_order(folds, 0 * ones)) == 4).all()


def test_shuffled_folds_make_no_blocks():
    ones = np.ones(100)
    folds = Folds.split(KFold(4, shuffle=True, random_state=0), ones, ones / 100, None)
    assert blocks_in_order(folds, ones) is None


@pytest.mark.filterwarnings("ignore:The tests have under")
def test_few_rows_keep_the_level():
    p_values = []
    for rng in seeded(100):
        X = rng.standard_normal((14, 5))
        p_values.append(SparseSIM().fit(X, 3 * X[:, 0] + rng.standard_normal(14)).pvalues_)
    cause, idle = np.split(np.array(p_values), [1], axis=1)
    assert np.mean(idle < 0.05) < 0.07 and np.mean(idle < 0.005) < 0.01
    assert np.mean(cause < 0.05) > 0.85


def test_few_groups_warn():
    X, y, groups = clustered(np.random.default_rng(0), 4, 50, 3)
    with pytest.warns(DataWarning, match="under 5 degrees of freedom"):
        SparseSIM().fit(X, y, groups=groups).conf_int()


def rare_flags(p):
    rng = np.random.default_rng(0)
    return 1.0 * (rng.random((2000, p)) < 0.005), rng.random(2000)


few_events = pytest.mark.parametrize("p", [20, 200, 1500], ids=["narrow", "tall", "wide"])


@few_events
@pytest.mark.filterwarnings("ignore:Cannot test")
def test_rare_columns_with_a_rare_class_give_no_false_hit(p):
    X, draws = rare_flags(p)
    model = SparseSIMClassifier().fit(X, draws < 0.02)
    assert model.pvalues_.min() > 0.01 / p and model.inclusion_.max() < 0.9


@few_events
@pytest.mark.filterwarnings("ignore:Cannot test")
def test_a_rare_cause_of_a_rare_class_is_found(p):
    X, draws = rare_flags(p)
    X[:14, 7] = 1
    y = draws < np.where(X[:, 7], 0.6, 0.02)
    assert stats.fisher_exact(stats.contingency.crosstab(X[:, 7], y).count).pvalue < 1e-9
    model = SparseSIMClassifier().fit(X, y)
    assert model.pvalues_[7] < 5e-8 and list(model.select(0.05)) == [7]


@pytest.mark.parametrize("p", [40, 1000], ids=["tall", "wide"])
@pytest.mark.parametrize("kind", [SparseSIM, SparseSIMClassifier])
def test_copies_share_one_probability_and_one_set(kind, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, p))
    X[:, 1:10] = X[:, :1]
    y = X[:, 0] + X[:, 20] + rng.standard_normal(400)
    model = kind().fit(X, y if kind is SparseSIM else y > 0)
    assert 0.99 < model.inclusion_[:10].sum() < 1 + 50 / p  # A second copy may be active too.
    assert np.ptp(model.inclusion_[:10]) < 0.02
    assert [list(members) for members in model.credible_sets()] == [list(range(10)), [20]]
    assert list(model.select(0.01)) == [20]
    with pytest.warns(DataWarning, match="Cannot test 10 of the columns"):
        assert (model.pvalues_[:10] == 1).all()
        assert (model.conf_int()[:10] == [-1, 1]).all()
        assert list(by_column(model, "set")[[0, 9, 10, 20]]) == [0, 0, -1, 1]


@pytest.mark.parametrize("p", [10, 500], ids=["tall", "wide"])
def test_the_columns_that_separate_classes_are_selected(p):
    X = np.random.default_rng(0).standard_normal((300, p))
    model = SparseSIMClassifier().fit(X, X[:, 2] - X[:, 5] > 0)
    assert list(model.select(0.01)) == [2, 5]
    assert model.pvalues_[[2, 5]].max() < 1e-8


@pytest.mark.parametrize("p", [30, 400], ids=["tall", "wide"])
@pytest.mark.parametrize("shared", [0, 10], ids=["independent", "collinear"])
def test_an_interval_excludes_zero_exactly_when_the_test_does(p, shared):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, p)) + shared * rng.standard_normal((150, 1))
    y = X[:, :6] @ [1, -1, 0.3, -0.3, 0.15, -0.15] + rng.standard_normal(150)
    model = SparseSIM().fit(X * 10 ** rng.uniform(-4, 4, p), y)
    for level in 0.5, 0.8, 0.95, 0.999:
        effects = [by_column(model, name, level=level) for name in ("effect_low", "effect_high")]
        for low, high in model.conf_int(level).T, effects:
            assert (low <= high).all()
            assert (((low > 0) | (high < 0)) == (model.pvalues_ < 1 - level)).all()


def test_effects_are_those_of_least_squares_in_any_units():
    rng = np.random.default_rng(0)
    X, units = rng.standard_normal((2000, 4)), np.array([1e-3, 1, 50, 1e4])
    y = X @ [2, -1, 0.5, 1] + rng.standard_normal(2000)
    model, scaled = SparseSIM().fit(X, y), SparseSIM().fit(X * units + 7, 3 - 100 * y)
    np.testing.assert_allclose(model.effects_, sm.OLS(y, sm.add_constant(X)).fit().params[1:], 0.01)
    np.testing.assert_allclose(scaled.effects_, -100 * model.effects_ / units, 1e-4)
    per_sd = by_column(scaled, "effect", per="sd")
    np.testing.assert_allclose(per_sd, -100 * model.effects_ * X.std(axis=0), 1e-4)


def test_effects_under_a_bent_link_are_mean_slopes():
    rng = np.random.default_rng(0)
    X, beta = rng.standard_normal((2000, 3)), np.array([1, -0.5, 0])
    model = SparseSIM().fit(X, 3 * np.tanh(X @ beta) + 0.3 * rng.standard_normal(2000))
    assert_close(model.effects_, np.mean(3 / np.cosh(X @ beta) ** 2) * beta, 0.03)


def test_prediction_intervals_for_counts_hold_along_the_index():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((24_000, 4))
    y = rng.poisson(np.exp(1 + X[:, 0] * 0.8))
    low, high = SparseSIM().fit(X[:4000], y[:4000]).predict_interval(X[4000:], 0.9).T
    for rows in np.array_split(X[4000:, 0].argsort(), 5):
        assert 0.86 < np.mean(((low <= y[4000:]) & (y[4000:] <= high))[rows]) < 0.96


def test_prediction_intervals_hold_where_the_index_takes_three_values():
    """Holding a row out moves its index against its error, which says nothing of a new row's."""
    rates = []
    for rng in seeded(20):
        X = rng.binomial(2, 0.3, (2300, 1)).astype(np.float64)
        y = X[:, 0] + 2 * rng.standard_normal(2300)
        low, high = SparseSIM().fit(X[:300], y[:300]).predict_interval(X[300:], 0.9).T
        rates.append(np.mean((low < y[300:]) & (y[300:] < high)))
    assert np.mean(rates) == pytest.approx(0.9, abs=0.02) and min(rates) > 0.82


def test_prediction_intervals_do_not_follow_the_order_of_many_rows():
    rng, n = np.random.default_rng(0), 2 * 16_384
    X = rng.standard_normal((n, 2))
    y = X[:, 0] + np.tile([0.2, 2], n // 2) * rng.standard_normal(n)
    low, high = SparseSIM().fit(X, y).predict_interval(X, 0.9).T
    assert np.mean((low < y) & (y < high)) == pytest.approx(0.9, abs=0.01)


def test_prediction_intervals_reach_beyond_the_errors_of_few_rows():
    """The range of 30 errors holds only 29 / 31 of new ones."""
    rates = []
    for rng in seeded(40):
        X = rng.standard_normal((530, 3))
        y = 2 * X[:, 0] + rng.standard_normal(530)
        low, high = SparseSIM().fit(X[:30], y[:30]).predict_interval(X[30:], 0.99).T
        rates.append(np.mean((low < y[30:]) & (y[30:] < high)))
    assert 0.975 < np.mean(rates) < 0.999


@pytest.mark.parametrize("p", [10, 200], ids=["tall", "wide"])
def test_noise_under_survey_weights_is_not_taken_for_signal(p):
    passed = 0
    for rng in seeded(30):
        X, y = rng.standard_normal((150, p)), rng.standard_normal(150)
        passed += SparseSIM().fit(X, y, rng.lognormal(0, 1.5, 150)).coef_.any()
    assert passed <= 4


@pytest.mark.parametrize("p", [20, 500], ids=["tall", "wide"])
def test_the_claims_do_not_depend_on_the_storage_or_the_batch(p):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.2, (300, p)).astype(np.float64)
    Y = X[:, :4] @ [[1, 0], [-1, 0], [0.6, 1], [0, 1]] + rng.standard_normal((300, 2))
    want = SparseSIM().fit(X, Y[:, 0])
    forms = sparse.csr_array(X), sparse.csc_array(X), X.astype(np.float32)
    for model in *(SparseSIM().fit(form, Y[:, 0]) for form in forms), fit_many(want, X, Y)[0]:
        for name in "pvalue", "inclusion", "low", "high", "effect", "effect_low", "set":
            assert_close(by_column(model, name), by_column(want, name), 1e-3)
        assert list(model.select()) == list(want.select())


def test_intervals_allow_for_the_link_where_the_index_takes_few_values():
    """Under a link that levels off, two flags' effects look more alike than they are."""
    truth, covered = np.array([0.6, 0.8]), []
    for rng in map(np.random.default_rng, range(10)):
        X = 1.0 * (rng.random((600, 6)) < 0.4)
        y = np.tanh(2 * X[:, :2] @ truth - 1) + 0.2 * rng.standard_normal(600)
        low, high = SparseSIM().fit(X, y).conf_int()[:2].T
        assert (low > 0).all()
        covered.append((low <= truth) & (truth <= high))
    assert np.mean(covered) >= 0.9
