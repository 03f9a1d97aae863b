import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsim import (
    CustomScore,
    Gaussian,
    MomentAccumulator,
    StudentT,
    hadamard_descent,
    vector_moment,
)
from fastsim.studies import distance, simulate_low_rank, simulate_sparse
from tests import naive
from tests.helpers import assert_close


@given(st.lists(st.integers(0, 40), max_size=4), st.randoms(), st.booleans())
def test_any_batches_merged_in_any_order_give_the_one_shot_moment(cuts, random, matrices):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((40, 3, 4) if matrices else (40, 12)), rng.standard_normal(40)
    settings = {"kappa": 0.5, "rtol": 0} if matrices else {"tau": 0.5}
    parts = [
        MomentAccumulator(Gaussian(), **settings).update(X[rows], y[rows])
        for rows in np.split(np.arange(40), sorted(cuts))
    ]
    random.shuffle(parts)
    total = parts.pop()
    for part in parts:
        total.merge(pickle.loads(pickle.dumps(part)))
    moment = naive.matrix_moment if matrices else naive.vector_moment
    assert total.n_samples_ == 40
    assert_close(total.moment_, moment(X, y, np.positive, 0.5), 1e-11)


def test_rows_are_dealt_to_folds_in_turn_across_batches():
    X, y, _ = simulate_sparse(23, 6, 2, random_state=0)
    stream = MomentAccumulator(Gaussian(), n_folds=3).update(X[:7], y[:7]).update(X[7:], y[7:])
    want = np.array([vector_moment(X[k::3], y[k::3], Gaussian()) for k in range(3)])
    assert_close(stream.fold_moments_, want)


def test_merged_rows_take_their_turns_too():
    X, y, _ = simulate_sparse(23, 6, 2, random_state=0)
    stream = MomentAccumulator(Gaussian())
    for k in range(23):
        stream.merge(MomentAccumulator(Gaussian()).update(X[[k]], y[[k]]))
    assert_close(stream.fold_moments_, MomentAccumulator(Gaussian()).update(X, y).fold_moments_)


def test_columns_are_known_by_their_names():
    frame, y = pd.DataFrame(np.eye(3), columns=list("abc")), np.ones(3)
    stream = pickle.loads(pickle.dumps(MomentAccumulator(Gaussian()).update(frame, y)))
    with pytest.raises(ValueError, match="'c' as column 0, where earlier rows had 'a'"):
        stream.update(frame.iloc[:, ::-1], y)
    with pytest.raises(ValueError, match="same order"):
        stream.merge(MomentAccumulator(Gaussian()).update(frame.iloc[:, ::-1], y))


def test_a_partial_score_equals_its_pickled_copy_and_no_other():
    one, two = (MomentAccumulator(CustomScore(partial(np.multiply, k))) for k in (1, 2))
    one.update(np.eye(3), np.ones(3))
    assert one.merge(pickle.loads(pickle.dumps(one))).n_samples_ == 6
    with pytest.raises(ValueError, match="design differs"):
        one.merge(two)


def test_a_stream_chooses_a_stop_that_is_nearly_ideal():
    X, y, beta = simulate_sparse(600, 3000, 4, link="identity", random_state=0)
    stream, stops = MomentAccumulator(Gaussian()).update(X, y), np.geomspace(20, 2e4, 40).round()
    settings = {"init_scale": 1e-5, "step_size": 0.05}
    path = hadamard_descent(stream.moment_, stops, **settings)
    errors = dict(zip(stops, (distance(iterate, beta) for iterate in path)))
    assert errors[stream.choose_stop(stops, **settings)] < 1.3 * min(errors.values())


def test_a_stream_of_matrices_chooses_a_stop():
    X, y, _ = simulate_low_rank(400, 20, 1, link="identity", random_state=0)
    stream = MomentAccumulator(Gaussian()).update(X, y)
    assert stream.choose_stop([5, 400, 50_000], init_scale=1e-5, step_size=0.05) == 400


def test_what_is_refused_changes_nothing():
    X, y = np.ones((6, 3)), np.ones(6)
    stream = MomentAccumulator(Gaussian()).update(X, y)
    before = pickle.dumps(stream)
    for call, message in [
        (lambda: stream.update(X * [1, np.nan, 1], y), "row 0, column 1"),
        (lambda: stream.update(X[:, :2], y), "Use the same columns"),
        (lambda: stream.update(X, y[:2]), "inconsistent"),
        (lambda: stream.merge(MomentAccumulator(StudentT(5))), "design differs"),
        (lambda: stream.merge(MomentAccumulator(Gaussian(), tau=2)), "tau differs"),
        (lambda: stream.merge(MomentAccumulator(Gaussian()).update(X.T, y[:3])), "does not match"),
        (lambda: stream.merge(stream), "other rows"),
        (lambda: MomentAccumulator(Gaussian()).moment_, "is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert pickle.dumps(stream) == before
