"""Ctrl-C is a KeyboardInterrupt wherever it falls, and leaves nothing behind."""

import signal
import sys
import threading
from unittest import mock

import numpy as np
import pytest
from numba.core import event
from numba.extending import is_jitted

from fastsim import SparseSIM
from fastsim._support import interrupts
from fastsim._support.parallel import run, run_seated, threads
from fastsim.kernels._jit import kernel
from tests.helpers import output_of, problem, python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Needs POSIX signals.")


def test_at_random_moments_of_fits_batches_and_studies(tmp_path):
    """In a process of its own, as the fault is a crash."""
    code = """
        import contextlib, signal, sys, threading
        import numpy as np, threadpoolctl, fastsim
        from fastsim._data import shared

        rng = np.random.default_rng(0)
        X, y, _ = fastsim.studies.simulate_sparse(200, 300, 3, random_state=0)
        model = fastsim.SparseSIM(n_threads=2)

        def trial(rng):
            return {"size": len(model.fit(X, y).support_)}

        def many(entries):
            shared._CACHED_ENTRIES = entries
            fastsim.fit_many(model, X, X[:, :4])

        def study(number=iter(range(10**6))):
            out = f"{sys.argv[1]}/{next(number)}"
            rows = fastsim.studies.run_study(trial, {}, out, n_trials=9, n_jobs=1)
            assert not any(row["failure"] for row in rows)

        calls = [lambda: model.fit(X[:, :9], X[:, 0]), lambda: model.fit(X, y), study]
        calls += [lambda: many(0), lambda: many(2**22)]
        for call in calls:
            call()
        before = threadpoolctl.threadpool_info()
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for call in 20 * calls:
            try:
                # An interrupt within a finaliser is lost, as in any program, so it repeats.
                signal.setitimer(signal.ITIMER_REAL, rng.uniform(0.001, 0.02), 2)
                while True:
                    call()
            except KeyboardInterrupt:
                signal.setitimer(signal.ITIMER_REAL, 0)
            for thread in threading.enumerate()[1:]:  # One that was just starting does no work.
                with contextlib.suppress(RuntimeError):
                    thread.join(1)
                assert not thread.is_alive()
            assert model.n_features_in_ == len(model.coef_) == len(model.pvalues_)
        print(threadpoolctl.threadpool_info() == before)
    """
    assert output_of(python(code, tmp_path)) == "True"


def test_no_kernel_that_python_calls_returns_more_than_a_number():
    """Numba boxes an array or a tuple by Python code, and crashes if Ctrl-C comes there."""
    modules = [module for name, module in sys.modules.items() if name.startswith("fastsim.kernels")]
    found = {each for module in modules for each in vars(module).values() if is_jitted(each)}
    entries = [each for each in found if not each.targetoptions["no_cpython_wrapper"]]
    assert len(entries) > 40
    for each in entries:
        assert each.py_func.__annotations__["return"] in (None, bool, int, float), each


def test_a_fit_sets_no_handler(monkeypatch):
    monkeypatch.setattr("_signal.signal", setter := mock.Mock())
    SparseSIM(n_threads=2).fit(*problem()[:2])
    setter.assert_not_called()


def test_it_ends_a_compilation_which_can_then_be_made_again():
    class Interrupting(event.Listener):
        sent = False

        def on_start(self, _):
            if not self.sent:
                self.sent = True
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        def on_end(self, _):
            pass

    doubled = kernel()(eval("lambda x: 2 * x"))  # It has no file, and so is never cached.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        listening = event.install_listener("numba:run_pass", Interrupting())
        with listening, pytest.raises(KeyboardInterrupt):
            doubled(1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert doubled(1) == 2


def test_it_stops_a_fit_that_would_take_hours():
    process = python("""
        import signal, threading, fastsim
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y, _ = fastsim.studies.simulate_sparse(100, 5000, 2, random_state=0)
        model = fastsim.SparseSIM(fastsim.Gaussian(), refine=False).fit(X, y)
        threading.Timer(0.3, print, ["under way"], {"flush": True}).start()
        try:
            model.set_params(n_steps=10**12).fit(X, y)
        except KeyboardInterrupt:
            print("stopped")
    """)
    assert process.stdout.readline() == "under way\n"
    process.send_signal(signal.SIGINT)
    assert output_of(process) == "stopped"


@pytest.mark.parametrize("runner", [run_seated, lambda *arguments: run(*arguments, np.inf)])
def test_a_failure_stops_threads_that_would_never_end(runner):
    """The caller's own task is never stopped, so if it has one, that is the one that fails."""
    both, before = threading.Barrier(2), threading.active_count()
    caller, workers = threading.current_thread(), [None, None]

    def task(number):
        workers[number] = threading.current_thread()
        both.wait()
        if workers[number] is (caller if caller in workers else workers[1]):
            raise KeyboardInterrupt
        while True:
            interrupts.checkpoint()

    with threads(2), pytest.raises(KeyboardInterrupt):
        runner(task, [0, 1])
    assert threading.active_count() == before


def test_the_estimator_is_as_it_was_up_to_the_last_step(monkeypatch):
    X, y, _ = problem()
    model = SparseSIM().fit(X, y)
    before = dict(vars(model))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SparseSIM, "_describe", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X[:, :9], X[:, 0])
    assert vars(model).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(model).items())
