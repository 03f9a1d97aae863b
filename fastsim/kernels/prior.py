"""A mixture of centred normals, learnt from noisy estimates of the effects that it describes.

An effect has the estimate r ~ N(β, 1/q). A table of scores has a column for each, and four rows:
r² q, q, how many effects like it the column stands for, and the signed score r √q.
"""

import math

import numpy as np

from .._support.types import Array
from ._jit import kernel
from .records import LEAST_KEPT, LEAST_NOISE, LEAST_REST, TINY, Regression, Rows, Rules, Solution
from .rows import score_noise

CELL, N_CELLS = 0.25, 33  # The grid for scores. A column beyond its end of 8 is soon listed.
_DEAD = 1e-3  # Of a seed. A component with less is dropped, until it is seeded again.
_MOST_SHRINK = 1 - 1e-15  # Its odds are still finite.


@kernel("contract", inline=True)
def _exp(x: float) -> float:
    """exp of x ≤ 0, from a short series and ten squarings: libm's does not vectorise."""
    x = (x if x > -300.0 else -300.0) * (1 / 1024)  # Products of such values stay normal.
    e = 1 / 720 + x * (1 / 5040 + x * (1 / 40320))
    e = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * e)))))
    for _ in range(10):
        e *= e
    return e


@kernel("reassoc", "contract")
def read_scores(
    rows: Rows, regression: Regression, solution: Solution, listed: Array, shared: float,
    cells: Array, freedom: float, rules: Rules,
) -> tuple:  # fmt: skip
    """The table of scores for the ``listed`` variances, and then for the other columns' ``cells``.

    Each estimate is set against the noise that the residual shows, whatever was assumed. The
    ``freedom`` that the variances had has shrunk that residual, and is made up for. Also returns
    what turns another column's sum of weighted residuals into its score, and the factor by which
    the solve's noise and variances were too small.
    """
    weights, residual, n, size = regression.weights, solution.residual, len(rows.y), len(listed)
    noise, information, _ = score_noise(rows, weights, residual, solution.rest)
    doubled = likeliest = 0.0
    for i in range(n):
        doubled += weights[i] * weights[i] / (n * n)
        likeliest += weights[i] * residual[i] * regression.response[i] / (n - 1)
    information /= solution.noise
    if shared:  # The residual of a fit that interpolates says little, but its likelihood does.
        noise, information = max(likeliest, LEAST_NOISE), solution.information
    kept, misfit = max(1 - freedom * doubled, LEAST_KEPT), noise / solution.noise
    effects, table = solution.effects, np.empty((4, size + len(cells)))
    for j in range(size):
        seen = max(effects[1, j], LEAST_REST)
        precision = seen / (max(effects[2, j], TINY) * listed[j]) * kept * kept / misfit
        estimate = effects[0, j] * (1 + (1 / seen - 1) / kept)
        table[0, j], table[1, j], table[2, j] = estimate * estimate * precision, precision, 1.0
        table[3, j] = estimate * np.sqrt(precision)
    unseen = max(1 - shared * information, rules.least_shrink)
    for k in range(len(cells)):
        table[0, size + k], table[2, size + k] = (CELL * k) * (CELL * k), cells[k]
        table[1, size + k] = information / unseen * kept * kept / misfit
        table[3, size + k] = CELL * k
    return table, 1 / (solution.noise * np.sqrt(information * unseen * misfit)), misfit


@kernel("contract", callee=True)
def _heed(table: Array, variances: Array, hints: tuple, likelihood: Array) -> None:
    """Rewrite the likelihoods. ``hints`` is (positive, groups, together, first).

    The two arrays are for the table's first columns. A ``positive`` one has half-normal
    components. Those with one number in ``groups``, which is less than their count, share a
    component, and so each has the likelihood of them all. From ``first`` on, a column of the table
    stands for a group of ``together`` like it.
    """
    (positive, groups, together, first), count = hints, table.shape[1]
    logs = np.zeros((count, len(variances)))
    for j in range(count):
        for k in range(len(variances)):
            signal = variances[k] * table[1, j]
            score = table[3, j] * np.sqrt(signal / (1 + signal))
            own = 0.5 * score * score
            if j < len(groups) and positive[j]:
                own = own + np.log(math.erfc(-score / np.sqrt(2.0)))
                if score < -20:  # erfc nears underflow, and Mills's ratio is exact enough.
                    own = -np.log(-score * np.sqrt(np.pi / 2))
            own = (own - 0.5 * np.log1p(signal)) * (together if j >= first else 1.0)
            logs[groups[j] if j < len(groups) else j, k] += own
    for j in range(count):
        own_logs, peak = logs[groups[j] if j < len(groups) else j], -np.inf
        for k in range(len(variances)):
            peak = max(peak, own_logs[k])
        for k in range(len(variances)):
            likelihood[k, j] = _exp(own_logs[k] - peak)


@kernel("reassoc", "contract")
def learn_mixture(
    table: Array, variances: Array, shares: Array, sweeps: int, hints: tuple | None, rules: Rules
) -> Array:
    """Update ``shares`` by EM. ``variances`` rise from zero.

    Returns two rows: each effect's posterior mean over r, and its probability of a component wider
    than the noise 1/q. EM cannot revive an empty component. So the point mass, and each one that
    the data could tell from it, first get a seed. See `_heed` for ``hints``.
    """
    squares, precisions, counts, count = table[0], table[1], table[2], table.shape[1]
    together = 1.0 if hints is None else hints[2]
    seed = rules.seed * together
    total = sharpest = largest = 0.0
    for j in range(count):
        total += counts[j]
        if counts[j] > 0:
            sharpest = max(sharpest, precisions[j] * together)
            largest = max(largest, squares[j] / precisions[j] if squares[j] > 1 else 0.0)
    live, size = np.empty((2, len(variances))), 0  # Their variances and shares.
    for k in range(len(variances)):
        if k == 0 or 2 / sharpest <= variances[k] <= 9 * max(largest, 1 / sharpest):
            shares[k] = max(shares[k], seed / total)
        if shares[k] * total > _DEAD * seed:
            live[0, size], live[1, size] = variances[k], shares[k]
            size += 1
        else:
            shares[k] = 0
    likelihood, ratio = np.empty((size, count)), np.empty((1, count))[0]
    for k in range(size):
        variance, widest = live[0, k], live[0, size - 1]
        for j in range(count):  # Over the widest component's, so that not all of them underflow.
            noise = 1 / (1 + variance * precisions[j])
            gap = 1 / (1 + widest * precisions[j]) - noise
            likelihood[k, j] = _exp(0.5 * squares[j] * gap) * np.sqrt(noise)
    if hints is not None:
        _heed(table, live[0, :size], hints, likelihood)
    for sweep in range(sweeps + 1):
        for j in range(count):
            ratio[j] = 0.0
        for k in range(size):
            share = live[1, k]
            for j in range(count):
                ratio[j] += share * likelihood[k, j]
        if sweep == sweeps:
            break
        for j in range(count):
            ratio[j] = counts[j] / ratio[j]
        for k in range(size):
            gain = 0.0
            for j in range(count):
                gain += ratio[j] * likelihood[k, j]
            live[1, k] = max(live[1, k] * gain / total, TINY)
    out, place = np.zeros((2, count)), 0
    for k in range(size):
        variance, share = live[0, k], live[1, k]
        while variances[place] < variance:
            place += 1
        shares[place] = share
        for j in range(count):
            chance, signal = share * likelihood[k, j] / ratio[j], variance * precisions[j]
            out[0, j] += chance * signal / (1 + signal)
            out[1, j] += chance if signal * together > 1 else 0.0
    return out


@kernel("reassoc", "contract")
def count_freedom(table: Array, shrink: Array, variances: Array, shared: float) -> tuple:
    """What the listed columns keep of their estimates beyond the ``shared`` variance's part.

    Returns its sum, and the degrees of freedom that choosing it took. A column that keeps a share
    f of r fits f r² q (1 - shrink) of noise, by its posterior. The solve has counted f of that.
    """
    named = freedom = 0.0
    for j in range(len(variances)):
        own = 1 / (1 + shared * table[1, j]) - 1 / (1 + variances[j] * table[1, j])
        named += own
        freedom += own * (table[0, j] * (1 - shrink[j]) - 1)
    return max(named, 0.0), max(freedom, 0.0)


@kernel("contract")
def match_variances(variances: Array, shrink: Array, precisions: Array, rules: Rules) -> Array:
    """Move each normal prior part of the way to the one that keeps ``shrink`` of r.

    On the way up the variance moves, so a strong effect is freed at once. On the way down the
    share that is kept moves, so an idle one is soon shed, and two copies do not take turns.
    """
    out, step = np.empty((1, len(variances)))[0], rules.damping
    for j in range(len(variances)):
        goal = min(max(shrink[j], rules.least_shrink), _MOST_SHRINK)
        now, wanted = variances[j] * precisions[j], goal / (1 - goal)
        up = now + step * (wanted - now)
        down = 1 / ((1 - step) / (1 + now) + step * (1 - goal)) - 1
        out[j] = (up if wanted > now else down) / precisions[j]
    return out


@kernel("contract")
def tally(scores: Array) -> Array:
    """Counts of |score| in cells. A score is shared by its two neighbours, or goes to the last."""
    counts = np.zeros((1, N_CELLS + 1))[0]
    for j in range(len(scores)):
        place = min(abs(scores[j]) / CELL, N_CELLS - 1.0)
        cell = int(place)
        counts[cell] += 1 - (place - cell)
        counts[cell + 1] += place - cell
    return counts[:N_CELLS]


@kernel("contract")
def read_cells(values: Array, scores: Array, out: Array) -> None:
    """Interpolate between the cells' ``values`` at each |score|."""
    for j in range(len(scores)):
        place = min(abs(scores[j]) / CELL, N_CELLS - 1.0)
        cell = min(int(place), N_CELLS - 2)
        out[j] = values[cell] + (place - cell) * (values[cell + 1] - values[cell])
