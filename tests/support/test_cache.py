"""The cache of compiled kernels, under edits, failures and races."""

import shutil
import sys
from pathlib import Path

import pytest

import fastsim
from fastsim.kernels import _digest
from tests.helpers import output_of, python

CALL = """
    import sys
    sys.path[0], sys.dont_write_bytecode = sys.argv[1], True
    import numpy as np
    from small.kernels.a import a
    print(a(np.arange(3, dtype=sys.argv[2])), sum(a.stats.cache_hits.values()))
"""
FULL_DISK = """
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
"""


def write_package(root, value=1):
    """Two kernels, one of which calls the other, compiled as ours are."""
    for name in (
        "kernels/_jit.py",
        "kernels/_cache.py",
        "kernels/_digest.py",
        "_version.py",
        "_support/crew.py",
        "_support/interrupts.py",
        "_support/progress.py",
    ):
        (root / "small" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "small" / name).with_name("__init__.py").touch()
        shutil.copy(Path(fastsim.__file__).parent / name, root / "small" / name)
    (root / "small" / "__init__.py").touch()
    header = "from ._jit import kernel\n"
    (root / "small/kernels/a.py").write_text(
        f"{header}from .b import b\na = kernel()(lambda x: int(x[2] * b()))"
    )
    (root / "small/kernels/b.py").write_text(f"{header}b = kernel(callee=True)(lambda: {value})")
    return root


def start(place, cache, dtype="f8", before=""):
    return python(
        before + CALL, place, dtype, NUMBA_CACHE_DIR=str(cache), XDG_CACHE_HOME=str(cache)
    )


@pytest.mark.parametrize("zipped", [False, True])
def test_it_misses_no_edit_to_a_callee(tmp_path, zipped):
    for value, want in (1, "2 0"), (3, "6 0"):
        place = write_package(tmp_path / "source", value)
        if zipped:
            place = shutil.make_archive(str(tmp_path / "small"), "zip", place)
        assert output_of(start(place, tmp_path / "cache")) == want


@pytest.mark.skipif(sys.platform == "win32", reason="Needs POSIX limits.")
def test_races_a_full_disk_and_damage_cost_only_a_compilation(tmp_path):
    place, cache = write_package(tmp_path / "source"), tmp_path / "cache"

    def both():
        return [output_of(each) for each in [start(place, cache, kind) for kind in ("f8", "i8")]]

    assert output_of(start(place, cache, before=FULL_DISK)) == "2 0"
    assert not [path for path in cache.rglob("*") if path.is_file()]
    assert both() == ["2 0", "2 0"]
    assert both() == ["2 1", "2 1"]
    first, second = sorted(cache.rglob("a.*.nbc"))
    second.write_bytes(content := first.read_bytes())  # Another signature's code.
    first.write_bytes(content[:-900] + bytes(900))
    assert both() == ["2 0", "2 0"]


READ_ONLY = """
    import errno, os, tempfile
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")
    tempfile.TemporaryFile, os.makedirs = refuse, refuse
"""
RENAMED = {
    "an import": """
    import numba.core.caching, numba.core.registry
    del numba.core.caching.CompileResultCacheImpl
""",
    "a method": """
    from numba.core.caching import Cache
    Cache._renamed = Cache._load_overload
    Cache.load_overload = lambda self, *given: (given[1].refresh(), self._renamed(*given))[1]
    del Cache._load_overload
""",
}


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path):
    place, cache = write_package(tmp_path), tmp_path / "cache"
    assert output_of(start(place, cache)) == "2 0"
    assert output_of(start(place, cache, before=READ_ONLY)) == "2 1"


@pytest.mark.parametrize("lost", RENAMED)
def test_without_numbas_private_names_its_plain_cache_serves(tmp_path, lost):
    place, cache = write_package(tmp_path), tmp_path / "cache"
    runs = [output_of(start(place, cache, before=RENAMED[lost])) for _ in range(2)]
    assert runs == ["2 0", "2 1"] and list(cache.rglob("*.nbi"))


def test_a_frozen_app_has_no_folder_of_sources(monkeypatch, tmp_path):
    monkeypatch.setattr(_digest.resources, "files", lambda _: tmp_path / "absent")
    assert _digest._of_kernels() == _digest.digest(fastsim.__version__.encode())


def test_an_empty_folder_that_is_named_is_an_empty_cache(tmp_path):
    place = write_package(tmp_path)
    assert output_of(start(place, "")) == "2 0"
    assert output_of(start(place, tmp_path / "new")) == "2 0"
