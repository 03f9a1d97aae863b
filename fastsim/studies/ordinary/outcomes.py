"""Counts, survival times and several classes, drawn around known log rates or logits."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from ..._support.types import Floats, Ints, Samples
from ...estimators.base import SingleIndexModel

MOST_CLASSES = 5
N_STRATA = 4
_MEAN_COUNT, _MEAN_RARE_COUNT = 3.0, 0.1
_SHAPE = 1.0  # Of a rate's gamma law, or a claim's. A count of three then has 4 times the variance.
_TRIALS_EACH = 1.5  # Of a binomial count, for each that is expected: a third of the variance.
_LEAST = 0.01  # Of a chance of survival, which is one or zero beyond the events that were seen.
_STEP = 0.5  # Between tied times, where the mean time is about one.
_LONG, _SHORT = 2.0, 0.2  # Mean follow-ups. They censor about a third of the times, and over 80%.


class Drawn(NamedTuple):
    y: Floats | Ints  # Of all rows.
    arguments: dict[str, Floats | Ints]  # For ``fit``, of all rows.
    truth: Floats  # The expected rate; or the chances of the classes, or of outliving `_STEP`.


class Causes(NamedTuple):
    logs: Floats  # A log rate for each class that there could be, one to a row.
    frailty: Floats  # A factor on each rate, of mean one, that X does not show.
    idle: Floats  # A standardised column with no effect, which exposure or follow-up may follow.


def _counts(
    draw: Callable[[Generator, Floats], Floats | Ints], mean: float, rng: Generator, causes: Causes
) -> Drawn:
    rates = np.exp(causes.logs[0])
    rates *= mean / rates.mean()
    exposure = rng.uniform(0.2, 1.8, len(rates)) * np.exp(np.tanh(causes.idle) / 2)
    return Drawn(draw(rng, exposure * rates * causes.frailty), {"exposure": exposure}, rates)


def _overdispersed(rng: Generator, means: Floats) -> Ints:
    return rng.poisson(rng.gamma(_SHAPE, means / _SHAPE))


def _underdispersed(rng: Generator, means: Floats) -> Ints:
    trials = np.ceil(_TRIALS_EACH * means)
    return rng.binomial(trials.astype(np.intp), means / trials)


def _costs(rng: Generator, means: Floats) -> Floats:
    """A Poisson number of claims, of which a row has one on average."""
    return rng.gamma(_SHAPE * rng.poisson(means / _MEAN_COUNT), _MEAN_COUNT / _SHAPE)


def _times(follow_up: float, step: float, in_strata: bool, rng: Generator, causes: Causes) -> Drawn:
    hazards = np.exp(causes.logs[0])
    arguments: dict[str, Floats | Ints] = {}
    if in_strata:  # They follow a column, and would pass for its effect.
        noisy = causes.idle + rng.standard_normal(len(hazards)) / 2
        arguments["strata"] = strata = noisy.argsort().argsort() * N_STRATA // len(hazards)
        hazards *= 2.0 ** (strata - (N_STRATA - 1) / 2)
    death = rng.exponential(1 / (hazards * causes.frailty))
    leaving = rng.exponential(follow_up * np.exp(np.tanh(causes.idle)))
    if step:
        death, leaving = step * np.ceil(death / step), step * np.ceil(leaving / step)
    y = np.column_stack((death <= leaving, np.minimum(death, leaving)))
    return Drawn(y, arguments, np.exp(-_STEP * hazards))


def _classes(count: int, rng: Generator, causes: Causes) -> Drawn:
    logits = 2 * causes.logs[:count].T - np.linspace(0, 1, count)
    noise = rng.gumbel(size=logits.shape)
    noise[:, 0] += np.log(causes.frailty)
    y = (logits + noise).argmax(axis=1)
    y[:count] = np.arange(count)  # Each has a training row.
    return Drawn(y, {}, special.softmax(logits, axis=1))


COUNTS: dict[str, Callable[[Generator, Causes], Drawn]] = {
    "Poisson counts": partial(_counts, Generator.poisson, _MEAN_COUNT),
    "rare counts": partial(_counts, Generator.poisson, _MEAN_RARE_COUNT),
    "overdispersed counts": partial(_counts, _overdispersed, _MEAN_COUNT),
    "underdispersed counts": partial(_counts, _underdispersed, _MEAN_COUNT),
    "costs": partial(_counts, _costs, _MEAN_COUNT),
}
TIMES: dict[str, Callable[[Generator, Causes], Drawn]] = {
    "survival times": partial(_times, _LONG, 0.0, False),
    "mostly censored times": partial(_times, _SHORT, 0.0, False),
    "tied times": partial(_times, _LONG, _STEP, False),
    "times in strata": partial(_times, _LONG, 0.0, True),
}
N_CLASSES = {"three classes": 3, "five classes": MOST_CLASSES}
OUTCOMES = COUNTS | TIMES | {name: partial(_classes, k) for name, k in N_CLASSES.items()}


def divergence(
    outcome: str, model: SingleIndexModel, X: Samples, truth: Floats, strata: Floats | Ints | None
) -> tuple[float, float]:
    """Kullback and Leibler's from the truth: of the predictions, and of the best constant."""
    if outcome in COUNTS:
        predicted = model.predict(X, exposure=1)[:, None] / truth.mean()
        truth = truth[:, None] / truth.mean()
    elif outcome in TIMES:
        (alive,) = model.predict_survival(X, [_STEP], strata=strata).T.clip(_LEAST, 1 - _LEAST)
        predicted, truth = np.column_stack((alive, 1 - alive)), np.column_stack((truth, 1 - truth))
    else:
        predicted = model.predict_proba(X)
    ours, flat = (
        special.kl_div(truth, each).sum(axis=1) for each in (predicted, truth.mean(axis=0))
    )
    return float(ours.mean()), float(flat.mean())
