"""The iteration: solve, learn the prior, hold out, and set the variances and weights anew."""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.iteration import settle, weigh_progress
from ..kernels.prior import count_freedom, read_scores
from ..kernels.records import LEAST_LOSS, Review, Solution
from .columns import most_held
from .effects import Listing, Scores, excess, match, most_listed, relist, survey, widen_kept
from .hints import Hints
from .prior import COMPONENTS, Beliefs, Prior
from .routes import CHEAP_WORK, Variances
from .rules import RULES
from .sample import Sample
from .states import Findings, Run, State, Step

Enough = Callable[[list[State]], bool]
"""Whether a run may end with these states, though its loss still falls."""

_MAX_ITERATIONS = 80  # Most fits take under 15, and exact recovery near its limit about 40.
# Iterations without a gain that end a run. A column that joins needs one more to show its worth.
_PATIENCE = {"columns": 2, "working set": 3, "rows": 3}
_PASS_WORK = 25  # Operations of a solve that take as long as a pass does over one entry.
_MOST_DRIFT = 0.1  # Of the weights, before their Gram matrix is made again. See `linearize`.
_FEW_ROWS = 4096  # For the compiled loop, which sets aside room for the most iterations.


def iterate(
    sample: Sample, step: Step, prior: Prior, enough: Enough | None = None, look: bool = False
) -> Run:
    """Go on while the held-out loss falls. With ``look``, a working set makes a pass at once."""
    (n, p), name = sample.table.shape, _name(step.listing)
    plain = name == "columns" and enough is None and sample.folds is None
    plain = plain and sample.hints is None and sample.likelihood.compiles_whole
    if plain and step.route.in_one_call and n <= _FEW_ROWS:
        return _iterate_compiled(sample, step, prior)
    working, table = name == "working set", step.route.columns.table
    states: list[State] = []
    findings = None
    least, stalls, freedom, spread = math.inf, 0, 0.0, 0.0
    spent = math.inf if look else 0.0  # On solves since the last pass.
    looked = False  # Whether a pass has been made since the last gain.
    while True:
        step, solution = step.solve_within(hints := sample.hints_on(step.listing.numbers))
        listing, size = step.listing, len(step.listing.numbers)
        known = *listing.variances, listing.cells, freedom, RULES
        scores = Scores(*read_scores(sample.rows, step.regression, solution, *known))
        if name == "rows":  # A pass costs little beside such a solve.
            listing, scores = survey(sample, table, listing, scores, step.regression, solution)
            prior = prior.having_seen(sample.hints, scores.others, listing.numbers)
        prior, beliefs = prior.learn(scores.table, sample.hints_on(listing.numbers))
        price, freedom = _cost_of_choice(sample, step.listing, scores, beliefs, hints)
        seen = step.review(sample, solution, freedom)
        states.append(state := State.of(step, solution, seen, price))

        deviance, gained, still = weigh_progress(
            state.loss, price, least, len(states), sample.n_effective, sample.rules
        )
        stalls, looked = (0, False) if gained else (stalls + 1, looked)
        if len(states) == 1 or deviance < least:
            least, stop = deviance, len(states) - 1
            best = seen.rows[:2], step, beliefs.active[:size], scores.table[0, :size]
            if not working:
                findings = Findings(
                    listing.numbers, scores.table, beliefs, scores.others, step, solution
                )
        still = still and name == "columns" and stalls < _PATIENCE[name]  # None is left to join.
        settled = still or (stalls >= _PATIENCE[name] and (looked or not working))
        settled = settled or state.loss <= LEAST_LOSS or bool(enough and enough(states))
        ended = settled or len(states) >= _MAX_ITERATIONS
        spent += step.route.work + CHEAP_WORK / 2
        due = findings is None if ended else spent > _PASS_WORK * n * p or (stalls and not looked)
        if working and due:
            listing, scores = survey(sample, table, listing, scores, step.regression, solution)
            prior = prior.having_seen(sample.hints, scores.others, listing.numbers)
            prior, beliefs = prior.learn(scores.table, sample.hints_on(listing.numbers))
            findings = Findings(
                listing.numbers, scores.table, beliefs, scores.others, step, solution
            )
            spent, looked, spread = 0.0, True, excess(scores)
        if ended:
            return Run(name, states, stop, settled, *best, spread, findings=findings, still=still)

        hints = sample.hints_on(listing.numbers)
        listing = widen_kept(match(listing, scores, beliefs.shrink, size), hints)
        if len(listing.numbers) > size:
            most = most_listed(n) if working else min(n, most_held(table.shape))
            listing = relist(listing, scores, size, most, hints)
        step = _advance(sample, step, listing, solution, seen)


def _cost_of_choice(
    sample: Sample, listing: Listing, scores: Scores, beliefs: Beliefs, hints: Hints | None
) -> tuple[float, float]:
    """The price of naming the listed columns among all, and the freedom of their variances."""
    (listed, shared), together = listing.variances, 1.0
    if hints is not None and len(listed):  # Kept ones were not chosen, and a group is named once.
        listed, together = np.where(hints.kept, shared, listed), float(hints.sizes.mean())
    named, freedom = count_freedom(scores.table, beliefs.shrink, listed, shared)
    if not (named and len(listing.cells)):
        return 0.0, freedom
    each = max(math.log(sample.n_varying / named), 0.0)
    # The best of many idle groups fits more noise than the best of as many columns.
    return named * (each + math.sqrt((together - 1) * each)) / together, freedom


def _name(listing: Listing) -> str:
    if not len(listing.cells):
        return "columns"
    return "rows" if listing.variances.shared else "working set"


def _advance(
    sample: Sample, step: Step, listing: Listing, solution: Solution, seen: Review
) -> Step:
    """The next step. New weights need a new Gram matrix, so old ones serve while they are close."""
    route, before = step.route, step.regression
    if relisted := listing.numbers is not step.listing.numbers:
        route = route.on(listing.numbers)
    drift = 0.0 if relisted or route.work <= CHEAP_WORK else _MOST_DRIFT
    return Step(route, listing, sample.linearize(seen, solution.rest, before, drift))


def _iterate_compiled(sample: Sample, step: Step, prior: Prior) -> Run:
    """The same in one call: on small data, Python would take longer than the arithmetic."""
    route, (numbers, variances, cells), regression = step
    limits = prior.sweeps, _PATIENCE["columns"], _MAX_ITERATIONS
    start = *route.in_one_call, regression, variances.listed, COMPONENTS, prior.shares.copy()
    table, stop, settled, still, best = settle(
        sample.rows, *start, limits, sample.n_effective, RULES
    )
    regression, listed, errors, scores, beliefs, solution = best
    m, n = len(numbers), len(sample.y)
    states = []
    for row, (blur, loss) in zip(table, table[:, -2:].tolist()):
        index, rest = row[m + 1 : -n - 2], row[-n - 2 : -2]
        states.append(State(sample.table, numbers, row[:m], None, row[m], index, rest, blur, loss))
    step = Step(route, Listing(numbers, Variances(listed), cells), regression)
    findings = Findings(numbers, scores, Beliefs(beliefs[0], beliefs[1]), None, step, solution)
    best = errors[:2], step, beliefs[1], scores[0]
    return Run("columns", states, stop, settled, *best, findings=findings, still=still)
