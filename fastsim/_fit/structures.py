"""The two structures of β, sparse and low-rank, and the solvers for each."""

from functools import partial
from typing import NamedTuple

from .._paper.atoms import entries, spectra
from .._paper.least_squares import matrix_starts, vector_starts
from .._paper.problem import FoldedProblem
from .._paper.records import Start
from .._paper.stein import stein_starts
from .inputs import FitConfig
from .matrices.low_rank import find_matrix
from .problem import Problem
from .search import Found, SearchOptions, find_vector


class Sparse:
    """A vector with few large entries."""

    limit_name = "tau"
    has_claims = True

    def starts(self, problem: FoldedProblem, config: FitConfig) -> list[Start]:
        if config.design is None:
            return vector_starts(problem, config.tuning)
        return stein_starts(problem, config.design, config.tuning, entries)

    def find(self, problem: Problem, options: SearchOptions) -> Found | None:
        return find_vector(problem, options)


class LowRank(NamedTuple):
    """A matrix with few large singular values."""

    symmetries: tuple[bool, ...]  # To try.
    rank: int | None = None  # If a user has given it.
    limit_name: str = "kappa"
    has_claims: bool = False

    def starts(self, problem: FoldedProblem, config: FitConfig) -> list[Start]:
        if config.design is None:
            return matrix_starts(problem, config.tuning, self.symmetries)
        return stein_starts(
            problem, config.design, config.tuning, partial(spectra, self.symmetries)
        )

    def find(self, problem: Problem, options: SearchOptions) -> Found | None:
        return find_matrix(self.symmetries, self.rank, problem, options)
