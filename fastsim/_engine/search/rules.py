"""When each strategy of the search runs. A rule gives its reason, or None.

They are pure functions of a few numbers, and tests/engine/test_rules.py has a table for each.
"""

from typing import NamedTuple

from ..records import Route
from ..solvers.columns import FIRST_SET_SIZE, max_cached

FEW_COLUMNS = 24  # So few are solved for at once, however few the rows.
_ROWS_PER_COLUMN = 4  # With so many, least squares on all columns is already a fair start.
_EXACT_SIDE = 1000  # A Gram matrix up to this side is cheap, and predicts better than blocks do.
# Operations for each entry of X, that take as long as a run by blocks. A run through a Gram matrix
# makes it once, and factorises it about ten times.
_BLOCKS_WORK = 2000
_N_FACTORS = 10
# Operations in a Gram matrix that takes about a millisecond, 25 ms and a quarter of a second.
_TRIFLING_WORK = 2e7
_SMALL_WORK = 1e9
_MODEST_WORK = 1e10
# Of `Facts.excess_marginal_r2`. Neighbours at 0.9 give about 9. Both are tuned.
_CORRELATED = 4.0
STRONGLY_CORRELATED = 15.0
_DIFFUSE = 0.05  # Of `Facts.weak_r2`. With more, blocks predicted better than a working set.
# Of `Facts.excess_marginal_r2`, which grows with both linkage and signal, as the blocks' passes do.
_MAX_REPEATS = 6.0  # With more, a working set is worth trying first. Tuned.
_SLIGHTLY_WIDE = 1.5  # With so many columns for each row, a solve costs the same either way.


class WorkingSetFacts(NamedTuple):
    loss: float
    leaves_diffuse_signal: bool  # Whether the other columns' z are spread too widely for noise.
    # Whether it gains over twice what naming its columns costs, or one column has half its gain.
    is_evident: bool = False


class Facts(NamedTuple):
    """What the search knows so far."""

    n: int
    p: int
    has_signs: bool = False
    dense_route: Route = "columns"  # Of a run on all columns.
    median_chi2: float = 0.0  # Of the columns, each alone. It is taken only where a rule reads it.
    # Σ corr(xⱼ, y)², less all that chance would give. Independent columns add up to the R² of the
    # truth, so more than that is columns repeating each other.
    excess_marginal_r2: float = 0.0
    weak_r2: float = 0.0  # What ridge regression would gain from the columns that are not sure.
    working_set: WorkingSetFacts | None = None  # Once one has run.
    n_found_in_rows: int = 0  # The probable columns of a run in the rows that outclassed ridge.


def is_small(n: int, p: int) -> bool:
    """Whether a solve on all columns costs no more than a search for the active ones would."""
    is_tall = p * _ROWS_PER_COLUMN <= n
    is_narrow = p <= max(FEW_COLUMNS, min(n, FIRST_SET_SIZE))
    return is_narrow or (is_tall and n * p * p < _SMALL_WORK)


def has_cheap_gram(n: int, p: int) -> bool:
    """Whether all columns can be held at once, with the Gram matrix of the shorter side."""
    return caches_all(n, p) or n * p * min(n, p) < _TRIFLING_WORK


def caches_all(n: int, p: int) -> bool:
    """Whether all columns are gathered at the outset."""
    return is_small(n, p) and p <= max_cached((n, p))


def dense_route(n: int, p: int, n_distinct: int) -> Route:
    """The cheapest way to take all columns. Copies of a row count in n, but not as distinct."""
    side, length = sorted((n_distinct, p))
    if side > _EXACT_SIDE and side + _N_FACTORS * side**2 / length > _BLOCKS_WORK:
        return "blocks"
    is_wide = p > n and (p > _SLIGHTLY_WIDE * n or n * p * p > _SMALL_WORK)
    return "rows" if is_wide or p > max(n_distinct, _BLOCKS_WORK) else "columns"


def all_columns(facts: Facts) -> str | None:
    if is_small(facts.n, facts.p):
        return "the table is small"
    if facts.p <= facts.n and facts.median_chi2 > 1:
        return "half the columns have |z| over one, where chance gives a third"
    repeats = max(facts.excess_marginal_r2, 1)  # Linked columns each show the same effect.
    is_diffuse = facts.weak_r2 > _DIFFUSE * repeats and repeats <= _MAX_REPEATS
    if facts.dense_route == "blocks" and is_diffuse:
        return "much of the signal lies in weak columns"
    return None


def working_set(facts: Facts) -> str | None:
    return None if all_columns(facts) else "it is cheap, and sheds idle columns at once"


def _doubt(facts: Facts) -> str | None:
    """Correlated columns can hide what a working set has left, so the cheaper the more suspect."""
    if facts.working_set is None:
        return None
    work = facts.n * facts.p * min(facts.n, facts.p)
    is_correlated = facts.excess_marginal_r2 > _CORRELATED * (1 - facts.working_set.loss)
    if work < _TRIFLING_WORK:
        return "it costs next to nothing"
    may_hide = (
        is_correlated and work < _MODEST_WORK
    ) or facts.excess_marginal_r2 > STRONGLY_CORRELATED
    if may_hide and not facts.working_set.is_evident:
        return "the columns repeat each other"
    if facts.working_set.leaves_diffuse_signal:
        return "the working set leaves a diffuse signal"
    return None


def _lacks_sites_for_signs(facts: Facts) -> bool:
    """Only a column with a site of its own can be held to a sign, and a wide X has too many."""
    return facts.has_signs and facts.p > facts.n and facts.dense_route != "blocks"


def ridge_challenge(facts: Facts) -> str | None:
    return None if _lacks_sites_for_signs(facts) else _doubt(facts)


def second_working_set(facts: Facts) -> str | None:
    if 0 < facts.n_found_in_rows * _ROWS_PER_COLUMN <= facts.n:
        return "the run in the rows brought out a few columns"
    return None
