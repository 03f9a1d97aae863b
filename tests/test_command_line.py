import io
import re
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from fastsim import _precompile
from fastsim.__main__ import main
from fastsim._support.progress import announce_compiling
from fastsim.kernels._jit import kernel
from fastsim.studies import load_study
from fastsim.studies.catalog import STUDIES
from tests.helpers import ROOT, output_of, python


@pytest.mark.parametrize("name", STUDIES)
def test_a_quick_study_leaves_a_table_and_a_picture(name, tmp_path):
    options = ["--quick", "--trials", "1", "--jobs", "1", "--out", str(tmp_path)]
    assert main(["study", name, *options]) == 0
    rows = load_study(tmp_path, name)
    assert not any(row["failure"] for row in rows)
    assert len((tmp_path / f"{name}.csv").read_text("utf-8").splitlines()) == len(rows) + 1 > 4
    assert imread(tmp_path / f"{name}.png").std() > 0.05
    assert main(["study", name, *options, "--seed", "1"]) == 1


def test_the_list_and_the_errors(capsys):
    assert main(["study", "--list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(STUDIES)
    for arguments, message in (
        (["study", "nope"], "invalid choice"),
        (["study", "trajectories"], "--out"),
    ):
        with pytest.raises(SystemExit):
            main(arguments)
        assert message in capsys.readouterr().err


def test_the_demo_matches_its_peers_and_finds_its_causes(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    real, lasso = map(float, re.findall(r"R2 ([\d.]+) ", printed))
    paper, default = map(float, re.findall(r"error ([\d.]+) ", printed))
    assert real > lasso - 0.01 and default < paper < 0.2
    assert re.search(r"^bmi ", printed, re.MULTILINE) and "sets: [[700], [2900]]" in printed


def test_no_usual_fit_needs_a_kernel_that_compile_leaves_out():
    script = "import runpy; runpy.run_module('tests.usual_fits', run_name='__main__')"
    n_compiled, *added = output_of(python(script, 30, PYTHONPATH=str(ROOT))).splitlines()
    assert int(n_compiled) > 50 and added == []


def test_compile_runs_its_jobs_and_names_the_cache(capsys, monkeypatch):
    ran = []
    monkeypatch.setattr(_precompile, "JOBS", [lambda: ran.append(1)] * 2)
    assert main(["compile", "--jobs", "1"]) == 0 and ran == [1, 1]
    assert list(Path(capsys.readouterr().out.split(" is in ")[1][:-2]).iterdir())
    monkeypatch.setattr(_precompile, "cache_folder", lambda _: None)
    assert main(["compile"]) == 1 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_compilation_says_so_once_on_a_terminal(is_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: is_terminal
    announce_compiling.cache_clear()
    doubled = kernel()(eval("lambda x: 2 * x"))  # It has no file, and so is never cached.
    assert (doubled(1), doubled(1.5)) == (2, 3)
    assert stream.getvalue().count("fastsim is compiling") == is_terminal
