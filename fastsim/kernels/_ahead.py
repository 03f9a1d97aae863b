"""A second process that shares the work of the first default fit.

Numba compiles under one lock, so threads cannot help. While the fit compiles its early kernels,
the other process compiles the late ones into the cache. If it fails, the fit compiles them itself.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from itertools import count
from pathlib import Path

import numba
from numba import types

from .._support.parallel import n_threads
from .._support.types import Floats
from ._jit import awaits_compiling
from .ep.cavity import cavities
from .ep.leave_one_out import leave_one_out
from .inference.bends import weighted_bends
from .inference.forward import NormalEquations, select_forward
from .inference.sandwich import add_row_sums
from .inference.single_effects import Scores, SingleEffects, fit_single_effects, list_members
from .link.gaussian import fit_link, working_response
from .records import HeldOut, LinkFit, Observations, Posterior, Settings, Sites, WorkingResponse

# It takes this process's search path. It leaves the package's own module unrun, as most of that
# import is scikit-learn's, which no kernel needs.
_PROGRAM = """
import sys
sys.path[:] = sys.argv[1:]
from importlib.util import find_spec, module_from_spec
sys.modules["fastsim"] = module_from_spec(find_spec("fastsim"))
from fastsim.kernels._ahead import compile_all
compile_all()
"""

_fits = count()


def _record(kind: type, **fields: types.Type) -> types.Type:
    """Numba's type for a record, whose arrays have one dimension unless ``fields`` says more."""
    plain = {Floats: types.float64[::1], float: types.float64, bool: types.boolean}
    members = [
        fields.get(name) or plain.get(hint) or _record(hint)
        for name, hint in kind.__annotations__.items()
    ]
    return types.BaseTuple.from_types(members, kind)


@cache
def late_kernels() -> dict[object, tuple[types.Type, ...]]:
    """With their signatures. The link's come first, and then the rest from the fit's end back."""
    real, whole = types.float64, types.int64
    vector, matrix, places = real[::1], real[:, ::1], whole[::1]
    rows, settings, working, posterior = map(
        _record, (Observations, Settings, WorkingResponse, Posterior)
    )
    scores = _record(Scores, gram=matrix, positive=types.boolean[::1])
    effects = _record(SingleEffects, probabilities=matrix, means=matrix, elsewhere=matrix)
    equations = _record(NormalEquations, gram=matrix)
    return {
        fit_link: (rows, settings, _record(HeldOut)),
        working_response: (rows, settings, vector, _record(LinkFit), vector, working, real),
        fit_single_effects: (scores, effects, whole),
        list_members: (matrix, matrix, places, places),
        weighted_bends: (vector, vector, matrix, matrix),
        add_row_sums: (matrix, matrix, vector, vector, vector, vector, matrix),
        select_forward: (equations, vector, vector, real, places, whole, vector),
        leave_one_out: (rows, working, posterior, real, vector),
        cavities: (rows, working, posterior, _record(Sites), vector, real),
    }


def compile_all() -> None:
    """The whole life of the other process."""
    gc.disable()
    for kernel, signature in late_kernels().items():
        kernel.compile(signature)  # type: ignore[attr-defined]


def compiling_ahead() -> AbstractContextManager[None]:
    """Around a default fit. Only a process's first gets help, and only if it may use two cores."""
    if next(_fits) or n_threads() < 2 or not awaits_compiling(fit_single_effects):
        return nullcontext()
    # In a frozen or an embedding program, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return _other_process() if is_python else nullcontext()


@contextmanager
def _other_process() -> Iterator[None]:
    process = _start()
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()


def _start() -> "subprocess.Popen[bytes] | None":
    command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
    folder = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}  # type: ignore[attr-defined]
    quiet = subprocess.DEVNULL
    try:
        return subprocess.Popen(
            command, env=os.environ | folder, stdin=quiet, stdout=quiet, stderr=quiet
        )
    except OSError:
        return None
