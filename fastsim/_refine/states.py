"""What the iteration leaves behind: a state for each solve, and a record of the run."""

import math
from typing import NamedTuple

import numpy as np

from .._data.standardized import Standardized
from .._start.folds import Folds
from .._support.types import Array
from ..kernels.records import LEAST_REST, Regression, Review, Solution
from ..kernels.rows import hold_out
from .effects import Listing
from .hints import Hints
from .prior import Beliefs
from .routes import Route, Variances
from .rules import RULES
from .sample import Sample

_DECISIVE = 10.0  # A deviance: odds of about 150 to one.
_WORST_CHARGE = 3.0  # See `State.charged_deviance`.
MOST_CHARGE = 0.4  # For each row. On very few rows a full charge would rule out any working set.
_TRACE = 0.25  # The deviance that setting negative effects to zero may cost.
_SHUT, _MOST_SHUT_OUTS = 0.03, 10  # The factor on a variance each time, at most; and how often.
_NO_FOLDS = np.zeros(0)


class Step(NamedTuple):
    """All that one solve needs."""

    route: Route
    listing: Listing
    regression: Regression

    def solve(self) -> Solution:
        return self.route.solve(self.regression, self.listing.variances)

    def solve_within(self, hints: Hints | None) -> tuple["Step", Solution]:
        """Shut out the columns that go negative and may not, until only traces of them are left."""
        step, solution = self, self.solve()
        for _ in range(0 if hints is None else _MOST_SHUT_OUTS):
            coefs, seen, unseen = solution.effects[:, :-1]
            wrong = hints is not None and hints.positive & (coefs < 0)
            if coefs[wrong] @ coefs[wrong] * len(solution.rest) < _TRACE * solution.noise:
                break
            factors = np.minimum(RULES.least_shrink * unseen / np.maximum(seen, LEAST_REST), _SHUT)
            listed = step.listing.variances.listed * np.where(wrong, factors, 1)
            step = step._replace(listing=step.listing._replace(variances=Variances(listed)))
            solution = step.solve()
        return step, solution

    def hold_out(self, sample: Sample, solution: Solution, freedom: float) -> tuple[Array, float]:
        """See `kernels.rows.hold_out`."""
        on_folds = _NO_FOLDS if sample.folds is None else self._errors_on(sample.folds)
        return hold_out(sample.rows, self.regression, solution, freedom, on_folds)

    def review(self, sample: Sample, solution: Solution, freedom: float) -> Review:
        held_out, blur = self.hold_out(sample, solution, freedom)
        return sample.review(held_out[0], held_out[1], blur)

    def _errors_on(self, folds: Folds) -> Array:
        """Each row's mean error over the splits that test it, or NaN."""
        regression, errors, tests = self.regression, 0.0, folds.test.sum(axis=0)
        for train, test in zip(folds.train, folds.test):
            counts = train / folds.weights
            own = regression._replace(weights=regression.weights * counts / counts.max())
            shift = own.weights @ own.response / own.weights.sum()  # The intercept stays as it is.
            errors += test * (self.route.residual(own, self.listing.variances) + shift)
        return errors / np.where(tests > 0, tests, np.nan)


class State(NamedTuple):
    """A fit, and how it predicts the rows that it has not seen.

    Its effects on the columns of ``table`` are the sums under ``dual``, plus ``coefs``.
    """

    table: Standardized
    numbers: Array
    coefs: Array
    dual: Array  # Or None.
    intercept: float
    index: Array  # Held out.
    rest: Array  # One less each row's leverage.
    blur: float
    loss: float
    price: float = 0.0  # Of naming its columns among all, in nats.

    @classmethod
    def of(cls, step: Step, solution: Solution, seen: Review, price: float) -> "State":
        (numbers, (listed, shared), _), coefs, dual = step.listing, solution.effects[0, :-1], None
        if shared:
            coefs = coefs * (1 - shared / listed)
            dual = shared / solution.noise * step.regression.weights * solution.residual
        fit = step.route.columns.table, numbers, coefs, dual, solution.effects[0, -1]
        return cls(*fit, seen.index, solution.rest, seen.blur, min(seen.losses), price)

    def deviance(self, sample: Sample) -> float:
        """The held-out loss on the scale of a likelihood, to compare within one run."""
        return sample.n_effective * math.log(self.loss) + RULES.price_share * self.price

    def charged_deviance(self, sample: Sample, most: float = math.inf) -> float:
        """The same at its worst, with a charge of at ``most`` so much for each row.

        Correlated columns that were chosen on all rows flatter the loss by more than their freedom
        shows: by up to three times their price.
        """
        rows = sample.n_effective
        return rows * math.log(self.loss) + min(_WORST_CHARGE * self.price, most * rows)

    def outclasses(self, sample: Sample, other: "State") -> bool:
        """Whether it predicts better beyond doubt."""
        return self.charged_deviance(sample) < other.deviance(sample) - _DECISIVE


class Findings(NamedTuple):
    """What one solve, and the pass after it, said of every column."""

    numbers: Array  # Of the columns that the tables list before their cells.
    scores: Array
    beliefs: Beliefs
    others: Array  # The score of every column, or None if all are listed.
    step: Step
    solution: Solution


class Run(NamedTuple):
    route: str
    states: list[State]
    stop: int  # The best of them.
    converged: bool
    errors: Array  # The best one's on held-out rows, under its line and under its spline.
    step: Step | None = None  # That gave the best.
    active: Array = None  # The probability of each column that it lists.
    squares: Array = None  # And their squared scores.
    excess: float = 0.0  # Of a working set's scores, at its last pass.
    evidence: float = 0.0  # The deviance by which a start at ridge regression beat the mean.
    findings: Findings | None = None
    spectra: Array = None  # Of a matrix, at each state.
    symmetric: bool = False
    still: bool = False  # Whether it ended early, as the next state would only repeat the last.

    @property
    def best(self) -> State:
        return self.states[self.stop]

    @property
    def probable(self) -> Array:
        """The numbers of the columns that the best state takes to be active."""
        return self.best.numbers[self.active > 0.5]

    def paths(self, columns: Array) -> Array:
        """Each state's effects on some columns, in X's units."""
        numbers, table = self.best.numbers, self.best.table
        if self.route in ("columns", "passes"):  # Every state lists them all.
            paths = np.array([state.coefs for state in self.states])
            return (paths * table.scale[numbers]).take(numbers.searchsorted(columns), axis=1)
        paths = np.zeros((len(self.states), len(columns)))
        for path, state in zip(paths, self.states):
            if len(state.numbers):
                places = state.numbers[:-1].searchsorted(columns)
                path += state.coefs[places] * (state.numbers[places] == columns)
        if self.best.dual is not None:
            paths += np.array([state.dual for state in self.states]) @ table.lines(columns).T
        return paths * table.scale[columns]
