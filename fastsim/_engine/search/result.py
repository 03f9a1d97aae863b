"""What a search is told, and what it finds."""

from collections.abc import Callable
from typing import NamedTuple

from ..._support.types import Floats
from ..problem import Problem
from ..records import MAX_PENALTY, Run
from .averaging import Average

Reasons = dict[str, str]
"""Why each strategy ran, by its name, in the order in which they did."""


class SearchOptions(NamedTuple):
    ranking: Floats | None  # Of the columns at first, or None for their covariances with y.
    simple: bool  # Whether the result must be sparse, or of low rank.
    even: bool  # Whether the link is known to have no trend.
    described: bool  # Whether a user has described a start, which is then refined in any case.


class SearchResult(NamedTuple):
    runs: list[Run]  # All that were in the running.
    leader: Run
    has_signal: bool
    average: Callable[[], Average]
    reasons: Reasons
    second_order: bool = False  # Whether a start from the second moment won.

    def deviance(self, problem: Problem) -> float:
        return self.leader.best.penalized_deviance(problem, MAX_PENALTY)

    def having_tried(self, name: str, reason: str) -> "SearchResult":
        return self._replace(reasons=self.reasons | {name: reason})


def better(
    problem: Problem, first: SearchResult, other: SearchResult | None, margin: float = 0.0
) -> SearchResult:
    """The ``other`` must have a signal, and beat by the margin a ``first`` that has one."""
    if other is None:
        return first
    wins = not first.has_signal or other.deviance(problem) < first.deviance(problem) - margin
    winner = other if wins and other.has_signal else first
    return winner._replace(runs=first.runs + other.runs, reasons=first.reasons | other.reasons)
