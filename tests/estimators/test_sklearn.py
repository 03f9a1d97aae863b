import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from fastsim import (
    Gaussian,
    LowRankSIM,
    LowRankSIMClassifier,
    SparseSIM,
    SparseSIMClassifier,
    SparseSIMPoisson,
)
from fastsim._data import as_data
from fastsim.estimators.rows import Rows
from fastsim.studies import distance
from tests.helpers import both_kinds, every_mode, problem

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning")

REPEATS = (
    "Weights are relative. A repeated row adds to the sample size, and so moves the thresholds "
    "and bandwidths, while a doubled weight does not."
)


def expected_failures(_):
    forms = "dense", "sparse"
    return {f"check_sample_weight_equivalence_on_{form}_data": REPEATS for form in forms}


@estimator_checks.parametrize_with_checks(
    [SparseSIM(), SparseSIM(Gaussian(), refine=False), SparseSIMClassifier(), SparseSIMPoisson()],
    expected_failed_checks=expected_failures,
)
def test_sparse_sim(estimator, check):
    check(estimator)


class OnOneColumnMatrices:
    """The checks make only tables, so this reads each row as a matrix of one column."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(self._stack(X), y, sample_weight)

    def _indexes(self, X):
        return super()._indexes(self._stack(X))

    @staticmethod
    def _stack(X):
        return np.asarray(X)[..., None]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


class OneColumnRegressor(OnOneColumnMatrices, LowRankSIM):
    pass


class OneColumnClassifier(OnOneColumnMatrices, LowRankSIMClassifier):
    pass


def inapplicable(estimator):
    names = "estimator_sparse_tag", "estimator_sparse_array", "estimator_sparse_matrix"
    reasons = {f"check_{name}": "A sparse matrix is not three-dimensional." for name in names}
    for name in "n_features_in_after_fitting", "estimators_empty_data_messages":
        reasons[f"check_{name}"] = "The message gives the shape of a matrix, not of a table."
    return reasons | expected_failures(estimator)


@estimator_checks.parametrize_with_checks(
    [OneColumnRegressor(), OneColumnClassifier()], expected_failed_checks=inapplicable
)
def test_low_rank_sim(estimator, check):
    check(estimator)


@both_kinds
def test_pipeline_search_and_cross_validation(kind):
    X, y, _ = problem(kind)
    pipeline = make_pipeline(FunctionTransformer(), kind())
    name = f"{kind.__name__.lower()}__refine"
    search = GridSearchCV(pipeline, {name: [False, "auto"]}, cv=2, n_jobs=2).fit(X, y)
    assert search.best_params_ == {name: "auto"}
    assert cross_val_score(make_pipeline(kind(), LinearRegression()), X, y, cv=2).min() > 0.8


def test_frames_keep_their_names():
    X, y, beta = problem()
    frame = pd.DataFrame(X, index=np.arange(203) * 2).add_prefix("gene")
    selector = SelectFromModel(SparseSIM()).fit(frame, y)
    assert list(selector.get_feature_names_out()) == list(frame.columns[beta != 0])
    model = SparseSIM().set_output(transform="pandas").fit(frame, y)
    assert list(model.feature_names_in_) == list(frame.columns)
    assert model.transform(frame).index.equals(frame.index)
    assert model.score(frame, y) > 0.99
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


@both_kinds
@every_mode
@pytest.mark.parametrize(
    "cv", [TimeSeriesSplit(2), ShuffleSplit(1, test_size=0.3, random_state=0), GroupKFold(3)]
)
def test_splitters_and_their_lists_of_splits(kind, mode, cv):
    X, y, beta = problem(kind)
    groups = np.arange(len(y)) // 10 if isinstance(cv, GroupKFold) else None
    model = kind(cv=cv, **mode).fit(X, y, groups=groups)
    assert distance(model.coef_, beta) < 0.3
    listed = kind(cv=list(cv.split(X, y, groups)), **mode).fit(X, y, groups=groups)
    assert (listed.coef_ == model.coef_).all()


def test_select_from_model_keeps_small_effects_and_no_noise():
    X = problem()[0]
    noise = np.random.default_rng(1).standard_normal(203)
    selector = SelectFromModel(SparseSIM()).fit(X, X[:, 0] + 0.001 * X[:, 1] + 1e-4 * noise)
    assert list(selector.get_support(indices=True)) == [0, 1]
    assert not SelectFromModel(SparseSIM()).fit(X, noise).get_support().any()


def test_groups_are_routed():
    (X, y, _), groups, cv = problem(), np.arange(203) // 5, GroupKFold(2)
    with sklearn.config_context(enable_metadata_routing=True):
        model = SparseSIM(cv=cv)
        scores = cross_validate(model, X, y, cv=cv, params={"groups": groups}, error_score="raise")
    assert scores["test_score"].min() > 0.9


def test_groups_stay_whole_under_an_integer_cv():
    groups = np.arange(60) // 4
    rows = Rows(np.ones(60), groups, None, None, None, None, None, False)
    folds = (
        SparseSIM(cv=3)._inputs(as_data(np.eye(60), 2), np.arange(60.0), np.ones(60), rows).splits
    )
    for train, test in zip(folds.train, folds.test):
        assert not set(groups[train > 0]) & set(groups[test > 0])
