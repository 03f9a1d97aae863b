"""The choice of a solver. All of them solve the same model, so cost decides."""

import numpy as np

from ..._claims.signal.diffuse import ld_score
from ..._data.columns import max_cached
from ..._support.ranking import nonzeros
from ..._support.types import Floats
from ...kernels.settings import CHEAP_GRAM, FIRST_SET_SIZE, MAX_SET_SIZE, NARROW, STRONG_R2
from ..problem import Problem
from .base import Solver
from .blocks import BlockSolver
from .gram import GramSolver
from .working_set import SURE_Z, RowSolver, WorkingSetSolver, background_matters

# A Gram matrix up to this side takes less time than the blocks' setup and passes.
_EXACT_SIDE = 1000
# Operations for each entry of X, that take as long as a run by blocks. A run through a Gram matrix
# makes it once, and factorises it about ten times.
_BLOCKS_WORK, _N_FACTORS = 2000, 10
_NEAR_COPIES = (
    10.0  # Beyond this LD score, that of neighbours at 0.9, conjugate gradients are slow.
)
_MAX_HIDDEN_WORK = 5e9  # Operations in a Gram matrix, whose run takes half a second.
_MAX_GRAM_SIDE = 5000  # For tables that do not suit blocks. With its factors it takes 300 MB.
_ROWS_PER_COLUMN = 4  # Of a narrow table. Its Gram matrix then costs about as much as screening.


def is_narrow(n: int, p: int) -> bool:
    """Whether a solve on all columns costs no more than a search for the active ones would."""
    return p <= FIRST_SET_SIZE or (p <= NARROW and _ROWS_PER_COLUMN * p <= n)


def caches_all(n: int, p: int) -> bool:
    """Whether all columns are gathered at the outset."""
    return (is_narrow(n, p) or has_cheap_gram(n, p)) and p <= max_cached((n, p))


def has_cheap_gram(n: int, p: int) -> bool:
    return n * p * min(n, p) < CHEAP_GRAM


def choose_solver(problem: Problem, ranking: Floats | None) -> Solver:
    """A working set, unless all columns are cheap or the first pass shows that they matter."""
    n, p = problem.Z.shape
    if is_narrow(n, p) or has_cheap_gram(n, p) or _has_large_groups(problem):
        return dense_solver(problem)
    z = problem.marginal_z
    if np.count_nonzero(np.abs(z) > SURE_Z) > MAX_SET_SIZE and not _is_dear(min(n, p), max(n, p)):
        return dense_solver(problem)  # No working set could hold them.
    if not background_matters(problem, z, 1):
        return dense_solver(problem) if _may_hide(problem) else WorkingSetSolver(problem, ranking)
    # A strong column inflates the z of all correlated with it. So a working set takes those first,
    # and no others, or it would fit part of a diffuse signal. In a sparse X few are correlated.
    n_strong = int(np.sum(z * z > max(STRONG_R2 * problem.n_effective, SURE_Z**2)))
    if n_strong and not problem.is_sparse:
        return WorkingSetSolver(problem, ranking, min(n_strong, FIRST_SET_SIZE))
    return dense_solver(problem)


def _is_dear(side: int, length: int) -> bool:
    """Whether a run through a Gram matrix of that side would take longer than one by blocks."""
    return side > _EXACT_SIDE and side + _N_FACTORS * side**2 / length > _BLOCKS_WORK


def dense_solver(problem: Problem) -> Solver:
    """A solver that gives every column an effect."""
    n, p = problem.Z.shape
    # A background can be held to no sign, and has one variance for all groups.
    needs_sites = problem.has_signs or _has_large_groups(problem)
    in_columns = p <= max(n, FIRST_SET_SIZE) or needs_sites
    side, length = (p, n) if in_columns else (n, p)
    is_wide = in_columns and p > max(n, FIRST_SET_SIZE)
    # There, signs gain twice as much from the blocks' sites, which have means.
    if _is_dear(side, length) or (is_wide and problem.has_signs):
        solver = BlockSolver(problem)
        if _suits_blocks(solver, side, in_columns):
            return solver
    return _exact_solver(problem, in_columns)


def _exact_solver(problem: Problem, in_columns: bool) -> Solver:
    if not in_columns:
        return RowSolver(problem)
    if problem.cached is not None and problem.n_varying == problem.Z.shape[1]:
        return GramSolver(problem, problem.cached)
    return GramSolver(problem, problem.columns(nonzeros(problem.Z.scale)))


def _may_hide(problem: Problem) -> bool:
    """Whether no column stands out among near copies, as in spectra, though a contrast might."""
    n, p = problem.Z.shape
    if n * p * min(n, p) > _MAX_HIDDEN_WORK or np.abs(problem.marginal_z).max() > SURE_Z:
        return False
    return ld_score(problem.look.table) > _NEAR_COPIES


def _has_large_groups(problem: Problem) -> bool:
    """Whether a working set could not hold two of them, and as many again on trial."""
    return 4 * problem.largest_group > MAX_SET_SIZE


def _suits_blocks(solver: BlockSolver, side: int, in_columns: bool) -> bool:
    """False for near copies that a Gram matrix could separate, or signs on rare columns."""
    has_near_copies = in_columns and solver.ld_score > _NEAR_COPIES
    loses_signs = solver.problem.has_signs and solver.is_rare.any()
    return side > _MAX_GRAM_SIDE or not (has_near_copies or loses_signs)
