"""The record of one run, of any method."""

from typing import NamedTuple

from .types import Floats, Ints

N_SHOWN = 100  # Columns whose paths are kept. A plot could show no more.


class Trace(NamedTuple):
    """One run: the held-out loss at each checkpoint, and where it stopped."""

    method: str
    checkpoints: Floats | Ints
    losses: Floats
    stop: int
    settings: dict[str, object]
    symmetric: bool = False
    coefs: Floats | None = None  # Of some columns, at each checkpoint.
    columns: Ints | None = None
