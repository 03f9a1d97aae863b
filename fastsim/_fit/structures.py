"""The two meanings of a simple β, and the solvers that each of them takes."""

from functools import partial
from typing import NamedTuple

from .._refine.outcome import Outcome, Request, find_matrix, find_vector
from .._refine.sample import Sample
from .._start.atoms import entries, spectra
from .._start.least_squares import matrix_starts, vector_starts
from .._start.problem import Problem
from .._start.records import Start
from .._start.stein import stein_starts
from .plan import Plan


class Sparse:
    """A vector with few large entries."""

    limit_name = "tau"

    def starts(self, problem: Problem, plan: Plan) -> list[Start]:
        if plan.design is None:
            return vector_starts(problem, plan.tuning)
        return stein_starts(problem, plan.design, plan.tuning, entries)

    def find(self, sample: Sample, request: Request) -> Outcome:
        return find_vector(sample, request)


class LowRank(NamedTuple):
    """A matrix with few large singular values."""

    symmetries: tuple[bool, ...]  # To try.
    limit_name: str = "kappa"

    def starts(self, problem: Problem, plan: Plan) -> list[Start]:
        if plan.design is None:
            return matrix_starts(problem, plan.tuning, self.symmetries)
        return stein_starts(problem, plan.design, plan.tuning, partial(spectra, self.symmetries))

    def find(self, sample: Sample, request: Request) -> Outcome:
        return find_matrix(self.symmetries, sample, request)
