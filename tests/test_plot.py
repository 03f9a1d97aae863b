import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from fastsim import LowRankSIM, NoSignalWarning, SparseSIM, plot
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
