"""Limits on memory and CPUs, and memory that must not grow."""

import sys

import numpy as np
import pytest
from sklearn.model_selection import KFold, LeaveOneOut

from benchmarks.suite.common import allocated_bytes, shaped
from fastsim import Gaussian, SparseSIM, hadamard_descent
from fastsim._data import as_data, gram
from fastsim._support import limits, parallel
from fastsim._support.parallel import seats, threads
from tests.helpers import assert_close

GB = 2**30
SECOND_VERSION = {
    "self/cgroup": "0::/slurm/job_1/task_0",
    "fs/slurm/memory.max": "max",
    "fs/slurm/job_1/memory.max": 3 * GB,
    "fs/slurm/job_1/task_0/memory.max": "max",
    "fs/slurm/job_1/task_0/cpu.max": "max 100000",
    "fs/cpu.max": "250000 100000",
}
FIRST_VERSION = {
    "self/cgroup": "5:pids:/a\n4:memory:/slurm/job_1/step_0\n2:cpu,cpuacct:/docker/a:b",
    "fs/memory/memory.limit_in_bytes": 2**63 - 4096,
    "fs/memory/slurm/job_1/memory.limit_in_bytes": 3 * GB,
    "fs/cpu/docker/cpu.cfs_quota_us": -1,
    "fs/cpu/docker/cpu.cfs_period_us": 100000,
    "fs/cpu/cpu.cfs_quota_us": 250000,
    "fs/cpu/cpu.cfs_period_us": 100000,
}


@pytest.mark.parametrize("files", [SECOND_VERSION, FIRST_VERSION])
def test_the_least_limit_of_nested_control_groups_holds(files, tmp_path, monkeypatch):
    for name, content in (files | {"self/status": "Name: x\nRssAnon:\t 1048576 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path / "fs")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path / "self")
    assert limits.free_memory() == 2 * GB
    assert limits.cpu_quota.__wrapped__() == 3


def test_the_default_threads_keep_to_a_quota(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_quota", lambda: 1)
    with threads():
        assert len(seats(9)) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="Needs Linux's account of memory.")
@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_a_ulimit_counts_less_what_is_in_use(kind, field):
    resource = limits.resource
    before = resource.getrlimit(kind := getattr(resource, kind))
    resource.setrlimit(kind, (limits._used(field) + GB // 2, before[1]))
    try:
        with pytest.raises(ValueError, match=r"1.6 GB of memory, and this process has 0.5 GB"):
            limits.check_memory(2e8, "It", "")
    finally:
        resource.setrlimit(kind, before)


def test_a_splitters_folds_are_refused_before_any_is_made(monkeypatch):
    X, y, _ = shaped(30_000, 2, 1)
    monkeypatch.setattr(LeaveOneOut, "split", None)
    monkeypatch.setattr(limits, "free_memory", lambda: 4e9)
    with pytest.raises(MemoryError, match="Use fewer folds"):
        SparseSIM(cv=LeaveOneOut()).fit(X, y)


def fit(shape, **options):
    X, y, _ = shaped(*shape, shape[1])
    return lambda: SparseSIM(**options).fit(X, y)


@pytest.mark.parametrize(
    "call",
    [
        fit((10_000, 3), cv=KFold(60)),
        fit((10_000, 3), design=Gaussian(), refine=False, cv=60),
        fit((900, 1500)),
        fit((300, 400), refine=False),
        fit((600, 300), refine=False),
        fit((100, 1000), design=Gaussian(), refine=False, n_steps=range(1, 500), threshold=0),
        lambda: hadamard_descent(np.ones(3000), range(1, 900), init_scale=0.1, step_size=0.01),
    ],
)
@pytest.mark.filterwarnings("ignore::fastsim.NoSignalWarning", "ignore::fastsim.DataWarning")
def test_what_would_not_fit_at_its_peak_is_refused(call, monkeypatch):
    call()
    peak = allocated_bytes(call)
    monkeypatch.setattr(limits, "_SURELY_FITS", 0)
    monkeypatch.setattr(limits, "free_memory", lambda: 0.9 * peak)
    with pytest.raises(ValueError, match="GB of memory"):
        call()
    monkeypatch.setattr(limits, "free_memory", lambda: 2.5 * peak)
    call()


@pytest.mark.parametrize("size", [5, 1100])
def test_a_gram_matrix_is_the_same_on_any_threads(size):
    B = np.random.default_rng(0).standard_normal((size, 2500))
    found = []
    for count in 1, 5:
        with threads(count):
            found.append(gram.gram_of(lambda span: B[:, span], *B.shape))
    assert_close(found[0], B @ B.T)
    assert np.array_equal(*found)


@pytest.mark.parametrize("p", [700, 1100])
def test_sixteen_threads_do_not_each_hold_a_gram_matrix(p):
    data, ones = as_data(np.ones((12_800, p), np.float32), 2), np.ones(12_800)

    def peak(count):
        with threads(count):
            return allocated_bytes(
                lambda: data.column_gram(None, ones[:p], ones[:p], ones, np.float32)
            )

    peak(1)
    assert peak(16) < peak(1) + 64e6


def test_a_name_that_is_cut_within_a_letter_does_not_hide_the_status(tmp_path, monkeypatch):
    (tmp_path / "status").write_bytes("Name:\tжук".encode()[:-1] + b"\nRssAnon:\t3 kB\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    assert limits._used("RssAnon") == 3072
