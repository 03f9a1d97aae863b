"""The paper's rivals: Lasso and SCAD on the moment loss, which are thresholds of the moment."""

from collections.abc import Callable

import numpy as np

from .._support.types import DesignLike, Floats
from ..accumulator import MomentAccumulator


def lasso(moment: Floats, penalty: float) -> Floats:
    return np.sign(moment) * np.maximum(np.abs(moment) - penalty, 0)


def scad(moment: Floats, penalty: float, a: float = 3.7) -> Floats:
    size, between = np.abs(moment), (a - 1) / (a - 2) * lasso(moment, a * penalty / (a - 1))
    return np.where(
        size <= 2 * penalty, lasso(moment, penalty), np.where(size <= a * penalty, between, moment)
    )


def _cross_validate(rule: Callable[[Floats, float], Floats], stream: MomentAccumulator) -> Floats:
    """The rule at the penalty with the least held-out moment loss."""
    moment, n = stream.moment_, stream.n_samples_
    penalties = np.abs(moment).max() * np.geomspace(1, 0.01, 60)
    losses = np.zeros(len(penalties))
    for held_out, count in zip(stream.fold_moments_, stream.fold_counts_):
        train = (n * moment - count * held_out) / (n - count)
        order = np.argsort(-np.abs(train))
        train, held_out = train[order], held_out[order]
        for k, size in enumerate(np.searchsorted(-np.abs(train), -penalties)):
            beta = rule(train[:size], penalties[k])
            losses[k] += count * beta @ (beta - 2 * held_out[:size])
    return rule(moment, penalties[losses.argmin()])


def penalized_estimates(
    X: Floats, y: Floats, design: DesignLike, tau: float | None
) -> dict[str, Floats]:
    stream = MomentAccumulator(design, tau=tau).update(X, y)
    return {"Lasso": _cross_validate(lasso, stream), "SCAD": _cross_validate(scad, stream)}
