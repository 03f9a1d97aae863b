import numpy as np
import pytest

from fastsim import Gaussian, SparseSIM, fit_many
from fastsim._data.dense import ArrayData
from tests.helpers import assert_close, both_kinds, every_mode, problem


@both_kinds
@every_mode
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")
def test_each_copy_is_what_fit_gives(kind, mode):
    X, y, _ = problem(kind)
    flat, weights = X.reshape(len(X), -1), np.arange(len(X)) % 7
    noise = np.random.default_rng(1).standard_normal(len(X))
    Y = np.c_[y, np.tanh(flat[:, 0]) + noise / 5, noise, np.ones(len(X)), -y + noise]
    estimator = kind(**mode)
    for model, column in zip(fit_many(estimator, X, Y, weights), Y.T, strict=True):
        assert_close(model.predict(X), kind(**mode).fit(X, column, weights).predict(X), 1e-7)
    assert not hasattr(estimator, "coef_")


def test_responses_share_one_pass():
    passes = []

    class Counted(ArrayData):
        def unchecked_sums(self, *arguments):
            passes.append(1)
            return super().unchecked_sums(*arguments)

    X = problem()[0]
    models = fit_many(SparseSIM(Gaussian(), refine=False), Counted(X), X[:, :20])
    assert [model.coef_.argmax() for model in models] == list(range(20))
    assert len(passes) == 1


def test_bad_input_names_its_cause():
    X, y, _ = problem()
    with pytest.raises(ValueError, match=r"Y must have shape \(203, responses\)"):
        fit_many(SparseSIM(), X, y)
    with pytest.raises(ValueError, match="takes a SparseSIM"):
        fit_many(object(), X, X[:, :2])
    X[9, 200] = np.nan
    with pytest.raises(ValueError, match="row 9, column 200"):
        fit_many(SparseSIM(), X, X[:, :6])
