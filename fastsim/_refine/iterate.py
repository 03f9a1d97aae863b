"""The iteration: solve, learn the prior, hold out, and set the variances and weights anew."""

import math
from collections.abc import Callable

from ..kernels.prior import count_freedom
from .columns import most_held
from .effects import Listing, excess, match, read_scores, relist, survey
from .prior import Prior
from .review import LEAST_LOSS, Review, linearize, steer
from .routes import CHEAP_WORK, Solution
from .sample import Sample
from .states import Run, State, Step
from .tune import T

Enough = Callable[[list[State]], bool]

_MAX_ITERATIONS = 80  # Most fits take under 15, and exact recovery near its limit about 50.
_MOST_LISTED = 2048  # A solve on so many takes a quarter of a second.
_PASS_WORK = 25  # Operations of a solve that take as long as a pass does over one entry.


def iterate(sample: Sample, step: Step, prior: Prior, enough: Enough, stale: bool = False) -> Run:
    """Go on while the held-out loss falls, unless the states so far are ``enough``."""
    (n, p), name = sample.table.shape, _name(step.listing)
    working, table = name == "working set", step.route.columns.table
    tolerance = max(T.tol * sample.n_effective, T.told)
    states: list[State] = []
    least, stalls, freedom, spent, looked, spread = math.inf, 0, 0.0, 0.0, False, 0.0
    spent = math.inf if stale else 0.0
    while True:
        listing, solution, size = step.listing, step.solve(), len(step.listing.numbers)
        scores = read_scores(sample, step.regression, listing, solution, freedom)
        if name == "rows":  # A pass costs little beside such a solve.
            listing, scores = survey(sample, table, listing, scores, step.regression, solution)
        prior, beliefs = prior.learn(scores.table)
        named, freedom = count_freedom(scores.table, beliefs.shrink, *step.listing.variances)
        seen = step.review(sample, solution, freedom)
        price = named * math.log(sample.n_varying / named) if named and name != "columns" else 0.0
        states.append(state := State.of(step, solution, seen, price))

        deviance = state.deviance(sample)
        stalls = 0 if deviance < least - max(tolerance, T.get('tp', .05) * price) * max(1, len(states) / T.get('grow', 6)) else stalls + 1
        if deviance < least:
            least, stop, best, active = deviance, len(states) - 1, step, beliefs.active[:size]
            errors, squares = seen.errors, scores.table[0, :size]
        if T.debug:
            print(f"{name} it {len(states)} m {size} loss {state.loss:.5g} dof {n - solution.rest.sum():.1f} free {freedom:.1f} noise {solution.noise:.2g} rest {listing.variances.shared * p:.3g} L{step.steering.linked:d} ev {seen.curves.evidence:.0f} act {(beliefs.active[:size] > .5).sum()} pr {state.price:.0f} {step.route.dtype.__name__}")
        looked = looked and stalls > 0  # Whether a pass has been made since the last gain.
        settled = stalls >= (T.patience if name == "columns" else T.wpat) and (looked or not working)
        settled = settled or state.loss <= LEAST_LOSS or enough(states)
        if settled or len(states) >= _MAX_ITERATIONS:
            return Run(name, states, stop, settled, errors, best, active, squares, spread)

        spent += step.route.work + 2 * CHEAP_WORK
        if working and (spent > _PASS_WORK * n * p or (stalls and not looked)):
            listing, scores = survey(sample, table, listing, scores, step.regression, solution)
            prior, beliefs = prior.learn(scores.table)
            spent, looked, spread = 0.0, True, excess(scores)
        listing = match(listing, scores, beliefs.shrink, size)
        if len(listing.numbers) > size:
            most = min(_MOST_LISTED, 2 * n) if working else min(n, most_held(table.shape))
            listing = relist(listing, scores, size, most)
        step = _advance(sample, step, listing, solution, seen)


def _name(listing: Listing) -> str:
    if listing.cells is None:
        return "columns"
    return "rows" if listing.variances.shared else "working set"


def _advance(sample: Sample, step: Step, listing: Listing, solution: Solution, seen: Review) -> Step:
    """The next step. New weights need a new Gram matrix, so old ones serve while they are close."""
    route, steering = step.route, step.steering
    if relisted := listing.numbers is not step.listing.numbers:
        route = route.on(listing.numbers)
    fresh, drift = steer(sample, seen, steering)
    if not (relisted or route.work < CHEAP_WORK or drift > T.drift):
        fresh = fresh.under(steering.weights)
    return Step(route, listing, fresh, linearize(sample, seen, fresh, solution.rest))
