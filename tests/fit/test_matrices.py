"""A given rank, a background, completion, and a known link's scale."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold

from fastsim import DataWarning, LowRankSIM, LowRankSIMClassifier, LowRankSIMPoisson, SparseSIM
from tests.helpers import assert_close

RNG = np.random.default_rng(0)
X = RNG.standard_normal((400, 7, 7))


def of_factors(model):
    return model.left_factors_ * model.singular_values_ @ model.right_factors_.T


@pytest.mark.parametrize("kind", [LowRankSIM, LowRankSIMClassifier, LowRankSIMPoisson])
@pytest.mark.parametrize(("rank", "signal"), [(1, 1), (3, 0), (3, 1), (7, 1)])
def test_a_given_rank_is_fitted_whatever_the_evidence(kind, rank, signal):
    index = signal * (X[:, 0, 1] + X[:, 2, 3]) + np.random.default_rng(1).standard_normal(400)
    model = kind(rank=rank).fit(X, index if kind is LowRankSIM else 1 * (index > 0))
    assert model.rank_ == rank == model.left_factors_.shape[1]
    assert model.singular_values_.min() > 0
    assert_close(of_factors(model), model.coef_, 1e-9)


@pytest.mark.parametrize("rank", [0, 8, 2.5, True, "2"])
def test_a_bad_rank_is_refused_by_name(rank):
    with pytest.raises(ValueError, match=r"^rank"):
        LowRankSIM(rank=rank).fit(X, X[:, 0, 0])


def test_an_operator_or_a_complex_x_is_named():
    with pytest.raises(ValueError, match="is a LinearOperator"):
        LowRankSIM().fit(aslinearoperator(X.reshape(400, -1)), X[:, 0, 0])
    with pytest.raises(ValueError, match="X is complex"):
        LowRankSIM().fit(1j * X, X[:, 0, 0])


@pytest.mark.parametrize(("n", "side"), [(500, 10), (150, 16), (600, 25)])
def test_a_background_keeps_up_with_ridge_at_a_low_rank(n, side):
    rng = np.random.default_rng(0)
    pictures = ndimage.gaussian_filter(rng.standard_normal((n + 1000, side, side)), (0, 1, 1))
    flat = pictures.reshape(len(pictures), -1)
    y = flat @ rng.standard_normal(side**2)
    y += y.std() / 2 * rng.standard_normal(len(y))
    model, ridge = LowRankSIM().fit(pictures[:n], y[:n]), RidgeCV(np.geomspace(1e-3, 1e3, 20))
    assert (
        model.score(pictures[n:], y[n:]) > ridge.fit(flat[:n], y[:n]).score(flat[n:], y[n:]) - 0.03
    )
    assert model.rank_ <= 2 < np.linalg.matrix_rank(model.coef_)
    assert model.predict(pictures[:5]) == pytest.approx(model.link_(flat[:5] @ model.coef_.ravel()))


def entries(places, shape):
    indices = np.arange(len(places)), *np.unravel_index(places, shape)
    table = np.zeros((len(places), *shape), np.int8)
    table[indices] = 1
    return table


@pytest.mark.parametrize(
    "options", [{}, {"rank": 3}, {"cv": KFold(3, shuffle=True, random_state=0)}]
)
def test_completion_finds_the_rank_and_the_unseen_entries(options):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((50, 3)) @ rng.standard_normal((3, 40))
    seen, unseen = np.split(rng.permutation(truth.size), [900])
    y = 5 + truth.flat[seen] + 0.2 * rng.standard_normal(900)
    model = LowRankSIM(**options).fit(entries(seen, truth.shape), y)
    assert model.rank_ == 3
    assert model.score(entries(unseen, truth.shape), 5 + truth.flat[unseen]) > 0.98
    low, high = model.predict_interval(entries(unseen, truth.shape)).T
    new = 5 + truth.flat[unseen] + 0.2 * rng.standard_normal(len(unseen))
    assert np.mean((low < new) & (new < high)) > 0.85


def test_completion_of_labels():
    rng = np.random.default_rng(0)
    logits = 2 * np.outer(rng.standard_normal(60), rng.standard_normal(50))
    seen, unseen = np.split(rng.permutation(logits.size), [1800])
    labels = logits > rng.logistic(size=logits.shape)
    model = LowRankSIMClassifier().fit(entries(seen, logits.shape), labels.flat[seen])
    best = np.mean((logits > 0).flat[unseen] == labels.flat[unseen])
    assert model.score(entries(unseen, logits.shape), labels.flat[unseen]) > best - 0.06


@pytest.mark.parametrize("kind", [SparseSIM, LowRankSIM])
@pytest.mark.filterwarnings("error")
def test_a_known_link_warns_of_the_scale_that_the_data_ask_for(kind):
    table, noise = X if kind is LowRankSIM else X[:, 0], RNG.standard_normal(400) / 20
    kind(link=np.sinh).fit(table, np.sinh(X[:, 0, 0]) + noise)
    with pytest.warns(DataWarning, match=r"ask for the norm 0\.[23]"):
        kind(link=np.sinh).fit(table, np.sinh(0.3 * X[:, 0, 0]) + noise)
