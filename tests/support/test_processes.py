"""fastsim in the processes that people run: forked, threaded, interrupted, read-only."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fastsim import CustomScore, SparseSIM
from fastsim._support.extras import require
from fastsim._support.parallel import add_up, run, threads
from tests.helpers import assert_close, output_of, problem, python

FORKS_AND_THREADS = """
    import multiprocessing, os
    from concurrent.futures import ThreadPoolExecutor
    import numba, fastsim

    try:
        numba.set_num_threads(2)  # Starts the threading layer, as a user's own kernels would.
    except ValueError:
        raise SystemExit(print("unavailable"))
    X, y, _ = fastsim.studies.simulate_sparse(300, 4000, 3, random_state=0)

    def fit(_):
        return fastsim.SparseSIM().fit(X, y).coef_.tobytes()

    fits = [fit(0)]
    with ThreadPoolExecutor(3) as pool:
        fits += pool.map(fit, range(6))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        fits += pool.map(fit, range(2))
    print(len(fits), len(set(fits)), numba.get_num_threads())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork.")
@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_forks_and_threads_under_each_threading_layer(layer):
    out = output_of(python(FORKS_AND_THREADS, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="3"))
    if out == "unavailable":
        pytest.skip(f"This machine has no {layer}.")
    assert out == "9 1 2"


def test_blas_threads_are_restored_even_after_a_failure():
    X, y, _ = problem()
    before = threadpool_info()
    SparseSIM(n_threads=1).fit(X, y)
    with pytest.raises(ZeroDivisionError):
        SparseSIM(CustomScore(lambda _: 1 / 0)).fit(X, y)
    assert threadpool_info() == before


def test_blas_threads_are_restored_after_fits_that_overlap():
    X, y, _ = problem()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        assert len(list(pool.map(lambda _: SparseSIM().fit(X, y), range(16)))) == 16
        assert threadpool_info() == before


def test_a_users_limit_on_threads_holds():
    with threadpool_limits(1), threads():
        assert set(run(lambda _: threading.get_ident(), range(500), 1e9)) == {threading.get_ident()}


def test_a_progress_bar_needs_no_stderr(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert SparseSIM(verbose=True).fit(*problem()[:2]).coef_.any()


def test_the_kernels_give_the_same_fits_with_the_compiler_off(tmp_path):
    code = """
        import sys, numpy as np, fastsim
        X, y, _ = fastsim.studies.simulate_sparse(60, 40, 2, random_state=0)
        modes = {}, {"refine": False}, {"design": fastsim.StudentT(5), "refine": False}
        np.save(sys.argv[1], [fastsim.SparseSIM(**mode).fit(X, y).coef_ for mode in modes])
    """
    for flag in "01":
        output_of(python(code, tmp_path / flag, NUMBA_DISABLE_JIT=flag))
    assert_close(np.load(tmp_path / "1.npy"), np.load(tmp_path / "0.npy"), 1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork.")
def test_a_fork_while_another_thread_compiles():
    code = """
        import os, signal, threading, time
        import fastsim, numba
        from numba.core.compiler_lock import global_compiler_lock

        def compile_slowly():
            with global_compiler_lock:
                begun.set()
                time.sleep(0.5)

        begun = threading.Event()
        threading.Thread(target=compile_slowly).start()
        begun.wait()
        if not os.fork():
            signal.alarm(60)
            os._exit(numba.njit(lambda: 7)())
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert output_of(python(code)) == "7"


def test_a_fit_needs_no_writable_cache_and_no_extra():
    code = """
        import sys, tempfile

        def refuse(*_, **__):  # File modes would not stop root.
            raise PermissionError

        tempfile.TemporaryFile = refuse  # How Numba tries each directory.
        import numpy as np, fastsim
        X = np.random.default_rng(0).standard_normal((100, 30))
        print(fastsim.SparseSIM(fastsim.Gaussian(), refine=False).fit(X, X[:, 4]).coef_.argmax())
        print(fastsim.kernels._jit.cache_folder(fastsim.kernels.box.box_losses))
        print({"matplotlib", "dask", "skimage"} & set(sys.modules))
    """
    assert output_of(python(code)).split() == ["4", "None", "set()"]


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"\[dask\]"):
        require("dask.array", "dask")


@pytest.mark.parametrize(("verbose", "shown"), [(True, True), (False, False), ("auto", False)])
def test_the_progress_bar_is_quiet_off_a_terminal_unless_asked_for(capsys, verbose, shown):
    SparseSIM(verbose=verbose).fit(*problem()[:2])
    assert ("100%" in capsys.readouterr().err) == shown


@pytest.mark.skipif(sys.platform != "linux", reason="Needs CPU affinity.")
@pytest.mark.parametrize("binding", ["TRUE", "false"])
def test_helpers_leave_a_cpu_that_openmp_pinned_but_not_one_that_a_user_did(monkeypatch, binding):
    monkeypatch.setenv("OMP_PROC_BIND", binding)
    cpus, both = os.sched_getaffinity(0), threading.Barrier(2)

    def own_cpus(_):
        both.wait(timeout=60)
        return os.sched_getaffinity(0)

    os.sched_setaffinity(0, pinned := {min(cpus)})
    try:
        with threads(2):
            used = set.union(*run(own_cpus, range(2), 1e9))
        assert os.sched_getaffinity(0) == pinned
    finally:
        os.sched_setaffinity(0, cpus)
    assert used == (cpus if binding == "TRUE" else pinned)


BOUND_BY_OPENMP = """
    import os
    cpus = os.sched_getaffinity(0)
    import sklearn.cluster  # Its OpenMP pins this thread as it loads.
    from fastsim._support.parallel import seats, threads

    with threads(len(cpus)):
        print(len(os.sched_getaffinity(0)), {*sum((seat.cpus for seat in seats(999)), [])} == cpus)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux pins threads.")
@pytest.mark.parametrize("setting", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}])
def test_a_job_keeps_its_cpus_though_openmp_was_loaded_first(setting):
    assert output_of(python(BOUND_BY_OPENMP, **setting)) == "1 True"


def test_one_pool_serves_a_whole_fit_and_ends_with_it():
    meeting, before = threading.Barrier(3), threading.active_count()

    def meet(_):
        meeting.wait(60)
        return threading.current_thread()

    with threads(3):
        first, second = (set(run(meet, range(3), np.inf)) for _ in range(2))
    assert first == second
    assert threading.active_count() == before


def test_threads_keep_the_order_and_pass_on_errors():
    terms = np.random.default_rng(0).standard_cauchy((200, 4))
    with threads(4):
        assert run(lambda k: k, range(200), 1e9) == list(range(200))
        assert (add_up(np.copy, terms, 1e9) == sum(terms)).all()
        with pytest.raises(ZeroDivisionError):
            add_up(lambda k: 1 / k, range(-50, 50), 1e9)
