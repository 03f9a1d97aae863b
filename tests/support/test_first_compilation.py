"""The second process of a first fit, and what else a compilation does."""

import gc
import itertools
import subprocess
import sys

import numpy as np
import pytest

from fastsim import SparseSIM
from fastsim._support.parallel import n_threads, threads
from fastsim.kernels import _ahead
from fastsim.kernels._jit import kernel
from tests.helpers import output_of, python


@pytest.fixture
def started(monkeypatch):
    """The processes that are started, in what seems a first fit. They only wait."""
    processes, start = [], _ahead._start
    monkeypatch.setattr(_ahead, "_fits", itertools.count())
    monkeypatch.setattr(_ahead, "awaits_compiling", lambda _: True)
    monkeypatch.setattr(_ahead, "_PROGRAM", "import time; time.sleep(100)")
    monkeypatch.setattr(_ahead, "n_threads", lambda: 2)
    monkeypatch.setattr(_ahead, "_start", lambda: processes.append(start()) or processes[-1])
    return processes


def fit():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 20))
    return SparseSIM().fit(X, X[:, 3] + 0.1 * rng.standard_normal(100))


def test_it_compiles_only_what_a_default_fit_calls():
    script = """
        import numpy as np
        from fastsim import SparseSIM
        from fastsim.kernels._ahead import late_kernels

        X = np.random.default_rng(0).standard_normal((300, 1000))
        SparseSIM().fit(X, np.tanh(X[:, :3].sum(axis=1)) + np.sin(np.arange(300)) / 3)
        print(*(signature in each.signatures for each, signature in late_kernels().items()))
    """
    assert output_of(python(script)).split() == ["True"] * len(_ahead.late_kernels())


def test_its_program_fills_the_cache_without_the_estimators(tmp_path):
    only_one = "from fastsim.kernels import _ahead\n"
    only_one += "one = {_ahead.cavities: _ahead.late_kernels()[_ahead.cavities]}\n"
    only_one += "_ahead.late_kernels = lambda: one\ncompile_all()\nprint('sklearn' in sys.modules)"
    program = _ahead._PROGRAM.replace("compile_all()", only_one)
    assert output_of(python(program, *sys.path, NUMBA_CACHE_DIR=str(tmp_path))) == "False"
    assert list(tmp_path.rglob("*cavities*.nbc"))


def test_only_the_first_fit_starts_one_and_it_ends_with_the_fit(started):
    fit()
    fit()
    (process,) = started
    assert process.returncode is not None


def test_it_ends_with_an_interrupted_fit(started):
    with pytest.raises(KeyboardInterrupt), _ahead.compiling_ahead():
        assert started[0].poll() is None
        raise KeyboardInterrupt
    assert started[0].returncode is not None


def test_one_thread_means_one_process(started, monkeypatch):
    monkeypatch.setattr(_ahead, "n_threads", n_threads)
    with threads(1), _ahead.compiling_ahead():
        assert started == []


def test_a_fit_goes_on_if_none_can_start(started, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(subprocess, "Popen", refuse)
    assert np.argmax(fit().coef_) == 3
    assert started == [None]


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_a_compilation_leaves_the_collector_as_it_was(switch):
    switch()
    try:
        assert kernel()(eval("lambda x: 2 * x"))(1) == 2  # It has no file, and so is never cached.
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
