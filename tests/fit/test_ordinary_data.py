"""Ordinary data gets a right answer, or a warning that says what is wrong."""

import numpy as np
import pytest

from benchmarks.suite.common import shaped
from fastsim import DataWarning, Gaussian, LowRankSIM, NoSignalWarning, SparseSIM
from tests.helpers import assert_close, both_kinds, every_mode, problem

without_design = pytest.mark.parametrize("mode", [{}, {"refine": False}], ids=["default", "flow"])


def as_samples(kind, X):
    return X if kind is SparseSIM else X.reshape(len(X), 5, -1)


def held_out(model, X, y, n):
    X = as_samples(type(model), X)
    return model.fit(X[:n], y[:n]).score(X[n:], y[n:])


@both_kinds
@without_design
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.filterwarnings("ignore:Matrix sensing was still improving")
def test_a_rare_cause_is_no_outlier(kind, mode, noise):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 30))
    X[:, 0] = np.arange(2000) % 70 == 0
    model = kind(**mode)
    assert held_out(model, X, X[:, 0] + noise * rng.standard_normal(2000), 1000) > 0.95
    assert model.path_.n_wild_rows == 0


@without_design
def test_a_rare_outcome_of_a_rare_cause(mode):
    rng = np.random.default_rng(0)
    X = rng.binomial(1, 0.01, (6000, 60))
    assert held_out(SparseSIM(**mode), X, rng.random(6000) < 0.001 + 0.9 * X[:, 0], 2000) > 0.65


@without_design
@pytest.mark.parametrize("seed", range(3))
def test_log_normal_columns(mode, seed):
    rng = np.random.default_rng(seed)
    X = np.exp(2 * rng.standard_normal((3000, 60)))
    assert held_out(SparseSIM(**mode), X, X[:, :3].sum(1) + rng.standard_normal(3000), 500) > 0.99


@both_kinds
@without_design
@pytest.mark.parametrize("sharpness", [5, 50])
def test_columns_that_are_almost_zero_on_most_rows(kind, mode, sharpness):
    rng = np.random.default_rng(0)
    t = rng.standard_normal(200)
    X = as_samples(kind, np.exp(-sharpness * (t[:, None] - np.linspace(-4, 4, 30)) ** 2))
    y = np.sin(2 * t) + 0.2 * rng.standard_normal(200)
    assert kind(**mode).fit(X, y).score(X, y) > 0.8


@both_kinds
@every_mode
def test_an_outlier_in_y_is_named_and_has_no_say(kind, mode):
    X, y, _ = problem(kind)
    want = kind(**mode).fit(np.delete(X, 17, 0), np.delete(y, 17))
    y[17] = 1e6
    with pytest.warns(DataWarning, match=r"Left out 1 of the rows \(17\)"):
        model = kind(**mode).fit(X, y)
    assert list(model.path_.wild_rows) == [17]
    assert_close(model.predict(X), want.predict(X), 1e-7)


def test_a_gross_entry_does_not_hide_its_column():
    X, y, beta = problem()
    X[40, beta.argmax()] = 1e5
    with pytest.warns(DataWarning, match=r"\(40\)"):
        assert list(SparseSIM().fit(X, y).support_) == list(beta.nonzero()[0])


@both_kinds
@every_mode
def test_repeated_rows_are_weights(kind, mode):
    X, y, _ = problem(kind)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    repeated = kind(**mode).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_close(repeated.predict(X), kind(**mode).fit(X, y, counts).predict(X), 1e-7)


@without_design
def test_near_repeats_in_groups_do_not_leak(mode):
    X, y, _ = shaped(2150, 500, 5)
    rng, groups = np.random.default_rng(0), np.tile(np.arange(150), 3)
    near = X[groups] + 0.02 * rng.standard_normal((450, 500))
    model = SparseSIM(**mode).fit(near, y[groups] + 0.02 * rng.standard_normal(450), groups=groups)
    assert model.score(X[150:], y[150:]) > held_out(SparseSIM(**mode), X, y, 150) - 0.05


@both_kinds
@every_mode
@pytest.mark.parametrize("name", ["claims", "log-normal"])
@pytest.mark.filterwarnings("ignore::fastsim.DataWarning", "ignore::fastsim.NoSignalWarning")
def test_predictions_estimate_the_mean_of_a_skewed_response(kind, mode, name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 40))
    size, noise = np.exp(X[:, :3].sum(1) / 3**0.5), rng.lognormal(0, 1.2, 3000)
    y, X = noise * (rng.random(3000) < size / 30 if name == "claims" else size), as_samples(kind, X)
    assert kind(**mode).fit(X, y).predict(X).mean() == pytest.approx(y.mean(), rel=0.06)


@pytest.mark.parametrize("seed", range(2))
def test_exact_measurements_are_recovered_exactly(seed):
    X, _, beta = shaped(256, 512, 80, seed=seed)
    assert_close(SparseSIM().fit(X, X @ beta).coef_, beta, 1e-5)


@both_kinds
@every_mode
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
def test_noise_passes_for_signal_at_about_the_stated_level(kind, mode):
    rng = np.random.default_rng(0)
    draws = ((rng.standard_normal((50, 60)), rng.standard_normal(50)) for _ in range(60))
    alarms = sum(kind(**mode).fit(as_samples(kind, X), y).coef_.any() for X, y in draws)
    assert alarms <= 7  # At a level of 5%, more come once in a hundred.


def test_a_weak_and_diffuse_signal_is_found():
    X, y, _ = shaped(3500, 300, 300, 0.8, explained=0.15)
    assert held_out(SparseSIM(), X, y, 500) > 0.02


@without_design
def test_an_interaction_is_pointed_out(mode):
    X = np.random.default_rng(0).standard_normal((500, 30))
    with pytest.warns(DataWarning, match="product of columns (2 and 7|7 and 2)"):
        SparseSIM(**mode).fit(X, X[:, 2] - X[:, 7] + X[:, 9] + X[:, 2] * X[:, 7])


def test_a_wrong_design_is_pointed_out():
    X, y, _ = shaped(1500, 200, 3, 0.8)
    with pytest.warns(DataWarning, match="design does not describe X"):
        SparseSIM(Gaussian(), refine=False).fit(X, y)


@both_kinds
@every_mode
@pytest.mark.filterwarnings("error::fastsim.DataWarning")
def test_a_sound_fit_gives_no_warning(kind, mode):
    assert kind(**mode).fit(*problem(kind)[:2]).coef_.any()


def test_an_even_link_is_no_signal_for_matrix_sensing():
    X, _, beta = problem(LowRankSIM)
    with pytest.warns(NoSignalWarning, match="even"):
        LowRankSIM(refine=False).fit(X, np.cos(np.tensordot(X, beta)))
