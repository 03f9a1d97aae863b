"""Which economy a fit takes. All of them solve one model, and cost decides."""

import numpy as np

from ..._data.columns import max_cached
from ..._data.standardized import Standardized
from ..._support.ranking import nonzeros
from ..._support.types import Floats
from ...kernels.settings import CHEAP_GRAM, FIRST_SET_SIZE, MAX_SET_SIZE, NARROW, TAIL_FENCE
from ..problem import Problem
from .base import Solver
from .blocks import BlockSolver
from .gram import GramSolver
from .working_set import RowSolver, WorkingSetSolver, background_matters

_EXACT_SIDE = (
    1000  # A Gram matrix up to this side takes less time than the blocks' setup and passes.
)
# Operations for each entry of X, that take as long as a run by blocks. A run through a Gram matrix
# makes it once, and factorises it about ten times.
_BLOCKS_WORK, _N_FACTORS = 2000, 10
# Conjugate gradients are slow on near copies: an LD score beyond that of neighbours at 0.9. And
# blocks take each row's part in a column as small, so about ten rows must carry one.
_NEAR_COPIES, _MIN_CARRIERS = 10.0, 10.0
_MAX_GRAM_SIDE = 5000  # For those two. With its factors it takes 300 MB in float32.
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
    is_cheap = is_narrow(n, p) or (has_cheap_gram(n, p) and (p <= n or not problem.has_signs))
    if is_cheap or _has_large_groups(problem) or background_matters(problem, problem.marginal_z, 1):
        return dense_solver(problem)
    return WorkingSetSolver(problem, ranking)


def dense_solver(problem: Problem) -> Solver:
    """One that gives every column an effect."""
    n, p = problem.Z.shape
    # A background can be held to no sign, and has one variance for all groups.
    needs_sites = problem.has_signs or _has_large_groups(problem)
    in_columns = p <= max(n, FIRST_SET_SIZE) or needs_sites
    side, length = (p, n) if in_columns else (n, p)
    if side > _EXACT_SIDE and side + _N_FACTORS * side**2 / length > _BLOCKS_WORK:
        solver = BlockSolver(problem, _with_short_tails(problem))
        if side > _MAX_GRAM_SIDE or (needs_sites and p > n) or _suits_blocks(solver, in_columns):
            return solver
    if not in_columns:
        return RowSolver(problem, _with_short_tails(problem))
    if problem.cached is not None and problem.n_varying == p:
        return GramSolver(problem, problem.cached)
    return GramSolver(problem, problem.columns(nonzeros(problem.Z.scale)))


def _has_large_groups(problem: Problem) -> bool:
    """Whether a working set could not hold two of them, and as many again on trial."""
    return 4 * problem.largest_group > MAX_SET_SIZE


def _with_short_tails(problem: Problem) -> Standardized:
    """A column that few rows carry would take a wide prior from its small deviation."""
    return problem.Z.with_short_tails(TAIL_FENCE) if problem.column_sds is None else problem.Z


def _suits_blocks(solver: BlockSolver, is_tall: bool) -> bool:
    # With short tails, a flag has the square of the fence for each row that carries it.
    Z = solver.Z
    carriers = solver.total_var / np.count_nonzero(Z.scale) * Z.shape[0] / TAIL_FENCE**2
    return bool(carriers >= _MIN_CARRIERS) and not (is_tall and solver.ld_score > _NEAR_COPIES)
