"""One table, and two pictures, of many responses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastsim import LowRankSIM, SparseSIM, fit_many, plot, summarize
from fastsim.estimators import many
from tests.helpers import assert_close, problem

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning", "ignore:Response 2")
NAMES = ["<b>$x$", "two\x1b[2J", "lost", *(f"noise {k}" for k in range(27))]


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((300, 1000))).add_prefix("v")
    X["v4"] = X["v3"]
    Y = pd.DataFrame(rng.standard_normal((300, 30)), columns=NAMES)
    Y[NAMES[0]] += X["v3"] + X["v9"]
    Y[NAMES[1]] += 2 * X["v7"]
    Y["lost"] = np.nan
    return X, Y, fit_many(SparseSIM(), X, Y)


def test_the_table(study):
    X, Y, models = study
    frame = summarize(models).to_frame()
    assert frame.index.tolist() == NAMES
    assert frame.loc["lost"].iloc[:3].isna().all()
    frame = frame.drop("lost")
    assert_close(frame.qvalue, stats.false_discovery_control(frame.signal_pvalue))
    fitted = np.array([models[k].score(X, Y[NAMES[k]]) for k in (0, 1)])
    assert (frame.held_out_r2.iloc[:2] / fitted).between(0.85, 1).all()
    assert frame.credible_sets.iloc[:2].tolist() == [[["v3", "v4"], ["v9"]], [["v7"]]]
    assert frame.selected.iloc[1:].tolist() == [["v7"], *27 * [[]]]


def test_it_prints_the_strongest_and_names_stay_text(study):
    table = summarize(study[2], 0.05)
    caption, _, first, *_ = lines = repr(table).splitlines()
    assert "20 of 30 responses. 2 found at a false discovery rate of 0.05" in caption
    assert caption.endswith("1 not fitted")
    assert first.startswith(r"two\x1b[2J")
    assert len(lines) == 22
    assert "&lt;b&gt;$x$" in table._repr_html_()


def test_a_dictionary_names_its_models_and_matrices_have_no_columns():
    X, y, _ = problem(LowRankSIM)
    table = summarize({("a", 1): LowRankSIM().fit(X, y)})
    assert (list(table["response"]), list(table["selected"])) == ([("a", 1)], [[]])
    assert table["qvalue"] < 1e-4


def test_compact_models_give_the_same_table_and_share_their_names(study, monkeypatch):
    X, Y, models = study
    monkeypatch.setattr(many, "_MOST_KEPT", 0)
    compact = fit_many(SparseSIM(), X, Y)
    assert compact[0].feature_names_in_ is compact[5].feature_names_in_
    stored = pickle.dumps(compact)
    assert len(stored) < 12_000 * len(compact)
    for rate in 0.1, 0.4:
        got, want = (summarize(each, rate).to_frame() for each in (pickle.loads(stored), models))
        pd.testing.assert_frame_equal(got, want)
    assert (compact[5].select().tolist(), compact[5].credible_sets()) == ([], [])


def test_bad_models_are_named():
    X, y, _ = problem()
    for models, message in [
        ([], "no models"),
        ({"a": 3}, "Model 'a' is not a SparseSIM"),
        ([SparseSIM(refine=False).fit(X, y)], "Model 0 has no signal_pvalue_"),
    ]:
        with pytest.raises(ValueError, match=message):
            summarize(models)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_qq(study, ax):
    models = study[2]
    x, y = plot.qq(models, ax).lines[-1].get_data()
    assert_close(10.0**-x, np.arange(1, 30) / 30)
    assert_close(10.0**-y, np.sort(summarize(models)["signal_pvalue"])[:-1])


@pytest.mark.filterwarnings("ignore::fastsim.DataWarning")
def test_manhattan(study, ax):
    model = study[2][1]
    plot.manhattan(model, ax, chromosomes=np.repeat(["1", "$a_$", "X"], [100, 300, 600]))
    ax.figure.draw_without_rendering()
    even, odd, ringed, bar = ax.lines
    assert even.get_xdata().tolist() == list(range(100, 400))
    assert (odd.get_ydata().argmax(), ringed.get_xdata().tolist()) == (7, [7])
    assert bar.get_ydata()[0] == pytest.approx(np.log10(20_000))
    assert ax.get_xticks().tolist() == [49.5, 249.5, 699.5]
    with pytest.raises(ValueError, match="has 1000 columns"):
        plot.manhattan(model, ax, chromosomes=[1, 2])
