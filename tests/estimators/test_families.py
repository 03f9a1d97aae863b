"""What holds for counts, survival times and several classes alike."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

import fastsim
from fastsim._fit.solvers import choice
from fastsim.estimators import many
from fastsim.studies.ordinary import claims, outcomes
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")


class Study(NamedTuple):
    kind: type
    X: np.ndarray
    y: np.ndarray
    arguments: dict

    def fit(self, rows=slice(None), store=np.asarray, options=None, **more):
        own = {name: values[rows] for name, values in self.arguments.items()}
        return self.kind(**options or {}).fit(store(self.X[rows]), self.y[rows], **own, **more)

    def answers(self, model):
        return getattr(model, "predict_proba", model.predict)(self.X)


FAMILIES = {
    "Poisson counts": fastsim.SparseSIMPoisson,
    "times in strata": fastsim.SparseSIMSurvival,
    "three classes": fastsim.SparseSIMClassifier,
}
every_family = pytest.mark.parametrize("family", FAMILIES)


def study(family, n=300, p=8, seed=0):
    """Columns 0 to 2 are the causes."""
    rng = np.random.default_rng(seed)
    X = np.random.default_rng(99).standard_normal((n, p))
    logs = X[:, :3].T if family == "three classes" else X[:, :3].sum(axis=1)[None] / 2
    y, arguments, _ = outcomes.OUTCOMES[family](rng, outcomes.Causes(logs, np.ones(n), X[:, 3]))
    return Study(FAMILIES[family], X, y, arguments)


def selected(model):
    return set(np.hstack(model.select(0.005)))


@every_family
@pytest.mark.parametrize("route", ["working set", "rows", "blocks"])
def test_every_route_finds_the_causes(family, route, monkeypatch):
    monkeypatch.setattr(choice, "background_matters", lambda *_: route != "working set")
    monkeypatch.setattr(choice, "CHEAP_GRAM", 0)
    monkeypatch.setattr(choice, "STRONG_R2", 1)
    if route == "blocks":
        monkeypatch.setattr(choice, "_EXACT_SIDE", 0)
        monkeypatch.setattr(choice, "_BLOCKS_WORK", 0)
    own = study(family, 300, 700)
    model = own.fit(store=sparse.csc_array)
    for path in model.path_.get("by_class", [model.path_]):
        assert route in [run["route"] for run in path["runs"]]
    assert selected(model) == {0, 1, 2}
    assert_close(own.answers(model), own.answers(own.fit()), 0.01)


@every_family
def test_counted_rows_are_repeated_rows_and_no_weight_is_no_row(family):
    own = study(family, 200, 4)
    copies = np.arange(200) % 4
    counted, repeated = own.fit(freq_weight=copies), own.fit(np.arange(200).repeat(copies))
    assert_close(own.answers(counted), own.answers(repeated), 1e-3)
    assert_close(counted.pvalues_, repeated.pvalues_, 1e-3)
    weighted, cut = own.fit(sample_weight=copies > 0), own.fit(copies > 0)
    assert_close(own.answers(weighted), own.answers(cut), 1e-4)


@every_family
def test_the_options_and_groups(family):
    own = study(family)
    own.X[5, 6] = np.nan
    groups = [0, 1, 2, 3, 2, 5, 6, 7]
    options = {"always_keep": [5], "feature_groups": groups, "positive": [0], "missing": "mean"}
    model = own.fit(options=options, groups=np.arange(300) // 5)
    coefs = np.atleast_2d(model.coef_)
    assert coefs[:, 5].all() and (coefs[:, 0] >= 0).all()
    assert ((coefs[:, 2] != 0) == (coefs[:, 4] != 0)).all()
    assert selected(model) == {0, 1, 2}
    assert np.isfinite(own.answers(model)).all()


@every_family
@pytest.mark.parametrize("is_compact", [False, True])
def test_many_responses_are_a_loop(family, is_compact, monkeypatch):
    monkeypatch.setattr(many, "_MOST_KEPT", 0 if is_compact else 2**24)
    own = study(family, 300, 350)
    noise, gaps = own.y[::-1], 1.0 * own.y
    gaps[:9] = np.nan
    models = fastsim.fit_many(own.kind(), own.X, np.stack([own.y, noise, gaps], 1), **own.arguments)
    alone = own.fit(), own._replace(y=noise).fit(), own.fit(slice(9, None))
    for model, want in zip(pickle.loads(pickle.dumps(models)), alone):
        assert_close(own.answers(model), own.answers(want), 1e-4)
        assert model.signal_pvalue_ == pytest.approx(want.signal_pvalue_, 1e-4)
    table = fastsim.summarize(models)
    assert [bool(each) for each in table["selected"]] == [True, False, True]
    assert 0.2 < table["held_out_r2"][0] < 0.9 and repr(table)


def test_an_argument_of_another_family_is_refused():
    with pytest.raises(ValueError, match="SparseSIM takes no exposure"):
        fastsim.fit_many(fastsim.SparseSIM(), np.eye(9), np.eye(9), exposure=np.ones(9))


@every_family
def test_the_plots(family):
    own = study(family)
    model, plot = own.fit(), fastsim.plot
    pictures = [plot.link(model, own.X, own.y, **own.arguments)]
    for draw in (
        plot.effects,
        plot.inclusion,
        plot.manhattan,
        plot.held_out_loss,
        plot.coefficient_path,
    ):
        pictures.append(draw(model))
    for ax in pictures:
        panels = ax.child_axes or [ax]
        assert len(panels) == len(np.atleast_2d(model.coef_))
        assert all(panel.lines for panel in panels)


def test_claims_hold_on_random_studies():
    rows = [
        claims.other_outcomes(np.random.default_rng([number, k]), outcome)
        for k, outcome in enumerate(outcomes.OUTCOMES)
        for number in range(6)
    ]
    for title, whole, part, asked in claims.CLAIMS[1:]:
        share = claims.pooled(rows, whole, part)
        assert share >= asked if 0.5 < asked < 1 else share <= asked, title
