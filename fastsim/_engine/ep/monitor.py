"""The bookkeeping of a run: its iterates, when it ends, and when it screens the other columns."""

import math
from collections.abc import Callable

from ...kernels.ep.progress import START, track_progress
from ...kernels.records import LinkFit, StoppingRule
from ..problem import Problem
from ..records import ALL_COLUMNS, HeldOutErrors, Iterate, Iteration, Route, Run
from ..solvers.base import CHEAP_WORK

GiveUp = Callable[[list[Iterate]], bool]
"""Whether a run may end with these iterates, though its loss still falls."""

MAX_ITERATIONS = 80  # Most fits take under 15, and exact recovery near its limit about 40.
_PATIENCE = 2  # Iterations with no gain. A column that joins needs one more to show its worth.
_PASS_WORK = 25  # Operations of a solve that take as long as a pass does over one entry.


def stopping_rule(problem: Problem, route: Route) -> StoppingRule:
    has_all_columns = route in ALL_COLUMNS
    return StoppingRule(
        n_rows=problem.n_effective,
        min_gain=problem.likelihood.settings.min_gain,
        patience=_PATIENCE if has_all_columns else _PATIENCE + 1,
        max_iterations=MAX_ITERATIONS,
        has_all_columns=has_all_columns,
    )


class Monitor:
    """Only the route of the working set screens now and then. The others see all columns."""

    def __init__(
        self, problem: Problem, route: Route, give_up: GiveUp | None, screen_first: bool
    ) -> None:
        n, p = problem.Z.shape
        self._route = route
        self._rule = stopping_rule(problem, route)
        self._give_up = give_up
        self._progress = START
        self._iterates: list[Iterate] = []
        self._full_iteration: Iteration | None = None
        self._screens = route == "working set"
        self._screened = not self._screens  # Since the last gain.
        self._pass_work = _PASS_WORK * n * p
        self._solve_work = math.inf if screen_first else 0.0  # Since the last pass.

    @property
    def has_ended(self) -> bool:
        return self._progress.ended

    def record(self, iteration: Iteration, iterate: Iterate, link: LinkFit) -> None:
        self._iterates.append(iterate)
        progress = track_progress(
            self._progress, self._rule, iterate.loss, iterate.selection_penalty, self._screened
        )
        if self._give_up and not progress.converged and self._give_up(self._iterates):
            progress = progress._replace(converged=True, ended=True)
        self._progress = progress
        if progress.best == len(self._iterates) - 1:
            self._best_iteration = iteration
            self._best_errors = HeldOutErrors.of(link)
        if self._screens and not progress.n_stalls:
            self._screened = False
        self._solve_work += iteration.state.solver.work + CHEAP_WORK / 2

    def is_screening_due(self) -> bool:
        """Once the solves have cost as much as a pass, or have stalled; and once at the least."""
        if not self._screens:
            return False
        if self.has_ended:
            return self._full_iteration is None
        stalled = self._progress.n_stalls > 0 and not self._screened
        return stalled or self._solve_work > self._pass_work

    def record_screening(self, iteration: Iteration) -> None:
        self._full_iteration = iteration
        self._screened = True
        self._solve_work = 0.0

    def run(self) -> Run:
        return Run(
            route=self._route,
            iterates=self._iterates,
            stop=self._progress.best,
            converged=self._progress.converged,
            errors=self._best_errors,
            best_iteration=self._best_iteration,
            full_iteration=self._full_iteration or self._best_iteration,
            stationary=self._progress.stationary,
        )
