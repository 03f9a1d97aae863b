"""Predictions are right where the answer is known: on tables, weak effects, tails and weights."""

import numpy as np
import pytest
from scipy import special
from sklearn.base import is_classifier
from sklearn.linear_model import Ridge

from fastsim import LowRankSIM, SparseSIM, SparseSIMClassifier
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
both_likelihoods = pytest.mark.parametrize("kind", [SparseSIM, SparseSIMClassifier])


def means(model, X):
    return model.predict_proba(X)[:, 1] if is_classifier(model) else model.predict(X)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@both_likelihoods
def test_a_two_by_two_table_is_predicted_between_its_rates(kind):
    """A weak contrast may shrink towards the pooled rate, by no more than its noise."""
    rng = np.random.default_rng(0)
    for _ in range(40):
        sizes = rng.integers(40, 300, 2)
        arm = np.repeat([0, 1], sizes)
        y = 1 * (rng.random(len(arm)) < rng.uniform(0.2, 0.6, 2)[arm])
        rates = np.bincount(arm, y) / sizes
        got = means(kind().fit(arm[:, None], y), [[0], [1]])
        assert rates.min() - 0.02 < got.min() <= got.max() < rates.max() + 0.02
        assert (np.abs(got - rates) < 2.5 * 0.5 / np.sqrt(sizes)).all()


@both_likelihoods
def test_a_rare_flag_gets_its_rate(kind):
    flag, y = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [2910, 30, 15, 45], axis=1)
    got = means(kind().fit(flag[:, None], y), [[0], [1]])
    assert got == pytest.approx([30 / 2940, 45 / 60], rel=0.06)


@both_likelihoods
def test_the_link_of_a_factor_does_not_read_y(kind):
    """Rows of one level differ in their held-out index only by their own y."""
    rng = np.random.default_rng(1)
    for _ in range(15):
        level, chances = rng.integers(0, 4, 400), rng.permutation([0.25, 0.35, 0.5, 0.6])
        y = 1 * (rng.random(400) < chances[level])
        rates = np.bincount(level, y) / np.bincount(level)
        model = kind().fit(np.eye(4)[level], y)
        assert means(model, np.eye(4)) == pytest.approx(rates, abs=0.1)
        assert model.path_.losses.min() > 0.8


@pytest.mark.parametrize(("kind", "shape"), [(SparseSIM, (2,)), (LowRankSIM, (1, 2))])
def test_the_link_of_a_weak_index_does_not_read_y(kind, shape):
    """The flags explain under 2% of y, so no honest loss is far below one."""
    rng = np.random.default_rng(2)
    for _ in range(30):
        X = rng.binomial(1, 0.5, (400, 2)) - 0.5
        truth, X = 0.26 * X[:, 0], X.reshape(400, *shape)
        model = kind().fit(X, truth + rng.choice([-1, 1], 400))
        assert model.path_.losses.min() > 0.85
        assert rms(model.predict(X) - truth) < 0.25


@pytest.mark.parametrize("p", [8, 400])
def test_a_weak_effect_of_a_kept_column_is_not_shrunk(p):
    rng, got, want = np.random.default_rng(3), [], []
    for _ in range(12):
        X = rng.standard_normal((120, p))
        X[:, 0] = treated = np.arange(120) % 2
        y = 0.3 * treated + rng.standard_normal(120)
        model = SparseSIM(always_keep=[0]).fit(X, y)
        arms = [model.predict(np.c_[np.full(120, arm), X[:, 1:]]).mean() for arm in (0, 1)]
        got.append(arms[1] - arms[0])
        want.append(y[1::2].mean() - y[::2].mean())
    assert np.mean(got) == pytest.approx(np.mean(want), rel=0.1)
    assert got == pytest.approx(want, abs=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_an_effect_in_the_tail_is_predicted(seed):
    """Column 0 moves every row. Column 1 only makes a large cost possible."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((3000, 12))
    X[:, 1] = at_risk = rng.random(3000) < 0.4
    y = X[:, 0] + 15 * at_risk * (rng.random(3000) < 0.1) + rng.standard_normal(3000)
    model = SparseSIM().fit(X, y)
    arms = [model.predict(np.c_[X[:, 0], np.full(3000, arm), X[:, 2:]]).mean() for arm in (0, 1)]
    want = np.linalg.lstsq(np.c_[np.ones(3000), X[:, :2]], y, rcond=None)[0][-1]
    assert arms[1] - arms[0] == pytest.approx(want, rel=0.1)


@pytest.mark.filterwarnings("ignore::fastsim.DataWarning")
def test_a_tail_that_is_only_noise_keeps_hubers_weights():
    rng, beta = np.random.default_rng(4), np.full(12, 12**-0.5)
    robust = plain = 0.0
    for _ in range(10):
        X = rng.standard_normal((600, 12))
        y = 2 * X @ beta + rng.standard_normal(600) * np.where(rng.random(600) < 0.1, 8, 0.5)
        model, slopes = SparseSIM().fit(X, y), np.linalg.lstsq(X, y, rcond=None)[0]
        assert "least squares" not in model.path_.strategies
        robust += np.linalg.norm(model.coef_ - beta)
        plain += np.linalg.norm(slopes / np.linalg.norm(slopes) - beta)
    assert robust < 0.6 * plain


@pytest.mark.parametrize(
    "draw_sds",
    [
        lambda rng: 1.5 * rng.lognormal(0, 0.8, 150),
        lambda rng: np.where(np.arange(150) % 15, 2, 0.1),
    ],
    ids=["log-normal", "ten precise rows"],
)
def test_precisions_as_weights_help_a_wide_fit(draw_sds):
    scores = []
    for rng in map(np.random.default_rng, range(6)):
        X, noise_sd = rng.standard_normal((1150, 500)), draw_sds(rng)
        truth = X[:, :4] @ [1, -1, 0.8, 0.6]
        y = truth[:150] + noise_sd * rng.standard_normal(150)
        models = [SparseSIM().fit(X[:150], y, weights) for weights in (noise_sd**-2, None)]
        scores.append([model.score(X[150:], truth[150:]) for model in models])
    weighted, unweighted = np.transpose(scores)
    assert weighted.mean() > unweighted.mean()
    assert weighted.min() > 0.7


@both_likelihoods
@pytest.mark.parametrize(
    ("n", "p", "has_ties"),
    [(250, 4, False), (90, 300, False), (40, 100, True)],
    ids=["tall", "wide", "wide, with rows of one x"],
)
def test_counts_are_repeated_rows(kind, n, p, has_ties):
    """Distinct wide rows have their copies merged. In the other two cases each copy is evidence."""
    rng = np.random.default_rng(5)
    X, counts = rng.standard_normal((n, p)), rng.integers(0, 5, n)
    if has_ties:
        X[n // 2 :] = X[: n // 2]
    y = 2 * X[:, 0] - X[:, 1] + rng.standard_normal(n)
    if kind is SparseSIMClassifier:
        y = rng.random(n) < special.expit(y)
    counted = kind().fit(X, y, freq_weight=counts)
    repeated = kind().fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert counted.coef_[0] > 0
    assert_close(means(counted, X), means(repeated, X), 1e-8)
    assert_close(counted.pvalues_, repeated.pvalues_, 1e-8)


@pytest.mark.parametrize("size", [130, 220], ids=["over n", "over 2 n"])
def test_a_group_with_more_columns_than_rows_is_chosen(size):
    """It comes near ridge regression that is told the group and the noise."""
    groups, scores = np.arange(10 * size) // size, []
    for rng in map(np.random.default_rng, range(1, 5)):
        X = rng.standard_normal((600, 10 * size))
        active = X[:, groups == 3]
        y = active @ rng.choice([-1, 1], size) / size**0.5 + 0.2 * rng.standard_normal(600)
        model = SparseSIM(feature_groups=groups).fit(X[:100], y[:100])
        assert np.bincount(groups, model.coef_**2).argmax() == 3
        oracle = Ridge(0.2**2 * size).fit(active[:100], y[:100]).score(active[100:], y[100:])
        scores.append([model.score(X[100:], y[100:]), oracle])
    ours, oracle = np.mean(scores, axis=0)
    assert ours == pytest.approx(oracle, abs=0.07)
