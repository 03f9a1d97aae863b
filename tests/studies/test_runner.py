import csv
import errno
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from fastsim import StudentT
from fastsim.studies import load_study, run_study
from fastsim.studies.folder import FORMAT_VERSION
from tests.helpers import output_of, python


def draw(rng, scale):
    return {"value": scale * rng.random()}


def table(out):
    with (out / "results.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_results_depend_on_neither_the_workers_nor_the_order(tmp_path):
    serial = run_study(draw, {"scale": [1, 2]}, tmp_path / "a", n_trials=3, n_jobs=1)
    parallel = run_study(draw, {"scale": [2, 1]}, tmp_path / "b", n_trials=3, n_jobs=2)
    reseeded = run_study(draw, {"scale": [1, 2]}, tmp_path / "c", n_trials=3, n_jobs=1, seed=1)
    assert serial == parallel[3:] + parallel[:3]
    assert len({row["value"] / row["scale"] for row in serial + reseeded}) == 12
    assert [float(row["value"]) for row in table(tmp_path / "a")] == [r["value"] for r in serial]
    stored = json.loads((tmp_path / "a" / "results.json").read_text())
    assert (stored["format_version"], stored["versions"]["numpy"]) == (
        FORMAT_VERSION,
        np.__version__,
    )


def test_a_killed_run_loses_and_repeats_nothing(tmp_path):
    killed = python(
        """
        import os, sys
        from fastsim.studies import run_study

        def draw(rng, scale):
            return os._exit(0) if scale == 3 else {"value": scale * rng.random()}

        run_study(draw, {"scale": range(5)}, sys.argv[1], n_jobs=1)
        """,
        tmp_path,
    )
    output_of(killed)
    assert len(table(tmp_path)) == 3
    for name, torn in (("results.jsonl", '{"setting": 3, "tri'), ("results.csv", "3,0,0.")):
        with (tmp_path / name).open("a") as file:
            file.write(torn)
    calls = []

    def counted(rng, scale):
        calls.append(scale)
        return draw(rng, scale)

    counted.__name__ = "draw"
    rows = run_study(counted, {"scale": range(5)}, tmp_path, n_jobs=1)
    assert calls == [3, 4]
    assert rows == run_study(draw, {"scale": range(5)}, tmp_path / "whole", n_jobs=1)
    assert table(tmp_path) == table(tmp_path / "whole")


def test_a_trial_that_raises_is_recorded_and_can_be_retried(tmp_path):
    offset = 0

    def invert(rng, x):
        return {"inverse": 1 / (x + offset)}

    with pytest.warns(UserWarning, match="1 of 2 trials raised"):
        first, second = run_study(invert, {"x": [0, 2]}, tmp_path, n_jobs=1)
    assert first["failure"].startswith("ZeroDivisionError")
    assert second["inverse"] == 0.5
    offset = 1
    rows = run_study(invert, {"x": [0, 2]}, tmp_path, n_jobs=1, retry_failed=True)
    assert [row["inverse"] for row in rows] == [1, 0.5]


def test_a_study_grows_by_trials_and_grid_points_into_the_larger_one(tmp_path):
    calls = []

    def counted(rng, scale):
        calls.append(scale)
        return draw(rng, scale)

    def values(rows):
        return [(row["scale"], row["trial"], row["value"]) for row in rows]

    run_study(counted, {"scale": [2, 4]}, tmp_path / "a", n_trials=2, n_jobs=1)
    calls.clear()
    grown = run_study(counted, {"scale": [1, 2, 3, 4]}, tmp_path / "a", n_trials=3, n_jobs=1)
    assert sorted(calls) == [1, 1, 1, 2, 3, 3, 3, 4]
    whole = run_study(counted, {"scale": [1, 2, 3, 4]}, tmp_path / "b", n_trials=3, n_jobs=1)
    assert values(grown) == values(whole) == values(load_study(tmp_path / "a"))
    assert values(table(tmp_path / "a")) == values(table(tmp_path / "b"))


@pytest.mark.parametrize("change", [{"seed": 1}, {"n_trials": 1}, {"grid": {"scale": [3]}}])
def test_a_folder_from_other_settings_is_left_alone(tmp_path, change):
    settings = {"grid": {"scale": [1]}, "out": tmp_path, "n_jobs": 1, "n_trials": 2}
    run_study(draw, **settings)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"other settings: {next(iter(change))} differs"):
        run_study(draw, **settings | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("form", [np.array, pd.Series, pd.DataFrame, list])
def test_a_long_value_in_the_grid_is_known_by_all_of_it(tmp_path, form):
    values = np.zeros(5000)
    run_study(lambda rng, x: {"k": 1}, [{"x": form(values)}], tmp_path, n_jobs=1)
    values[2500] = 1e-30
    with pytest.raises(ValueError, match="other settings"):
        run_study(lambda rng, x: {"k": 1}, [{"x": form(values)}], tmp_path, n_jobs=1)


def test_a_trials_arrays_are_stored_whole(tmp_path):
    array = np.random.default_rng(0).standard_normal((3, 2000)).astype(np.float32)
    result = {"array": array, "nested": {"pair": (1, [2.5, None])}, "series": pd.Series(array[0])}
    run_study(lambda rng, x: result, {"x": [1]}, tmp_path, n_jobs=1)
    (row,) = load_study(tmp_path)
    np.testing.assert_array_equal(row["array"], array, strict=True)
    assert row["nested"] == result["nested"]
    assert row["series"].equals(result["series"])


def test_a_second_run_leaves_a_folder_in_use_alone(tmp_path):
    under_way, refused = threading.Event(), threading.Event()

    def wait(rng, scale):
        under_way.set()
        return {"released": refused.wait(60)}

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run_study, wait, {"scale": [1]}, tmp_path, n_jobs=1)
        under_way.wait(60)
        with pytest.raises(ValueError, match="[Aa]nother"):
            run_study(draw, {"scale": [2]}, tmp_path, n_jobs=1)
        refused.set()
    assert first.result() == load_study(tmp_path)
    assert first.result()[0]["released"]


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "+x", "-2", "@a", "007", "\t=1", "SEPT2", "TRUE"]
    plain = ['a,"b"\nc', "Ångström", -2.5, StudentT(5)]
    rows = run_study(lambda rng, label: {"=k": 1}, {"label": risky + plain}, tmp_path, n_jobs=1)
    cells = [row["label"] for row in table(tmp_path)]
    assert cells[:8] == [f"'{text}" for text in risky]
    assert cells[8:] == ['a,"b"\nc', "Ångström", "-2.5", "StudentT(df=5, loc=0, scale=1)"]
    assert "'=k" in table(tmp_path)[0]
    assert [row["label"] for row in load_study(tmp_path)][:8] == risky
    assert rows == load_study(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "../up"}, "becomes a file name"),
        ({"name": "mine"}, "not part of a study"),
        ({"grid": {"scale": []}}, "non-empty"),
        ({"grid": {"scale": [1, 1]}}, "twice"),
        ({"grid": {"trial": [1]}}, "name must be text other than"),
        ({"grid": {"scale": [lambda: 1]}}, "has no name"),
        ({"n_trials": 0}, "n_trials must be"),
    ],
)
def test_bad_settings_write_nothing(tmp_path, settings, message):
    (tmp_path / "mine.csv").write_text("precious")
    with pytest.raises(ValueError, match=message):
        run_study(draw, out=tmp_path, **{"grid": {"scale": [1]}} | settings)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.skipif(sys.platform == "win32", reason="It takes no lock there.")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_study_runs_and_warns_where_files_cannot_be_locked(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "No locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(UserWarning, match="Cannot lock"):
        assert run_study(lambda rng: {"u": 1}, {}, tmp_path, n_jobs=1)[0]["u"] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Its processes keep their parent's id.")
def test_the_workers_of_a_killed_study_end(tmp_path):
    killed = python(
        """
        import os, sys, time
        from fastsim.studies import run_study

        def wait(rng, k, parent=os.getpid()):
            open(f"{sys.argv[1]}/{k}", "w").close()
            while not os.path.exists(f"{sys.argv[1]}/{1 - k}"):
                time.sleep(0.1)
            os.kill(parent, 9)
            time.sleep(600)

        run_study(wait, {"k": [0, 1]}, sys.argv[1], n_jobs=2)
        """,
        tmp_path,
    )
    killed.communicate(timeout=120)  # The pipes stay open for as long as a worker lives.
    assert killed.returncode == -9
