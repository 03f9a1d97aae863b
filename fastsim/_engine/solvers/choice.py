"""Which solver a working set gets."""

from ..._data.standardized import Standardized
from ..._support.types import Ints
from .base import RidgeSolver
from .columns import CachedColumns, Columns, select_columns
from .dual import DualSolver
from .primal import PrimalSolver


def solver_for(Z: Standardized, features: Ints, earlier: Columns | None = None) -> RidgeSolver:
    """In the columns, unless they outnumber the rows by more than any but a large group does."""
    columns = select_columns(Z, features, earlier)
    if len(features) > 2 * Z.shape[0] and isinstance(columns, CachedColumns):
        return DualSolver(columns)
    return PrimalSolver(columns)
