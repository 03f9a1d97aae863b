"""Which columns have an effect: a posterior that can say "one of these"."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.types import Floats, Ints, Mask
from ..kernels.inference.forward import ALIASED, NormalEquations
from ..kernels.inference.single_effects import (
    MIN_SIGNAL,
    Scores,
    SingleEffects,
    fit_single_effects,
    list_members,
)
from .controls import Selection, invert
from .sandwich import Spread
from .signal.assess import LEVEL
from .stats import Members

_N_SPARE = 10  # Effects beyond those that forward selection found: SuSiE's usual number.
_MAX_LISTINGS = 4  # Of a candidate among the members, on average. Effects seldom share any.
_MIN_DF = 0.75  # The factor is then over a million.


class Probabilities(NamedTuple):
    inclusion: Floats  # Of the candidates.
    elsewhere: Floats  # See `SingleEffects`.
    members: Members  # In positions among the candidates, and on Z.


def widening(dfs: Floats, n_columns: int) -> Floats:
    """The factor on a variance that gives the normal law Student's tail at Bonferroni's level.

    It rests on z² ≈ (ν - ½) log(1 + t² / ν) (Wallace, 1959).
    """
    chi2 = float(special.ndtri(LEVEL / 2 / n_columns)) ** 2
    dfs = np.maximum(dfs, _MIN_DF)
    return np.expm1(chi2 / (dfs - 1 / 2)) * dfs / chi2


def find_probabilities(
    equations: NormalEquations,
    start: Selection,
    spread: Spread,
    positive: Mask,
    histogram: Floats,
    n_columns: int,
) -> Probabilities:
    """By `fit_single_effects`, from the columns that forward selection chose."""
    forced = start.positions[: start.n_forced]
    gram, scores = _project_out(equations, forced)
    squares = gram.diagonal()
    squares = np.where(squares > ALIASED * equations.gram.diagonal(), squares, np.inf)
    squares[forced] = np.inf  # If they are aliased, the ridge leaves some.
    chosen = start.positions[start.n_forced :]
    inflations = spread.inflations * widening(spread.inflation_dfs, n_columns)
    # A column inherits the share r² of a chosen one's doubt, or it could win by seeming surer.
    chi2 = start.coefs[start.n_forced :] ** 2 * gram[chosen, chosen] / spread.noise_var
    doubts = (np.minimum(inflations[chosen], chi2) - 1) / squares[chosen]
    inherited = (gram[chosen] ** 2 * doubts[:, None]).max(axis=0, initial=0) / squares
    variances = spread.noise_var * np.maximum(inflations, 1 + inherited)
    data = Scores(
        gram=gram,
        slopes=scores / squares,
        inverse_squares=1 / squares,
        precisions=(squares < np.inf) * gram.diagonal() / variances,
        positive=positive,
        histogram=histogram,
        n_columns=float(n_columns),
    )

    room = min(len(chosen) + _N_SPARE, n_columns)
    shape = room, len(gram)
    effects = SingleEffects(np.zeros(shape), np.zeros(shape), np.zeros((room, len(histogram))))
    at_start = np.arange(len(chosen)), chosen
    effects.probabilities[at_start] = 1
    effects.means[at_start] = start.coefs[start.n_forced :]
    probabilities = effects.probabilities[: fit_single_effects(data, effects, len(chosen))]

    numbers, positions = np.empty((2, _MAX_LISTINGS * len(gram)), np.intp)
    count = list_members(gram, probabilities, numbers, positions)
    listed = numbers, positions = numbers[:count], positions[:count]
    members = Members(
        effects=numbers.astype(np.float64),
        features=positions.astype(np.float64),
        probabilities=probabilities[listed],
        sizes=effects.means[listed],
        errors=data.precisions[positions] ** -0.5,
    )
    inclusion = 1 - np.maximum(1 - probabilities, 0).prod(axis=0)
    return Probabilities(inclusion, effects.elsewhere, members)


def _project_out(equations: NormalEquations, forced: Ints) -> tuple[Floats, Floats]:
    rows = equations.gram.take(forced, axis=0)
    slopes = invert(rows.take(forced, axis=1)) @ rows
    return equations.gram - rows.T @ slopes, equations.scores - equations.scores[forced] @ slopes


def with_unpenalized(
    found: Probabilities, positions: Ints, estimates: Floats, spread: Spread, n_columns: int
) -> Probabilities:
    """Each is an effect of its own, judged by its test and under the others' prior odds."""
    errors = np.sqrt(spread.variances[positions] * widening(spread.dfs[positions], n_columns))
    chi2 = (estimates[positions] / errors) ** 2
    signal = np.maximum(chi2 - 1, MIN_SIGNAL)
    shrink = signal / (1 + signal)
    settled = min(float(found.inclusion @ found.inclusion), n_columns - 1)
    log_odds = (
        np.log((settled + 1) / (n_columns - settled)) + (shrink * chi2 - np.log1p(signal)) / 2
    )
    chances = special.expit(log_odds) * (chi2 > 0)
    found.inclusion[positions] = chances
    own = Members(
        effects=found.members.effects.max(initial=-1) + 1 + np.arange(len(positions)),
        features=positions.astype(np.float64),
        probabilities=chances,
        sizes=estimates[positions],
        errors=errors,
    )
    return found._replace(members=Members(*np.hstack((found.members, np.array(own)[:, chi2 > 0]))))
