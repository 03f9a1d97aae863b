"""The whole iteration, for a few columns that are all held in memory, and the rule that ends it."""

import numpy as np

from .._support.types import Array
from ._jit import kernel
from .prior import count_freedom, learn_mixture, match_variances, read_scores
from .records import LEAST_LOSS, Regression, Rows, Rules
from .ridge import solve_lines
from .rows import hold_out, linearize
from .spline import review

_STILL = 1.0  # A deviance: half the cost of one parameter.


@kernel()
def weigh_progress(
    loss: float, price: float, least: float, count: int, n_rows: float, rules: Rules
) -> tuple:
    """The deviance of the ``count``-th state, and whether it is well below the ``least`` yet.

    Also whether it stands still there, after a first step that may be a slow one.
    """
    deviance = n_rows * np.log(loss) + rules.price_share * price
    enough = max(rules.least_gain * n_rows, max(rules.price_noise * price, 1.0))
    gained = deviance < least - enough * max(count / rules.grace, 1.0)
    return deviance, gained, count > 2 and abs(deviance - least) < _STILL


@kernel()
def settle(
    rows: Rows, lines: Array, places: Array, regression: Regression, variances: Array,
    components: Array, shares: Array, limits: tuple, n_rows: float, rules: Rules,
) -> tuple:  # fmt: skip
    """Iterate as `_refine.iterate` does. ``limits`` is (EM sweeps, patience, most iterations).

    Returns a row for each state: its effects and intercept, held-out index, rest, blur and loss.
    Then the best state's number, whether the loss settled, and whether it stood still. Then that
    state's regression, variances, errors, scores, beliefs and solution.
    """
    (sweeps, patience, most), n, size = limits, lines.shape[1], len(places) + 1
    states, nothing = np.empty((most, size + 2 * n + 2)), variances[:0]
    least, freedom, stalls, count = np.inf, 0.0, 0, 0
    while True:
        solution = solve_lines(lines, places, regression, variances)
        scores = read_scores(rows, regression, solution, variances, 0.0, nothing, freedom, rules)[0]
        beliefs = learn_mixture(scores, components, shares, sweeps, None, rules)
        freedom = count_freedom(scores, beliefs[0], variances, 0.0)[1]
        held_out, blur = hold_out(rows, regression, solution, freedom, nothing)
        seen = review(rows, held_out[0], held_out[1], blur, rules)
        state, loss = states[count], min(seen.losses[0], seen.losses[1])
        for j in range(size):
            state[j] = solution.effects[0, j]
        for i in range(n):
            state[size + i], state[size + n + i] = seen.index[i], solution.rest[i]
        state[size + 2 * n], state[size + 2 * n + 1] = blur, loss
        count += 1
        deviance, gained, still = weigh_progress(loss, 0.0, least, count, n_rows, rules)
        stalls = 0 if gained else stalls + 1
        if count == 1 or deviance < least:
            least, stop = deviance, count - 1
            best = regression, variances, seen.rows, scores, beliefs, solution
        still = still and stalls < patience
        settled = still or stalls >= patience or loss <= LEAST_LOSS
        if settled or count >= most:
            return states[:count], stop, settled, still, best
        variances = match_variances(variances, beliefs[0], scores[1], rules)
        regression = linearize(rows, seen, solution.rest, regression, 0.0, rules)[0]
