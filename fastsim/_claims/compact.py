"""A compact form of a model's inference statistics, for when very many models are kept."""

import numpy as np

from .._support.types import Floats, Ints
from .intervals import rank_columns
from .stats import ColumnStats, Members, Ranked, Stored

_MAX_ROWS = 1024  # The coverage of prediction intervals is then within about 1%.
# `select` stays exact at any rate up to about a half.
_MIN_INCLUSION, _MAX_Q = 0.01, 0.5


def sample_rows(n: int, most: int) -> Ints | slice:
    """At most ``most`` rows, at random: even steps could follow a pattern in the rows' order."""
    if n <= most:
        return slice(None)
    return np.random.default_rng(0).choice(n, most, False, shuffle=False)


def compact(stored: Stored) -> Stored:
    """Drop the per-column statistics, except for the few columns that could be selected."""
    kept = {name: part for name, part in stored.items() if name != "columns"}
    for name in "rows", "outcomes":
        if (rows := stored.get(name)) is not None:
            kept[name] = rows[:, sample_rows(rows.shape[1], _MAX_ROWS)]
    if (columns := stored.get("columns")) is not None:
        ranked = rank_columns(ColumnStats(*columns))
        is_notable = (ranked.inclusion > _MIN_INCLUSION) | (ranked.q_values < _MAX_Q)
        kept["ranked"] = np.array(ranked)[:, is_notable]
    return kept


def spread_out(name: str, part: Floats, p: int, columns: Ints) -> Floats:
    """Expand statistics of some columns to all p. The others count as constant columns."""
    if name == "columns":
        whole = np.array(ColumnStats.of_nothing(np.zeros(p)))
        whole[:, columns] = part
        return whole
    if name not in ("members", "ranked"):
        return part
    row = (Members if name == "members" else Ranked)._fields.index("features")
    part = part.copy()
    part[row] = columns[part[row].astype(np.intp)]
    return part
