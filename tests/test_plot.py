import numpy as np
import pandas as pd
import pytest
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
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table["column"][:4])
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_close(ends, np.c_[table["low"], table["high"]][:4])
    everything, chosen = plot.inclusion(model, fdr=0.01).lines
    assert (everything.get_ydata() == model.inclusion_).all()
    assert list(chosen.get_xdata()) == list(beta.nonzero()[0])
    with pytest.raises(ValueError, match="Only a sparse model"):
        plot.effects(LowRankSIM().fit(*problem(LowRankSIM)[:2]))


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
