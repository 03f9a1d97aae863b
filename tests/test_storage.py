"""What a release has stored opens in every later one."""

import copy
import io
import pickle
import shutil
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import fastsim
from fastsim import SparseSIM
from fastsim._support.formats import FORMAT_VERSION
from fastsim.estimators.base import SingleIndexModel
from fastsim.studies import load_study, run_study
from tests.fixtures.write import GRID, answers, stored_batches, stored_trial
from tests.helpers import assert_close, both_kinds, every_mode, problem

FIXTURES = Path(__file__).parent / "fixtures"


def stored(pattern):
    paths = sorted(FIXTURES.glob(f"format-*/{pattern}"))
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}"
    )


def test_every_format_version_has_fixtures():
    for version in range(1, FORMAT_VERSION + 1):
        assert len(list((FIXTURES / f"format-{version}").glob("*.pkl"))) >= 9


@stored("[sl][po]*.pkl")
def test_a_stored_model_predicts_as_it_did(path):
    model, want = pickle.loads(path.read_bytes()), np.load(path.with_suffix(".npz"))
    assert (model.coef_ == want["coef"]).all()
    found, names = answers(model, want["X"]), want.keys() - {"X", "coef"}
    if path.parent.name == "format-2":  # Its intervals come from today's method.
        assert found.keys() - {"effects"} == names
        names -= {"columns", "bounds"}
    else:
        assert found.keys() == names
    for name in names:
        assert_close(found[name], want[name])
    assert model.get_params().keys() == type(model)().get_params().keys()
    ax = fastsim.plot.held_out_loss(model)
    assert all(panel.lines for panel in ax.child_axes or [ax])


@stored("[sl][po]*default.pkl")
def test_a_stored_model_refits_with_todays_defaults(path):
    model = pickle.loads(path.read_bytes())
    X, y, _ = problem(type(model))
    assert (
        model.fit(X, y).predict_interval(X) == type(model)().fit(X, y).predict_interval(X)
    ).all()


@stored("batches")
def test_stored_batches_are_read_and_not_fitted_again(path, tmp_path, monkeypatch):
    monkeypatch.delattr(SingleIndexModel, "_fit_model")
    models, X = stored_batches(shutil.copytree(path, tmp_path / "copy"))
    found = answers(models[1], X)
    for name, want in np.load(path.with_suffix(".npz")).items():
        assert_close(found[name], want)


def test_a_model_of_the_first_format_says_to_refit():
    model = pickle.loads((FIXTURES / "format-1" / "sparse-default.pkl").read_bytes())
    with pytest.raises(NotFittedError, match="earlier release"):
        model.summary()


def second_format(name):
    path = FIXTURES / "format-2" / name
    return pickle.loads(path.with_suffix(".pkl").read_bytes()), np.load(path.with_suffix(".npz"))


with_claims = pytest.mark.parametrize(
    "name", ["sparse-default", "sparse-options", "sparse-classifier", "sparse-known-link"]
)


@with_claims
def test_a_model_of_the_second_format_keeps_its_claims(name):
    model, want = second_format(name)
    old_low, old_high, p_values, inclusion = want["columns"].T
    np.testing.assert_allclose(model.pvalues_, p_values, 1e-12)
    assert (model.inclusion_ == inclusion).all()
    low, high = model.conf_int().T
    assert (((low > 0) | (high < 0)) == (p_values < 0.05)).all()
    assert (np.maximum(low, old_low) < np.minimum(high, old_high)).all()


@pytest.mark.parametrize(
    "name", ["sparse-default", "sparse-options", "sparse-known-link", "low-rank-default"]
)
def test_a_model_of_the_second_format_bounds_new_rows_much_as_it_did(name):
    model, want = second_format(name)
    (low, high), (old_low, old_high) = model.predict_interval(want["X"]).T, want["bounds"].T
    shared = np.minimum(high, old_high) - np.maximum(low, old_low)
    assert (shared > 0.75 * np.maximum(high - low, old_high - old_low)).all()


@with_claims
def test_a_model_of_the_second_format_answers_what_it_can(name):
    model, _ = second_format(name)
    for call in model.credible_sets, lambda: model.summary(per="sd"):
        with pytest.raises(NotFittedError, match="Refit"):
            call()
    slope = model.effects_ @ model.coef_ / (model.coef_ @ model.coef_)
    assert slope > 0
    assert_close(model.effects_, slope * model.coef_)
    table = model.summary()
    assert (table["effect"] == model.effects_[table["column"]]).all()
    assert (table["set"] == -1).all() and repr(table)
    assert fastsim.plot.effects(model).get_xlabel() == "coefficient"
    assert len(fastsim.plot.inclusion(model).lines) == 2


@stored("arrays")
def test_a_stored_study_keeps_its_arrays(path):
    assert (load_study(path)[0]["twice"] == 2 * np.eye(2)).all()


@stored("stream*.pkl")
def test_a_stored_accumulator_carries_on(path):
    stream, want = pickle.loads(path.read_bytes()), np.load(path.with_suffix(".npz"))
    assert_close(stream.moment_, want["moment"])
    assert stream.update(want["X"], want["y"]).n_samples_ == 16
    assert_close(stream.moment_, want["moment"], 1e-5)


@stored("study")
def test_a_stored_study_opens_and_resumes(path, tmp_path):
    rows, out = load_study(path), shutil.copytree(path, tmp_path / "study")
    journal = out / "results.jsonl"
    journal.write_bytes(journal.read_bytes()[:-9])
    assert len(rows) == len(load_study(out)) + 1 == 4
    assert run_study(stored_trial, GRID, out, n_trials=2, n_jobs=1) == rows


# Pickles name these modules, so the public classes must stay importable from them.
HOMES = {"fastsim", "fastsim.designs", "fastsim.accumulator"} | {
    f"fastsim.estimators.{name}"
    for name in ("sparse", "low_rank", "classifiers", "counts", "survival")
}


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy") or (module in HOMES and name in fastsim.__all__)
        return super().find_class(module, name)


@stored("*.pkl")
def test_a_pickle_names_only_public_classes(path):
    assert type(PublicNamesOnly(io.BytesIO(path.read_bytes())).load()).__name__ in fastsim.__all__


@both_kinds
@every_mode
def test_copies_predict_alike_and_hold_no_x(kind, mode, tmp_path):
    X, y, _ = problem(kind)
    model = kind(**mode).fit(X, y)
    pickled = pickle.dumps(model)
    assert len(pickled) < X.nbytes / 3
    joblib.dump(model, tmp_path / "model")
    for restored in (
        PublicNamesOnly(io.BytesIO(pickled)).load(),
        copy.deepcopy(model),
        joblib.load(tmp_path / "model", mmap_mode="r"),
    ):
        assert (restored.predict(X) == model.predict(X)).all()


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="Upgrade fastsim"):
        SparseSIM().__setstate__(SparseSIM().__getstate__() | {"format_version": 99})
