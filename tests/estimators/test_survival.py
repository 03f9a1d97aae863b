import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import cross_val_score
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from fastsim import DataWarning, NoSignalWarning, SparseSIMSurvival
from fastsim._claims import probabilities
from fastsim.studies.ordinary import other_outcomes
from tests.estimators.test_claims import by_column
from tests.helpers import assert_close


def survival(n=1500, p=5, step=0.0, link=np.positive, n_strata=1, seed=0):
    """Column 2 sets the follow-up, and column 3 goes with the strata. Both are idle."""
    rng = np.random.default_rng(seed)
    X, strata = rng.standard_normal((n, p)), np.arange(n) % n_strata
    levels = rng.standard_normal(n_strata)[strata]
    X[:, 3] += 3 * levels
    death = rng.exponential(np.exp(-link(0.8 * X[:, 0] - 0.6 * X[:, 1]) - levels))
    leaving = np.exp(1.5 * X[:, 2])
    if step:
        death, leaving = step * np.ceil(death / step), step * np.ceil(leaving / step)
    y = np.rec.fromarrays([death <= leaving, np.minimum(death, leaving)], names="dead, years")
    return X, y, strata


@pytest.mark.parametrize(("step", "n_strata"), [(0, 1), (0.01, 1), (0, 6), (0, 300)])
def test_it_has_the_effects_and_tests_of_cox_regression(step, n_strata):
    X, y, strata = survival(step=step, n_strata=n_strata)
    model = SparseSIMSurvival().fit(X, y, strata=strata)
    peer = PHReg(y.years, X, y.dead, strata=strata, ties="efron").fit()
    np.testing.assert_allclose(model.effects_[:2], peer.params[:2], 0.04)
    errors = (by_column(model, "effect_high") - by_column(model, "effect_low")) / (2 * 1.96)
    assert (errors > 0.98 * peer.bse).all()
    assert (errors < 1.25 * peer.bse).all()
    np.testing.assert_allclose(by_column(model, "z") * errors, peer.params, 0.03, 0.005)


def test_a_column_that_is_constant_in_each_stratum_gets_no_claim():
    X, y, strata = survival(600, n_strata=4)
    X[:, 3] = strata**2
    model = SparseSIMSurvival().fit(X, y, strata=strata)
    with pytest.warns(DataWarning, match=r"Cannot test 1 of the columns \(3\)"):
        assert model.pvalues_[3] == 1
    assert list(model.select(0.01)) == [0, 1]


def test_with_no_signal_the_curve_is_kaplan_and_meiers():
    X, y, _ = survival(step=0.25)
    with pytest.warns(NoSignalWarning):
        model = SparseSIMSurvival().fit(X[:, 4:], y)
    curve = SurvfuncRight(y.years, y.dead)
    (got,) = model.predict_survival(X[:1, 4:], curve.surv_times[:8])
    np.testing.assert_allclose(got, curve.surv_prob[:8], atol=0.01)
    assert model.score(X[:, 4:], y) == 0.5


def test_the_link_is_learnt_and_rises_and_the_curves_are_true():
    X, y, strata = survival(3000, link=lambda z: 2 * np.tanh(2 * z), n_strata=2)
    strata = np.array(["north", "south"])[strata]
    strata[:5], y.dead[:5] = "no event", False
    model = SparseSIMSurvival().fit(X, y, strata=strata)
    risks = 2 * np.tanh(2 * (0.8 * X[:, 0] - 0.6 * X[:, 1]))
    assert np.std(model.predict(X) - risks) < 0.15 * risks.std()
    assert (np.diff(model.link_(np.linspace(-9, 9, 200))) > 0).all()
    curves = model.predict_survival(X, [0, 0.5, 1], strata=strata)
    assert (curves[:5] == 1).all() and (curves[:, 0] == 1).all() and (np.diff(curves) <= 0).all()
    followed = X[:, 2] > 0
    for rows in followed & (risks > 0), followed & (strata == "south"):
        assert curves[rows, 1].mean() == pytest.approx(np.mean(y.years[rows] > 0.5), abs=0.03)
    for given, message in (None, "Pass each sample's"), ("east", "'east' at row 0"):
        with pytest.raises(ValueError, match=message):
            model.predict_survival(X, [1], strata=given)


def test_every_form_of_y_gives_one_fit_and_cross_validates():
    X, y, _ = survival(300)
    frame = pd.DataFrame(y)
    want = SparseSIMSurvival().fit(X, y).predict(X)
    for form in (
        frame,
        frame[["years", "dead"]].astype({"dead": "Int8"}),
        pl.DataFrame({"e": y.dead.copy(), "t": y.years.copy()}),
        np.c_[y.dead, np.log1p(y.years)],
        y.tolist(),
    ):
        assert_close(SparseSIMSurvival().fit(X, form).predict(X), want)
    assert cross_val_score(SparseSIMSurvival(), X, frame, cv=3).min() > 0.65


@pytest.mark.parametrize(
    ("events", "times", "strata", "message"),
    [
        ([1, 0, 1, 1, 0], [2, 3, -1, 5, 6], None, "cannot be negative; got -1 at row 2"),
        ([1, 0, 2, 1, 0], [2, 3, 4, 5, 6], None, "two-valued.* 2 at row 2"),
        ([1, 2, 2, 1, 2], [2, 3, 4, 5, 6], None, "status == 2"),
        ([0, 0, 0, 0, 0], [2, 3, 4, 5, 6], None, "no events"),
        ([1, 0, 1, 1, 0], [2, np.nan, 4, 5, 6], None, "NaN .* at row 1"),
        ([1, 0, 1, 1, 0], [2, 3, 4, 5, 6], ["a", "a", None, "b", "b"], "missing label at row 2"),
    ],
)
def test_bad_times(events, times, strata, message):
    with pytest.raises(ValueError, match=message):
        SparseSIMSurvival().fit(np.eye(5), np.c_[events, times], strata=strata)


def test_late_entry_gives_coxs_estimates_and_errors():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 3))
    time = rng.exponential(np.exp(-0.7 * X[:, 0] + 0.4 * X[:, 1]))
    entry = rng.exponential(0.7 * np.exp(X[:, 2] / 2))
    X, time, entry = (each[entry < time] for each in (X, time, entry))
    y = np.c_[time < 3 + entry, np.minimum(time, 3 + entry)]
    peer = PHReg(y[:, 1], X, y[:, 0], entry=entry).fit()
    beta, errors = peer.params, peer.bse
    model = SparseSIMSurvival(link="linear", always_keep=range(3)).fit(X, y, entry=entry)
    assert np.abs((model.coef_ - beta) / errors).max() < 0.3
    assert np.ptp(model.conf_int(), axis=1) / 2 / 1.96 == pytest.approx(errors, rel=0.15)
    assert model.predict_survival(np.zeros((1, 3)), [1]).item() == pytest.approx(0.368, abs=0.03)
    assert SparseSIMSurvival().fit(X, y).pvalues_[2] < 1e-4 < model.pvalues_[2]
    with pytest.raises(ValueError, match=r"entry is 99 at row 5, after"):
        model.fit(X, y, entry=np.where(np.arange(len(y)) == 5, 99, entry))


def test_yearly_visits_give_the_true_hazard_ratio_and_curve():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(6000) % 2, rng.standard_normal(6000)]
    year = np.floor(rng.exponential(np.exp(-0.7 * X[:, 0] - 0.5 * X[:, 1])))  # From zero on.
    model = SparseSIMSurvival().fit(X, np.c_[year < 4, np.minimum(year, 3)])
    assert model.effects_ == pytest.approx([0.7, 0.5], abs=0.06)
    curves = model.predict_survival_function(np.array([[0, 0], [1, 0]]))
    want = np.exp(-np.outer([1, np.exp(0.7)], [0, 1, 2]))
    assert np.array([curve([-1, 0, 1.5]) for curve in curves]) == pytest.approx(want, abs=0.02)
    assert curves[0].x.tolist() == model.unique_times_.tolist() == [0, 1, 2, 3]


def test_matched_sets_may_give_the_time_first():
    rng = np.random.default_rng(0)
    X, sets = rng.standard_normal((800, 3)), np.arange(800) // 4
    is_case = np.eye(4)[(X[:, 0] + rng.gumbel(size=800)).reshape(-1, 4).argmax(axis=1)].ravel()
    y = np.c_[np.ones(800), is_case]
    first, second = (SparseSIMSurvival().fit(X, each, strata=sets) for each in (y, y[:, ::-1]))
    assert first.effects_[0] == second.effects_[0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("seed", [13, 41, 55, 59])  # Studies with more candidates than rows.
def test_no_columns_explain_more_than_all_of_the_response(monkeypatch, seed):
    seen, sample = [], probabilities.sample
    monkeypatch.setattr(
        probabilities, "sample", lambda *given: seen.append(given[0]) or sample(*given)
    )
    other_outcomes(np.random.default_rng(seed), "times in strata")
    (products,) = seen
    assert np.linalg.eigvalsh(products)[0] > -1e-5 * products[-1, -1]
