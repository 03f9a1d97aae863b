"""Code that was written for a linear model: coefficients, budgets, exports, offsets and outputs."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import cross_val_score

from fastsim import (
    DataWarning,
    Gaussian,
    LowRankSIM,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
    SparseSIMSurvival,
    fit_many,
    plot,
)
from tests.helpers import assert_close

N, RNG = 3000, np.random.default_rng(0)
X = 5 + RNG.standard_normal((N, 12)) * np.geomspace(0.5, 4, 12)
BETA = np.r_[1.0, 0, -0.5, 0.3, np.zeros(8)]
INDEX, OFFSET = (X - 5) @ BETA, RNG.standard_normal(N) + (X[:, 5] - 5) / 2
FAR = 5 + 12 * (X[:40] - 5)
CLASSES = (np.c_[INDEX, X[:, 1], X[:, 4]] - [0, 5, 5] + RNG.gumbel(size=(N, 3))).argmax(axis=1)


def outcome(kind, index):
    rng = np.random.default_rng(1)
    return {
        SparseSIM: 7 + index + rng.standard_normal(N),
        SparseSIMClassifier: index > rng.logistic(size=N),
        SparseSIMPoisson: rng.poisson(np.exp(index)),
        SparseSIMSurvival: np.c_[rng.random(N) < 0.8, rng.exponential(np.exp(-index))],
    }[kind]


def on_effects_scale(model, table, **options):
    if isinstance(model, SparseSIMClassifier):
        return model.decision_function(table, **options)
    values = model.predict(table, **options)
    return np.log(values) if isinstance(model, SparseSIMPoisson) else values


every_kind = pytest.mark.parametrize(
    "kind", [SparseSIM, SparseSIMClassifier, SparseSIMPoisson, SparseSIMSurvival]
)
PEERS = {
    SparseSIM: LinearRegression(),
    SparseSIMClassifier: LogisticRegression(C=1e6, solver="newton-cholesky"),
    SparseSIMPoisson: PoissonRegressor(alpha=0, solver="newton-cholesky"),
}


@every_kind
@pytest.mark.filterwarnings("error")
def test_a_linear_model_has_scikit_learns_coefficients(kind):
    y = outcome(kind, INDEX)
    model = pickle.loads(pickle.dumps(kind(link="linear").fit(X, y)))
    assert_close(FAR @ model.coef_.ravel() + model.intercept_, on_effects_scale(model, FAR), 1e-9)
    assert np.abs(model.coef_ - BETA).max() < 0.15
    assert_close(model.effects_, model.coef_.ravel(), 1e-6)
    low, high = model.conf_int(0.999).T
    assert ((low < BETA) & (high > BETA)).all() and (high - low).max() < 0.7
    if kind in PEERS:
        peer = clone(PEERS[kind]).fit(X, y)
        assert np.shape(model.coef_) == np.shape(peer.coef_)
        assert np.shape(model.intercept_) == np.shape(peer.intercept_)
        assert np.abs(model.coef_ - peer.coef_)[..., BETA != 0].max() < 0.03
    assert plot.effects(model).get_yticklabels()


def test_a_line_stays_one_under_a_bent_link_and_in_a_batch():
    (model,) = fit_many(SparseSIM(link="linear", positive=[0]), X, np.exp(INDEX)[:, None])
    assert_close(X @ model.coef_ + model.intercept_, model.predict(X), 1e-9)


def test_a_linear_softmax():
    model = SparseSIMClassifier(link="linear", class_weight={0: 3}).fit(X, CLASSES)
    chances = special.softmax(FAR @ model.coef_.T + model.intercept_, axis=1)
    assert_close(model.predict_proba(FAR), chances, 1e-9)
    peer = clone(PEERS[SparseSIMClassifier]).fit(X, CLASSES)
    assert np.abs(model.coef_ - model.coef_.mean(axis=0) - peer.coef_).max() < 0.1


def test_any_other_model_says_where_an_intercept_is():
    with pytest.raises(AttributeError, match='link="linear"'):
        _ = SparseSIM().fit(X, INDEX).intercept_


@every_kind
def test_a_budget_keeps_the_best_columns(kind):
    table = np.c_[X, X[:, 2] + 0.3 * X[:, 1]]  # Its z is large, and it adds nothing.
    model = kind(max_features=2, always_keep=[7]).fit(table, outcome(kind, INDEX))
    assert model.support_.tolist() == [0, 7]
    selector = SelectFromModel(kind(max_features=3)).fit(table, outcome(kind, INDEX))
    assert selector.get_support(True).tolist() == [0, 2, 3]


def test_a_budget_refits_and_respects_signs_groups_and_classes():
    table = np.c_[X[:, 0], X[:, 0] + X[:, 1]]
    y = table.sum(axis=1) + RNG.standard_normal(N)
    model = SparseSIM(link="linear", max_features=1).fit(table, y)
    assert model.coef_[1] == pytest.approx(np.polyfit(table[:, 1], y, 1)[0], rel=0.02)
    y = outcome(SparseSIM, INDEX)
    assert SparseSIM(max_features=2, positive=True).fit(X, y).support_.tolist() == [0, 3]
    grouped = SparseSIM(max_features=3, feature_groups=[[0, 1], [2, 4]]).fit(X, y)
    assert grouped.support_.tolist() == [0, 1, 3]
    assert SparseSIMClassifier(max_features=2).fit(X, CLASSES).support_.size == 2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SparseSIM(max_features=1, always_keep=[0, 1]), "always_keep has 2 columns"),
        (SparseSIM(max_features=0), "max_features must be an integer"),
        (SparseSIM(link="linear", refine=False), "cannot honour"),
        (SparseSIMPoisson(link="log"), 'link must be "linear" or None'),
    ],
)
def test_settings_that_cannot_hold_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, np.exp(INDEX))


def scored(plain, table):
    used = table.reshape(len(table), -1)[:, plain["columns"]]
    index = np.where(np.isnan(used), plain.get("means", np.nan), used) @ plain["coef"]
    if "weights" not in plain:
        return np.interp(index, plain["index"], plain["value"])
    odds = np.transpose([*map(np.interp, index.T, plain["index"], plain["value"])])
    logits = np.c_[odds, index] @ plain["weights"] + plain["logit_intercepts"]
    return special.softmax(np.maximum(logits, logits.max(1, keepdims=True) - plain["max_gap"]), 1)


def exported(model):
    return json.loads(json.dumps(model.export(), allow_nan=False))


@every_kind
@pytest.mark.parametrize("link", [None, "linear"])
@pytest.mark.filterwarnings("ignore::fastsim.DataWarning")
def test_an_export_predicts_near_and_far_with_gaps(kind, link):
    table = np.r_[X[:200], FAR]
    table[::3, 2] = np.nan
    model = kind(link=link, missing="mean").fit(X, outcome(kind, 2 * np.tanh(INDEX)))
    is_classifier = kind is SparseSIMClassifier
    want = model.predict_proba(table)[:, 1] if is_classifier else model.predict(table)
    assert np.allclose(scored(exported(model), table), want, 1e-3, 2e-3)


def test_exports_of_the_other_models():
    frame = pd.DataFrame(X, columns=["=A1", "007", *"abcdefghij"])
    for link in None, "linear":
        model = SparseSIMClassifier(link=link).fit(frame, CLASSES)
        plain = exported(model)
        assert np.abs(scored(plain, X) - model.predict_proba(frame)).max() < 1e-3
        assert plain["names"][:2] == ["=A1", "007"] and plain["classes"] == [0, 1, 2]
    y = outcome(SparseSIM, INDEX)
    for model, table in (
        (LowRankSIM(), X.reshape(N, 3, 4)),
        (SparseSIM(link=np.exp), X - 5),
        (SparseSIM(Gaussian(), refine=False), (X - 5) / X.std(axis=0)),
    ):
        model.fit(table, y)
        assert np.allclose(scored(exported(model), table), model.predict(table), 1e-3, 0.01)
    model = SparseSIMSurvival().fit(X, outcome(SparseSIMSurvival, INDEX), strata=CLASSES == 1)
    plain = exported(model)
    hazard = plain["cumulative_hazards"][(k := plain["strata"].index(True))][50]
    want = model.predict_survival(X[:9], [plain["times"][k][50]], strata=True)[:, 0]
    assert_close(np.exp(-hazard * np.exp(scored(plain, X[:9]))), want, 1e-3)


@every_kind
def test_an_offset_is_no_effect_of_the_column_that_it_goes_with(kind):
    y = outcome(kind, INDEX + OFFSET)
    model = kind().fit(X, y, offset=OFFSET)
    assert model.select(0.01).tolist() == [0, 2, 3]
    assert np.abs(model.effects_ - BETA).max() < 0.2
    plain = on_effects_scale(model, X, offset=0)
    assert_close(on_effects_scale(model, X, offset=OFFSET), plain + OFFSET, 1e-9)
    with pytest.warns(DataWarning, match="fitted with an offset"):
        model.score(X, y)
    with pytest.raises(ValueError, match=r"offset contains inf .* at row 3"):
        kind().fit(X, y, offset=np.where(np.arange(N) == 3, np.inf, 0))


@every_kind
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
def test_an_offset_alone_is_no_signal(kind):
    assert kind().fit(X, outcome(kind, OFFSET), offset=OFFSET).signal_pvalue_ > 0.01


def test_cross_validation_routes_an_offset_and_a_scorer_warns():
    y, given = outcome(SparseSIM, INDEX + 5 * OFFSET), {"params": {"offset": 5 * OFFSET}, "cv": 2}
    with config_context(enable_metadata_routing=True):
        assert cross_val_score(SparseSIM(), X, y, **given).min() > 0.9
        with pytest.warns(DataWarning, match="fitted with an offset"):
            cross_val_score(SparseSIM(), X, y, scoring="r2", **given)


@pytest.mark.parametrize("link", [None, "linear"])
def test_several_outputs_are_single_fits(link):
    Y = pd.DataFrame({"a": outcome(SparseSIM, INDEX), "b": np.tanh(X[:, 1] - 5) + OFFSET})
    model = pickle.loads(pickle.dumps(SparseSIM(link=link).fit(X, Y, offset=OFFSET)))
    single = SparseSIM(link=link).fit(X, Y.b, offset=OFFSET)
    assert_close(model.predict(X, OFFSET)[:, 1], single.predict(X, OFFSET), 1e-6)
    assert_close(
        model.predict_interval(X, offset=0)[:, 1], single.predict_interval(X, offset=0), 1e-6
    )
    assert model.coef_.shape == model.pvalues_.shape == (2, 12)
    assert set(model.summary()["output"]) == {"a", "b"} == set(exported(model)["outputs"])
    assert len(plot.link(model, X, Y).child_axes) == 2
    if link:
        assert_close(X @ model.coef_.T + model.intercept_, model.predict(X, 0), 1e-9)
    assert model.fit(X, Y.a).predict(X).shape == (N,)
