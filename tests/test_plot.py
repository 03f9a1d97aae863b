import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError

from fastsim import LowRankSIM, NoSignalWarning, SparseSIM, SparseSIMClassifier, plot
from tests.helpers import assert_close, both_kinds, every_mode, problem


@both_kinds
@every_mode
def test_the_pictures_show_the_fit(kind, mode):
    X, y, _ = problem(kind)
    model = kind(**mode).fit(X, y)
    path = model.path_
    *curves, stop = plot.coefficient_path(model).lines
    assert_close(np.array([curve.get_ydata() for curve in curves]), path.coefs.T)
    assert stop.get_xdata()[0] == path.checkpoints[path.stop]
    losses = [line.get_ydata() for line in plot.held_out_loss(model).lines]
    assert any(np.array_equal(drawn, path.losses) for drawn in losses)
    index, fitted = plot.link(model, X, y).lines[0].get_data()
    assert_close(fitted, model.link_(index))


def test_effects_and_probabilities():
    X, y, beta = problem()
    frame = pd.DataFrame(X).add_prefix("$\\nonsense$ ")
    model = SparseSIM().fit(frame, y)
    ax, table = plot.effects(model, top=4, level=0.8), model.summary(0.8)
    ax.figure.canvas.draw()  # It raises if a name is read as mathematics.
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        name.replace("$", r"\$") for name in table["column"][:4]
    ]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_close(ends, np.c_[table["effect_low"], table["effect_high"]][:4])
    assert_close(ax.lines[0].get_xdata(), table["effect"][:4])
    everything, chosen, *_ = plot.inclusion(model, fdr=0.01).lines
    assert (everything.get_ydata() == model.inclusion_).all()
    assert list(chosen.get_xdata()) == list(beta.nonzero()[0])
    with pytest.raises(ValueError, match="Only a sparse model"):
        plot.effects(LowRankSIM().fit(*problem(LowRankSIM)[:2]))


def test_effects_are_drawn_in_the_units_of_y():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 4)) * [100, 1, 1, 1]
    y = 0.06 * X[:, 0] - 2 * X[:, 1] + rng.standard_normal(500)
    model = SparseSIM().fit(X, y)
    by_unit, by_sd = plot.effects(model, top=2), plot.effects(model, top=2, per="sd")
    np.testing.assert_allclose(by_unit.lines[0].get_xdata(), [0.06, -2], 0.1)
    assert_close(by_sd.lines[0].get_xdata(), (model.effects_ * X.std(axis=0))[:2], 1e-6)
    assert by_unit.get_xlabel() == "change in y for one unit"
    assert by_sd.get_xlabel() == "change in y for one standard deviation"
    assert "log odds" in plot.effects(SparseSIMClassifier().fit(X, y > 0)).get_xlabel()
    with pytest.raises(ValueError, match="per must be"):
        plot.effects(model, per="mile")


def test_each_credible_set_has_a_colour():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 30))
    X[:, 7] = X[:, 2]
    model = SparseSIM().fit(X, X[:, 2] + X[:, 11] + rng.standard_normal(300))
    everything, _, *sets = plot.inclusion(model).lines
    assert [list(line.get_xdata()) for line in sets] == [[2, 7], [11]]
    assert len({line.get_color() for line in (everything, *sets)}) == 3


def test_the_band_holds_the_true_link_and_narrows_with_its_level():
    rng = np.random.default_rng(0)
    x, y = np.linspace(-2, 2, 500), np.tanh(np.linspace(-2, 2, 500)) + rng.normal(0, 0.3, 500)
    model = SparseSIM().fit(x[:, None], y)
    wide, narrow = (
        plot.link(model, x[:, None], y, level=level).collections[1].get_paths()[0]
        for level in (0.99, 0.05)
    )
    truth = np.c_[x, np.tanh(x)][1:-1]
    assert wide.contains_points(truth).mean() > 0.95 > 0.5 > narrow.contains_points(truth).mean()
    assert not wide.contains_points(truth + np.array([0, 0.3])).any()


def test_a_classifiers_link_is_a_probability():
    X, y, _ = problem()
    labels = np.where(y > 0, "up", "down")
    ax = plot.link(model := SparseSIMClassifier().fit(X, labels), X, labels)
    assert ax.get_ylabel() == "probability of up"
    assert (ax.collections[0].get_offsets()[:, 1] == (y > 0)).all()
    with pytest.raises(ValueError, match="not in classes_"):
        plot.link(model, X, np.where(y > 0, "up", "Down"))


def test_the_spectrum():
    model = LowRankSIM().fit(*problem(LowRankSIM)[:2])
    assert_close(plot.spectrum(model).containers[0].markerline.get_ydata(), np.eye(5)[0])
    with pytest.raises(ValueError, match="Only a LowRankSIM"):
        plot.spectrum(SparseSIM().fit(*problem()[:2]))
    with pytest.raises(NotFittedError):
        plot.spectrum(LowRankSIM())


def test_a_model_with_no_signal_is_drawn_flat():
    X, y = problem()[0], np.ones(203)
    with pytest.warns(NoSignalWarning):
        model = SparseSIM().fit(X, y)
    assert len(plot.coefficient_path(model).lines) == len(plot.held_out_loss(model).lines) == 1
    assert (plot.link(model, X, y).lines[0].get_ydata() == 1).all()


def test_names_stay_text_on_shared_axes():
    X, y, _ = problem()
    model = SparseSIM().fit(pd.DataFrame(X).add_prefix("$a_$"), y)
    figure = Figure()
    plot.effects(model, figure.subplots(1, 2, sharey=True)[1])
    figure.draw_without_rendering()
    assert figure.axes[0].get_yticklabels()[0].get_text().startswith(r"\$a_\$")
