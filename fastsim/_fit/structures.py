"""The two meanings of a simple β, and the solvers that each of them takes."""

from functools import partial
from typing import NamedTuple

from .._refine.sample import is_held
from .._start.atoms import entries, spectra
from .._start.least_squares import matrix_starts, vector_starts
from .._start.problem import Problem
from .._start.records import Start
from .._start.stein import stein_starts
from .plan import Case, Draft, Plan
from .with_folds import draft_with_folds
from .without_folds import draft_without_folds


class Sparse:
    """A vector with few large entries."""

    def holds_all(self, shape: tuple[int, int], plan: Plan) -> bool:
        return bool(plan.refine) and is_held(shape)

    def starts(self, problem: Problem, plan: Plan) -> tuple[list[Start], Start | None]:
        if plan.design is None:
            return vector_starts(problem, plan.tuning), None
        return stein_starts(problem, plan.design, plan.tuning, entries), None

    def draft(self, case: Case, plan: Plan) -> Draft:
        return (draft_without_folds if plan.refine else draft_with_folds)(case, plan)


class LowRank(NamedTuple):
    """A matrix with few large singular values."""

    symmetries: tuple[bool, ...]  # To try.

    def holds_all(self, shape: tuple[int, int], plan: Plan) -> bool:
        return False

    def starts(self, problem: Problem, plan: Plan) -> tuple[list[Start], Start | None]:
        if plan.design is None:
            return matrix_starts(problem, plan.tuning, self.symmetries)
        split = partial(spectra, self.symmetries)
        return stein_starts(problem, plan.design, plan.tuning, split), None

    def draft(self, case: Case, plan: Plan) -> Draft:
        return draft_with_folds(case, plan)
