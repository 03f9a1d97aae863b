"""From the states of every run to one fit: their weighted mean, or its probable columns alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._start.stopping import chance_score
from .._support.types import Array
from .effects import Listing
from .routes import Variances
from .sample import Sample
from .states import MOST_CHARGE, Run, State, Step

# A state that is worse than the best by so much deviance has 1/e of its weight. Where columns were
# chosen, the held-out loss is less sure. These three were compared as the `RULES` were.
_TEMPERATURE, _TEMPERATURE_OF_CHOSEN = 10.0, 30.0
_RIDGE_ODDS = 2.0  # Ridge regression has chosen nothing, and so starts ahead.
_LEAST_SHARE = 0.02  # Of the best state's. One with less would only fill in zeros.
# Of the index's variance: what an exact fit leaves, under a line and under a spline of few pieces.
_RESOLUTION, _SPLINE_RESOLUTION = 1e-10, 1e-8
_HARMLESS_DEVIANCE = 2.0  # The cost of one parameter.


class Blend(NamedTuple):
    shares: list[float]
    states: list[State]

    def mean(self, field: str) -> Any:
        values = [getattr(state, field) for state in self.states]
        return values[0] if len(values) == 1 else np.dot(self.shares, values)

    def coef(self) -> Array:
        """In X's units."""
        coef = np.zeros(self.states[0].table.shape[1])
        for share, state in zip(self.shares, self.states):
            coef[state.numbers] += share * state.coefs * state.table.scale[state.numbers]
        if dense := [pair for pair in zip(self.shares, self.states) if pair[1].dual is not None]:
            table, dual = dense[0][1].table, np.sum([w * state.dual for w, state in dense], axis=0)
            coef += table.sums(dual[None])[0] * table.scale
        return coef


def _charged(sample: Sample, run: Run) -> float:
    return min(state.charged_deviance(sample, MOST_CHARGE) for state in run.states)


def leader(sample: Sample, runs: list[Run]) -> Run:
    return runs[0] if len(runs) == 1 else min(runs, key=lambda run: _charged(sample, run))


def blend(sample: Sample, runs: list[Run]) -> Blend:
    """Luck would choose between states that predict about equally well. Their mean beats each."""
    temperature = _TEMPERATURE if runs[0].route == "columns" else _TEMPERATURE_OF_CHOSEN

    def weigh(deviances: list[float]) -> list[float]:
        least = min(deviances)
        return [math.exp((least - deviance) / temperature) for deviance in deviances]

    shares, states = [], []
    for run, weight in zip(runs, weigh([_charged(sample, run) for run in runs])):
        own = weigh([state.deviance(sample) for state in run.states])
        own[0] *= 1 if run.route == "working set" else _RIDGE_ODDS
        own[-1] *= 1 + run.still
        weight /= sum(own)
        shares += [weight * share for share in own]
        states += run.states
    least = _LEAST_SHARE * max(shares)
    kept = [(share, state) for share, state in zip(shares, states) if share >= least]
    total = sum(share for share, _ in kept)
    return Blend([share / total for share, _ in kept], [state for _, state in kept])


def conclude(sample: Sample, runs: list[Run], sparse: bool) -> Blend:
    """The fit on the probable columns alone, if it is all but the blend or must be ``sparse``.

    Its own held-out loss cannot say, as those columns were chosen on all rows. The blend is the
    posterior mean, so what the pruned fit loses is its squared distance from that.
    """
    run = leader(sample, runs)
    if run.step is None:
        return blend(sample, runs)
    # Once ridge regression is left far behind, the states on the way from it are no evidence.
    sure = runs[-1].route == "working set" or run.best.outclasses(sample, runs[-1].states[0])
    keep, allowance = _columns_to_keep(sample, run, run.step, sure)
    if hints := sample.hints_on(run.best.numbers):
        keep = (hints.group_maxima(keep) > 0) | hints.kept
    if not 0 < np.count_nonzero(keep) < sample.n_varying:
        return blend(sample, runs)
    route, (numbers, (listed, _), cells), regression = run.step
    step = Step(route, Listing(numbers, Variances(listed * keep), cells), regression)
    step, solution = step.solve_within(sample.hints_on(numbers))
    (index, _), blur = step.hold_out(sample, solution, 0.0)
    coefs, mixed = solution.effects[0], Blend([1.0], [run.best]) if sure else blend(sample, runs)
    allowance += sample.rules.harmless_share * sample.n_effective
    if not sparse and _distance(step, index, mixed.mean("index")) >= allowance:
        return blend(sample, runs) if sure else mixed
    fit = run.best.table, numbers, coefs[:-1], None, coefs[-1]
    return Blend([1.0], [State(*fit, index, solution.rest, blur, run.best.loss)])


def _columns_to_keep(sample: Sample, run: Run, step: Step, sure: bool) -> tuple[Array, float]:
    """Which listed columns to keep, and the deviance that dropping the others may cost.

    A prior that is learnt will make room for the largest score of noise. If all the columns above
    that score stand far above it, those below it are taken for noise, and may cost as much.
    """
    squares = run.squares * (run.best.coefs**2 > _resolution(step))
    hints = sample.hints_on(run.best.numbers)
    if hints is not None:
        squares, sure = np.where(hints.kept, np.inf, squares), sure and not (hints.sizes > 1).any()
    chance = chance_score(sample.n_varying) ** 2
    above = squares > chance
    if sure and 0 < np.count_nonzero(above) == np.count_nonzero(squares > 2 * chance):
        return above, chance
    return (run.active > 0.5) & (squares > 0), _HARMLESS_DEVIANCE


def _resolution(step: Step) -> float:
    regression = step.regression
    return regression.spread * (_SPLINE_RESOLUTION if regression.linked else _RESOLUTION)


def _distance(step: Step, index: Array, other: Array) -> float:
    """The deviance between two indexes, whose level and scale the link would absorb."""
    regression, n = step.regression, len(index)
    weights, pair = regression.weights, np.array((index, other))
    pair -= (pair @ weights / n)[:, None]
    (own, both), (_, others) = (pair * weights @ pair.T).tolist()
    pull = weights * (regression.response - index)
    noise = max(pull @ pull / n, _resolution(step))
    return float((others - both * both / (own or 1)) / noise)
