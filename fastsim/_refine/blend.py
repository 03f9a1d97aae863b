"""From the states of every run to one fit: their weighted mean, or its probable columns alone."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .routes import Variances
from .sample import Sample
from .states import Run, State, Step
from .tune import T

_RESOLUTION = 1e-10  # Of the index's variance. An exact fit ends with about so much left to do.
_LEAST_SHARE = 0.02  # Of the best state's. One with less would only fill in zeros.


class Blend(NamedTuple):
    shares: list[float]
    states: list[State]
    leader: Run
    sure: bool = False  # That the effects are far from ridge regression's.

    def mean(self, field: str) -> Array:
        return sum(share * getattr(state, field) for share, state in zip(self.shares, self.states))

    def coef(self) -> Array:
        """In X's units."""
        coef = np.zeros(self.states[0].table.shape[1])
        for share, state in zip(self.shares, self.states):
            coef[state.numbers] += share * state.coefs * state.table.scale[state.numbers]
        if dense := [pair for pair in zip(self.shares, self.states) if pair[1].dual is not None]:
            table, dual = dense[0][1].table, sum(share * state.dual for share, state in dense)
            coef += table.sums(dual[None])[0] * table.scale
        return coef


def _weights(deviances: list[float], temperature: float) -> list[float]:
    return [math.exp((min(deviances) - deviance) / temperature) for deviance in deviances]


def blend(sample: Sample, runs: list[Run]) -> Blend:
    """Between states that predict about equally well luck would choose, and their mean beats each."""
    temperature = T.tall if runs[0].route == "columns" else T.temp
    charged = [min(state.charged_deviance(sample, T.cap) for state in run.states) for run in runs]
    shares, states = [], []
    for run, weight in zip(runs, _weights(charged, temperature)):
        own = _weights([state.deviance(sample) for state in run.states], temperature)
        own[0] *= 1 if run.route == "working set" else T.r0
        shares += [weight * share / sum(own) for share in own]
        states += run.states
    kept = [k for k, share in enumerate(shares) if share >= _LEAST_SHARE * max(shares)]
    total, leader = sum(shares[k] for k in kept), runs[charged.index(min(charged))]
    sure = runs[-1].route == "working set" or leader.best.outclasses(sample, runs[-1].states[0])
    return Blend([shares[k] / total for k in kept], [states[k] for k in kept], leader, sure)


def prune(sample: Sample, mixed: Blend, forced: bool) -> Blend:
    """The fit on the probable columns alone, which has exact zeros, if it is all but the same.

    Its own held-out loss cannot say, as those columns were chosen on all rows. The blend is the
    posterior mean, so what the pruned fit loses is its squared distance from that.
    """
    run = mixed.leader
    if run.step is None:
        return mixed
    squares = run.squares * (run.best.coefs**2 > _RESOLUTION * run.step.regression.spread)
    bar = (math.sqrt(2 * math.log(sample.n_varying)) + 0.5) ** 2
    keep = squares > bar
    gap = mixed.sure and keep.any() and squares[keep].min() > T.get('gap', 2) * bar
    keep = keep if gap else (run.active > 0.5) & (squares > 0)
    if not 0 < np.count_nonzero(keep) < sample.n_varying:
        return mixed
    listing = run.step.listing
    step = run.step._replace(
        listing=listing._replace(variances=Variances(listing.variances.listed * keep))
    )
    solution = step.solve()
    pruned = State.of(step, solution, step.review(sample, solution, 0.0), 0.0)
    # Once a run has left its dense start far behind, the states on the way are no evidence.
    sure = mixed.sure
    distance = _distance(step, pruned, run.best.index if sure else mixed.mean("index"))
    if T.debug: print('prune', keep.sum(), distance, sure, np.round(mixed.shares, 2))
    harmless = distance < (T.get('p1', 1.5) * bar if gap else T.get('p2', 2) if sure else 2) + T.prune * sample.n_effective
    return Blend([1.0], [pruned], run) if forced or harmless else mixed


def _distance(step: Step, state: State, other: Array) -> float:
    """The deviance between two indexes, whose level and scale the link would absorb."""
    (response, weights, _, _), n = step.regression, len(other)
    own, other = state.index - weights @ state.index / n, other - weights @ other / n
    pull = weights * own
    gaps = other - own * (pull @ other / (pull @ own or 1))
    noise = np.sum((weights * (response - state.index)) ** 2) / n
    return float(weights @ gaps**2 / max(noise, _RESOLUTION * step.regression.spread))
