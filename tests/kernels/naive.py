"""Plain NumPy twins of the kernels of the fit without folds: dense matrices, and no tricks."""

import numpy as np
from scipy import optimize, special, stats
from scipy.interpolate import BSpline

from fastsim._refine.rules import RULES
from fastsim.kernels.prior import CELL, N_CELLS
from fastsim.kernels.records import Regression, Rows, Solution

GRID = CELL * np.arange(N_CELLS)


def rows_of(y, weights, groups=None, likeness=0.0):
    """As a fit hands them to its kernels."""
    weights = weights / weights.sum()
    y = (y - weights @ y) / np.sqrt(weights @ (y - weights @ y) ** 2)
    bounds = (y.min(), y.max()) if len(set(y)) == 2 else (-np.inf, np.inf)
    groups = np.arange(0) if groups is None else groups
    return Rows(y, weights, weights, groups, likeness, *bounds, 7.0)


def ridge_problem(rng, n, m, link=np.positive, **options):
    """Rows; a block that ends with ones; a regression on it; and its variances."""
    block, weights = np.c_[rng.standard_normal((n, m)), np.ones(n)], rng.uniform(0.2, 1, n)
    rows = rows_of(link(block[:, 0] + 0.5 * rng.standard_normal(n)), weights, **options)
    regression = Regression(rows.y, n * rows.weights, rows.weights, 0.3, 1.0, False)
    return rows, block, regression, rng.uniform(0.01, 1, m)


def as_lines(rng, block):
    """The columns at random places among lines of NaN; and those places."""
    lines = np.full((block.shape[1] + 3, len(block)), np.nan)
    places = rng.permutation(len(lines))[3:]
    lines[places] = block.T
    lines.flags.writeable = False  # As a fit's are, so that nothing is compiled twice.
    return lines, places


def ridge(block, regression, variances):
    prior = np.append(variances, regression.spread)
    weighted = block.T * regression.weights / regression.noise
    posterior = np.linalg.inv(weighted @ block + np.diag(1 / prior))
    coefs, left = posterior @ weighted @ regression.response, posterior.diagonal() / prior
    rest = 1 - np.diag(block @ posterior @ weighted)
    residual = regression.response - block @ coefs
    return Solution(np.array([coefs, 1 - left, left]), residual, rest, regression.noise, 0.0)


def share_leverage(variances, weights, total):
    def rest(log_factor):
        return 1 / (1 + np.exp(log_factor) * variances * weights)

    return rest(optimize.brentq(lambda at: np.sum(1 - rest(at)) - total, -50, 50, xtol=1e-14))


def noise_factors(block, weights, residual, rest):
    squares = (block - np.average(block, 0, weights)) ** 2
    met = np.average(squares, 0, (weights * residual) ** 2 / rest)
    return np.sqrt(np.maximum(met / np.average(squares, 0, weights), 1))


def score_noise(rows, weights, residual, rest):
    """The noise, and the factor by which groups raise it."""
    pull = weights * residual
    within = np.sum(np.bincount(rows.groups, pull) ** 2) / (pull @ pull) if rows.likeness else 1
    effect = 1 + rows.likeness * max(within - 1, 0)
    return effect * (pull @ pull) / (weights @ rest), effect


def cavities(block, regression, variances):
    """Each column's estimate and its precision, with the other effects integrated out."""
    prior, found = np.append(variances, regression.spread), []
    covariance = block * prior @ block.T + np.diag(regression.noise / regression.weights)
    for x, variance in zip(block.T, variances):
        whitened = np.linalg.solve(covariance - variance * np.outer(x, x), x)
        found.append((whitened @ regression.response / (whitened @ x), whitened @ x))
    return np.transpose(found)


def learn_mixture(table, variances, shares, sweeps, positive=False, groups=None):
    """The shares and the beliefs, with no component seeded or dropped."""
    signal = np.outer(table[1], variances)
    kept = signal / (1 + signal)
    logs = stats.norm.logpdf(table[3][:, None], scale=np.sqrt(1 + signal))
    logs += np.c_[positive] * (np.log(2) + special.log_ndtr(table[3][:, None] * np.sqrt(kept)))
    if groups is not None:
        logs = (groups[:, None] == groups) @ logs
    for _ in range(sweeps):
        shares = np.average(special.softmax(logs + np.log(shares), axis=1), 0, table[2])
    chances = special.softmax(logs + np.log(shares), axis=1)
    return shares, np.sum([chances * kept, chances * (signal > 1)], axis=2)


def count_freedom(table, shrink, variances, shared):
    own = 1 / (1 + shared * table[1]) - 1 / (1 + variances * table[1])
    return max(own.sum(), 0), max(own @ (table[0] * (1 - shrink) - 1), 0)


def match_variances(variances, shrink, precisions):
    goal = np.maximum(shrink, RULES.least_shrink)
    wanted, share = goal / (1 - goal) / precisions, 1 - 1 / (1 + variances * precisions)
    share += RULES.damping * (goal - share)
    up = variances + RULES.damping * (wanted - variances)
    return np.where(wanted > variances, up, share / (1 - share) / precisions)


def tally(scores):
    distances = np.abs(np.minimum(np.abs(scores), GRID[-1])[:, None] - GRID)
    return np.maximum(1 - distances / CELL, 0).sum(axis=0)


def left_out_errors(block, regression, variances):
    """By one fit for each row, without it."""
    errors = []
    for i, (x, y) in enumerate(zip(block, regression.response)):
        others = regression._replace(weights=regression.weights * (np.arange(len(block)) != i))
        errors.append(y - x @ ridge(block, others, variances).effects[0])
    return np.array(errors)


def huber_loss(errors, weights, corner):
    scale = np.inf
    for _ in range(3):
        scale = np.sqrt(np.pi / 2) * weights @ np.minimum(np.abs(errors), 3 * scale)
    return 2 * weights @ special.huber(corner * scale, errors), scale


def spline_fit(y, index, weights, blur, knots):
    """Held-out errors of a line and a spline, the spline's values and slopes, and its evidence."""
    center, straight = np.average(index, weights=weights), np.c_[np.ones(len(y)), index]
    hat = straight @ np.linalg.solve(straight.T * weights @ straight, straight.T * weights)
    slope = np.polyfit(index, y, 1, w=np.sqrt(weights))[0].clip(0, RULES.steepest)
    line = np.average(y, weights=weights) + slope * (index - center)
    basis = BSpline(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], np.eye(len(knots) + 2), 3)
    values, slopes, bends = basis(index), basis(index, 1), basis(knots, 2)
    deviation = np.average(np.abs(index - center), weights=weights)
    stiffness = 1 + ((knots - center) / (RULES.knot_core * deviation)) ** 2
    rough = bends.T * stiffness * np.convolve(np.diff(knots), [1, 1]) @ bends
    seen = values.T * weights @ values + blur * slopes.T * weights @ slopes
    pull, n_rows = values.T @ (weights * (y - line)), weights.sum() ** 2 / (weights @ weights)
    penalties, deviances = 1e7 * seen.trace() / rough.trace() / 2.2 ** np.arange(36), []
    for penalty in penalties:
        system = seen + penalty * rough
        left = weights @ (y - line) ** 2 - pull @ np.linalg.solve(system, pull)
        occam = np.linalg.slogdet(system)[1] - len(knots) * np.log(penalty)
        deviances.append((n_rows - 2) * np.log(left) + occam)
    inverse = np.linalg.inv(seen + penalties[np.argmin(deviances)] * rough)
    curve, leverages = (
        line + values @ inverse @ pull,
        np.diag(values @ inverse @ values.T * weights),
    )
    errors = (y - line) / (1 - hat.diagonal()), (y - curve) / (1 - leverages.clip(hat.diagonal()))
    rows = np.array([*errors, curve, slope + slopes @ inverse @ pull])
    return rows, deviances[0] - min(deviances)


def _regression(rows, index, step, weights, trusted, rest, linked):
    weights = weights / weights.mean()
    response = index + step - np.average(index + step, weights=weights)
    noise = score_noise(rows, weights, step * rest, rest)[0]
    spread = max(np.average(response**2, weights=weights), noise)
    return Regression(response, weights, trusted, noise, spread, linked)


def linearize(rows, seen, rest, linked):
    errors, (center, level, slope) = seen.rows[int(linked)], seen.line
    trusted = rows.weights * np.minimum(RULES.weight_corner * seen.scale / np.abs(errors), 1)
    if not linked:
        line = level + slope * (seen.index - center)
        return _regression(rows, line, rows.y - line, trusted, trusted, rest, False)
    values, slopes = seen.rows[2:]
    damped = slopes**2 + RULES.slope_floor * rows.weights @ slopes**2
    step = (rows.y - values) * slopes / damped
    return _regression(rows, seen.index, step, trusted * damped, trusted, rest, True)


def platt_targets(rows):
    counts = np.bincount(rows.y > 0, rows.weights) / (rows.weights @ rows.weights)
    return np.where(rows.y > 0, 1 - 1 / (counts[1] + 2), 1 / (counts[0] + 2))


def logistic_line(rows, index):
    """The log odds of each row."""
    design, targets = np.c_[np.ones(len(index)), index], platt_targets(rows)

    def gradient(coefs):
        return (rows.weights * (targets - special.expit(design @ coefs))) @ design

    return design @ optimize.root(gradient, np.zeros(2)).x


def _newton_terms(rows, odds):
    chance = special.expit(odds)
    gap = platt_targets(rows) - chance
    return gap, np.maximum(np.maximum(chance * (1 - chance), 1e-4), np.abs(gap) / 8)


def logistic_spline(rows, index, knots):
    """The log odds of each row, after three steps from the line."""
    odds = logistic_line(rows, index)
    for _ in range(3):
        gap, weights = _newton_terms(rows, odds)
        odds = spline_fit(odds + gap / weights, index, rows.weights * weights, 0.0, knots)[0][2]
    return odds


def linearize_odds(rows, seen, rest, linked):
    center, level, slope = seen.line
    line, unit = level + slope * (seen.index - center), 1 / (rows.high - rows.low)
    gap, weights = _newton_terms(rows, seen.rows[2] if linked else line)
    rise = np.maximum(seen.rows[3] / slope, 0) if linked else 1
    weights = weights * (rise**2 + RULES.slope_floor * linked)
    step = unit * gap * rise / weights
    return _regression(rows, unit * line, step, rows.weights * weights, rows.weights, rest, linked)


def product_shares(block, weights, errors):
    """For each pair of columns, the variance of the errors that their product explains."""
    block = block - np.average(block, 0, weights)
    shares = np.zeros((block.shape[1],) * 2)
    for a, b in zip(*np.triu_indices(len(shares))):
        (own, both), _ = np.cov(block[:, a] * block[:, b], errors, aweights=weights, bias=True)
        shares[a, b] = both**2 / own
    return shares


def twins(above, scores, number, most_flips, reach):
    flips = np.sum(above != above[:, [number]], axis=0)
    alike = (flips <= most_flips) & (np.abs(scores - scores[number]) <= reach)
    opposite = (len(above) - flips <= most_flips) & (np.abs(scores + scores[number]) <= reach)
    return set(np.flatnonzero(alike | opposite)) - {number}
