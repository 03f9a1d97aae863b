"""Type aliases shared by the package."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = NDArray[np.floating]  # In either precision.
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Precision: TypeAlias = type[np.float32] | type[np.float64]
Numbers: TypeAlias = NDArray[np.floating | np.integer | np.bool_]  # As a block of X is stored.
Labels: TypeAlias = NDArray[Any]  # Numbers, text or objects.

Columns: TypeAlias = slice | Ints
ByColumn: TypeAlias = float | Floats  # One value for all columns, or one for each.
LinkFunction: TypeAlias = Callable[[Floats], Floats]

Scalar = TypeVar("Scalar", bound=np.generic)
Result = TypeVar("Result")


class Splitter(Protocol):
    """As scikit-learn's are."""

    def split(self, X: Any, y: Any, groups: Any) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


# What a user may pass. The first two are known by their attributes, in libraries with no types.
Samples: TypeAlias = Any  # X: whatever `as_data` takes.
DesignLike: TypeAlias = Any  # A `Design`, or a law from `scipy.stats`.
Auto: TypeAlias = Literal["auto"]
Stops: TypeAlias = int | Sequence[int] | NDArray[np.integer]
Splits: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]] | None
Seed: TypeAlias = int | np.random.RandomState | None
