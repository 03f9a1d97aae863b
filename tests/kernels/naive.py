"""Plain NumPy twins of the engine's kernels: dense matrices, and no tricks."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats
from scipy.interpolate import BSpline

from fastsim._engine.likelihoods.gaussian import SETTINGS
from fastsim.kernels.ep.cavity import BIN_WIDTH, N_BINS
from fastsim.kernels.ep.progress import GRACE, PENALTY_JITTER, PENALTY_SHARE
from fastsim.kernels.ep.sites import DAMPING, MAX_VARIANCE_RATIO, MIN_MEAN_RATIO
from fastsim.kernels.inference.single_effects import MIN_PROBABILITY, MIN_PURITY, MIN_SIGNAL
from fastsim.kernels.link.gaussian import SLOPE_FLOOR
from fastsim.kernels.link.spline import KNOT_CORE, KNOT_LIMIT, MAX_PIECES
from fastsim.kernels.noise import Noise
from fastsim.kernels.records import (
    MIN_LOSS,
    Observations,
    Posterior,
    Progress,
    SelectionCost,
    Tilted,
    WorkingResponse,
)

BINS = BIN_WIDTH * np.arange(N_BINS)


def each_copy(copies, *shared):
    """The row that each copy is of; then the arrays, with each entry shared among its copies."""
    rows = np.repeat(np.arange(len(copies)), copies.astype(int))
    return rows, *(values[rows] / copies[rows] for values in shared)


def effective_rows(weights, copies, errors):
    rows, weights = each_copy(copies, weights)
    variance_of_mean = np.sum((weights * errors[rows]) ** 2) / weights.sum() ** 2
    return min(np.average(errors[rows] ** 2, weights=weights) / variance_of_mean, len(rows))


def random_copies(rng, n, most):
    return 1.0 * rng.integers(1, most + 1, n)


def observations_of(y, weights, copies=None):
    """As a fit hands them to its kernels. Each of a row's copies has its weight."""
    copies = np.ones(len(y)) if copies is None else copies
    weights = weights * copies / (weights @ copies)
    y = (y - weights @ y) / np.sqrt(weights @ (y - weights @ y) ** 2)
    low, high = (y.min(), y.max()) if len(set(y)) == 2 else (-np.inf, np.inf)
    return Observations(
        y=y,
        weights=weights,
        validation_weights=weights,
        copies=copies,
        n_rows=float(copies.sum()),
        n_effective=float(effective_rows(weights, copies, y)),
        low=low,
        high=high,
    )


def least_squares(observations, noise_var=1.0):
    """The working response that is y itself."""
    y, weights, n_rows = observations.y, observations.weights, observations.n_rows
    return WorkingResponse(y, n_rows * weights, weights, noise_var, 1.0, uses_spline=False)


def ridge_problem(rng, n, m, most_copies=1):
    """Observations; a block that ends with ones; a working response; and the sites' variances."""
    block, weights = np.c_[rng.standard_normal((n, m)), np.ones(n)], rng.uniform(0.2, 1, n)
    y = block[:, 0] + 0.5 * rng.standard_normal(n)
    observations = observations_of(y, weights, random_copies(rng, n, most_copies))
    return observations, block, least_squares(observations, 0.3), rng.uniform(0.01, 1, m)


def as_cache(rng, block):
    """``Zt``, with the columns at random positions among others of NaN; and ``cache_idx``."""
    Zt = np.full((block.shape[1] + 3, len(block)), np.nan)
    cache_idx = rng.permutation(len(Zt))[3:]
    Zt[cache_idx] = block.T
    Zt.flags.writeable = False  # As a fit's is, so that nothing is compiled twice.
    return Zt, cache_idx


def effects(posterior):
    """One for each column of a block."""
    return np.append(posterior.mean, posterior.intercept)


def ridge(block, working, site_vars, copies=1):
    """A leverage is that of one of the row's copies."""
    prior = np.append(site_vars, working.intercept_var)
    weighted = block.T * working.weights / working.noise_var
    covariance = np.linalg.inv(weighted @ block + np.diag(1 / prior))
    mean = covariance @ weighted @ working.response
    one_minus_gamma = covariance.diagonal()[:-1] / site_vars
    return Posterior(
        mean=mean[:-1],
        intercept=mean[-1],
        gamma=1 - one_minus_gamma,
        one_minus_gamma=one_minus_gamma,
        residual=working.response - block @ mean,
        one_minus_leverage=1 - np.diag(block @ covariance @ weighted) / copies,
        noise_var=working.noise_var,
        outside_information=0.0,
    )


def share_leverage(variances, weights, total):
    def one_minus_leverage(log_factor):
        return 1 / (1 + np.exp(log_factor) * variances * weights)

    def excess(log_factor):
        return np.sum(1 - one_minus_leverage(log_factor)) - total

    return one_minus_leverage(optimize.brentq(excess, -50, 50, xtol=1e-14))


def estimate_noise(weights, copies, residual, one_minus_leverage):
    rows, weights = each_copy(copies, weights)
    information = weights @ one_minus_leverage[rows]
    return Noise(np.sum((weights * residual[rows]) ** 2) / information, information)


def cavities(block, working, site_vars):
    """Each column's estimate and its precision, with the other effects integrated out."""
    prior, found = np.append(site_vars, working.intercept_var), []
    covariance = block * prior @ block.T + np.diag(working.noise_var / working.weights)
    for x, variance in zip(block.T, site_vars):
        whitened = np.linalg.solve(covariance - variance * np.outer(x, x), x)
        found.append((whitened @ working.response / (whitened @ x), whitened @ x))
    return np.transpose(found)


def learn_mixture(cavity, variances, mixture_weights, n_em_steps, positive=False, groups=None):
    """The mixture's weights and the tilted laws, with no component revived or dropped."""
    z, signal = cavity.z[:, None], np.outer(cavity.precision, variances)
    ratios = signal / (1 + signal)
    logs = stats.norm.logpdf(z, scale=np.sqrt(1 + signal))
    logs += np.c_[positive] * (np.log(2) + special.log_ndtr(z * np.sqrt(ratios)))
    if groups is not None:
        logs = (groups[:, None] == groups) @ logs
    for _ in range(n_em_steps + 1):
        learnt = mixture_weights
        responsibilities = special.softmax(logs + np.log(learnt), axis=1)
        mixture_weights = np.average(responsibilities, 0, cavity.multiplicity)
    mean_ratio = np.sum(responsibilities * ratios, axis=1)
    second_moment = np.sum(responsibilities * (ratios + (ratios * z) ** 2), axis=1)
    return learnt, Tilted(
        mean_ratio=mean_ratio,
        variance_ratio=second_moment - (mean_ratio * cavity.z) ** 2,
        prob_detectable=np.sum(responsibilities * (signal > 1), axis=1),
    )


def matched_shares(variance_ratio):
    def shares(shift):
        return (variance_ratio + shift).clip(MIN_MEAN_RATIO, MAX_VARIANCE_RATIO)

    wanted = min(variance_ratio.sum(), shares(2).sum())
    return shares(optimize.brentq(lambda shift: shares(shift).sum() - wanted, -2, 2))


def selection_cost(sites, cavity, tilted):
    precision = cavity.precision
    shares = 1 / (1 + sites.shared_var * precision) - 1 / (1 + sites.variances * precision)
    search_df = shares @ (cavity.z**2 * (1 - tilted.mean_ratio) - 1)
    return SelectionCost(n_selected=max(shares.sum(), 0), search_df=max(search_df, 0))


def update_site_vars(site_vars, cavity, tilted):
    ratio, precision = np.maximum(tilted.mean_ratio, MIN_MEAN_RATIO), cavity.precision
    goal, share = ratio / (1 - ratio) / precision, 1 - 1 / (1 + site_vars * precision)
    share += DAMPING * (ratio - share)
    up = site_vars + DAMPING * (goal - site_vars)
    return np.where(goal > site_vars, up, share / (1 - share) / precision)


def bin_z(z):
    distances = np.abs(np.minimum(np.abs(z), BINS[-1])[:, None] - BINS)
    return np.maximum(1 - distances / BIN_WIDTH, 0).sum(axis=0)


def leave_one_out_errors(block, working, site_vars, copies):
    """By one fit for each row, without one of its copies."""
    errors = []
    for i, (x, y) in enumerate(zip(block, working.response)):
        left = 1 - (np.arange(len(block)) == i) / copies
        others = working._replace(weights=working.weights * left)
        errors.append(y - x @ effects(ridge(block, others, site_vars)))
    return np.array(errors)


def track_progress(rule, losses, penalties, screened):
    """How a run stands after its last iterate, from its whole history."""
    count = len(losses)
    deviances = rule.n_rows * np.log(losses) + PENALTY_SHARE * penalties
    gains = np.r_[np.inf, np.minimum.accumulate(deviances)[:-1]] - deviances
    asked = np.maximum(PENALTY_JITTER * penalties, max(rule.min_gain * rule.n_rows, 1))
    asked *= np.maximum(np.arange(1, count + 1) / GRACE, 1)
    n_stalls = count - 1 - np.flatnonzero(gains > asked)[-1]
    is_patient = n_stalls < rule.patience
    stationary = rule.has_all_columns and is_patient and count > 2 and abs(gains[-1]) < 1
    converged = stationary or (screened and not is_patient) or losses[-1] <= MIN_LOSS
    return Progress(
        n_iterates=count,
        best=deviances.argmin(),
        best_deviance=deviances.min(),
        n_stalls=n_stalls,
        stationary=stationary,
        converged=converged,
        ended=converged or count >= rule.max_iterations,
    )


def huber_loss(errors, weights, corner):
    scale = np.inf
    for _ in range(3):
        scale = np.sqrt(np.pi / 2) * weights @ np.minimum(np.abs(errors), 3 * scale)
    return 2 * weights @ special.huber(corner * scale, errors), scale


class SplineFit(NamedTuple):
    """Some fields of a `LinkFit`."""

    line_errors: np.ndarray
    spline_errors: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    spline_lr: float


def _line_and_rows(y, copies, held_out):
    """The line at each row, its slope, and the effective number of rows."""
    index, weights, _, design_effect = held_out
    slope = np.polyfit(index, y, 1, w=np.sqrt(weights))[0].clip(0, SETTINGS.max_slope)
    line = np.average(y, weights=weights) + slope * (index - np.average(index, weights=weights))
    return line, slope, effective_rows(weights, copies, y - line) / design_effect


def place_knots(y, copies, held_out):
    index, weights, error_vars, _ = held_out
    center = np.average(index, weights=weights)
    deviation = np.average(np.abs(index - center), weights=weights)
    ends = np.array([index.min(), index.max()])
    first, last = np.arcsinh(
        ((ends - center) / deviation).clip(-KNOT_LIMIT, KNOT_LIMIT) / KNOT_CORE
    )
    core, error = KNOT_CORE * deviation, np.sqrt(np.average(error_vars, weights=weights))
    *_, n_rows = _line_and_rows(y, copies, held_out)
    count = int(min(2 * np.cbrt(n_rows), MAX_PIECES))
    while count > 1 and core * (last - first) / count < error:
        count -= 1
    inner = center + core * np.sinh(np.linspace(first, last, count + 1)[1:-1])
    return np.r_[ends[0], inner, ends[1]]


def blurred_gram(basis, knots, held_out):
    """BᵀWB, plus Σ w vᵏ B⁽ᵏ⁾ B⁽ᵏ⁾ᵀ / k! for three derivatives, with the mean v of a row's piece."""
    index, weights, error_vars, _ = held_out
    same_piece = np.equal.outer(*[np.searchsorted(knots[1:-1], index, "right")] * 2)
    variances = same_piece @ (weights * error_vars) / (same_piece @ weights)
    return sum(
        basis(index, k).T * (weights * variances**k / special.factorial(k)) @ basis(index, k)
        for k in range(4)
    )


def fit_link(y, copies, held_out, knots):
    index, weights, _, design_effect = held_out
    line, slope, n_rows = _line_and_rows(y, copies, held_out)
    center, straight = np.average(index, weights=weights), np.c_[np.ones(len(y)), index]
    hat = straight @ np.linalg.solve(straight.T * weights @ straight, straight.T * weights)
    basis = BSpline(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], np.eye(len(knots) + 2), 3)
    values, slopes, curvatures = basis(index), basis(index, 1), basis(knots, 2)
    deviation = np.average(np.abs(index - center), weights=weights)
    stiffness = 1 + ((knots - center) / (KNOT_CORE * deviation)) ** 2
    roughness = curvatures.T * stiffness * np.convolve(np.diff(knots), [1, 1]) @ curvatures
    gram, sums = blurred_gram(basis, knots, held_out), values.T @ (weights * (y - line))
    penalties, deviances = 1e7 * gram.trace() / roughness.trace() / 2.2 ** np.arange(36), []
    for penalty in penalties:
        system = gram + penalty * roughness
        squares = weights @ (y - line) ** 2 - sums @ np.linalg.solve(system, sums)
        occam = np.linalg.slogdet(system)[1] - len(knots) * np.log(penalty)
        deviances.append((n_rows - 2) * np.log(squares) + occam)
    inverse = np.linalg.inv(gram + penalties[np.argmin(deviances)] * roughness)
    curve = line + values @ inverse @ sums
    line_leverages = hat.diagonal() * design_effect / copies
    leverages = np.diag(values @ inverse @ values.T * weights) * design_effect / copies
    return SplineFit(
        line_errors=(y - line) / (1 - line_leverages),
        spline_errors=(y - curve) / (1 - leverages.clip(line_leverages)),
        values=curve,
        slopes=slope + slopes @ inverse @ sums,
        spline_lr=deviances[0] - min(deviances),
    )


def on_line(line, index):
    return line.level + line.slope * (index - line.center)


def _working(observations, start, step, weights, robust_weights, one_minus_leverage, uses_spline):
    weights = weights * observations.n_rows / weights.sum()
    response = start + step - np.average(start + step, weights=weights)
    residual = step * one_minus_leverage
    noise_var = estimate_noise(weights, observations.copies, residual, one_minus_leverage).variance
    intercept_var = max(np.average(response**2, weights=weights), noise_var)
    return WorkingResponse(response, weights, robust_weights, noise_var, intercept_var, uses_spline)


def working_response(observations, index, link, one_minus_leverage, uses_spline):
    errors = link.spline_errors if uses_spline else link.line_errors
    corner = SETTINGS.huber_corner * link.error_scale
    robust = observations.weights * np.minimum(corner / np.abs(errors), 1)
    if uses_spline:
        damped = link.slopes**2 + SLOPE_FLOOR * observations.weights @ link.slopes**2
        start, weights = index, robust * damped
        step = (observations.y - link.values) * link.slopes / damped
    else:
        start, weights = on_line(link.line, index), robust
        step = observations.y - start
    return _working(observations, start, step, weights, robust, one_minus_leverage, uses_spline)


def platt_targets(observations):
    is_upper, weights = observations.y > 0, observations.weights
    n_lower, n_upper = np.bincount(is_upper, weights) * observations.n_effective
    return np.where(is_upper, 1 - 1 / (n_upper + 2), 1 / (n_lower + 2))


def logistic_line(observations, index):
    """The log odds of each row."""
    design, targets = np.c_[np.ones(len(index)), index], platt_targets(observations)

    def gradient(coefs):
        return (observations.weights * (targets - special.expit(design @ coefs))) @ design

    return design @ optimize.root(gradient, np.zeros(2)).x


def _gradient_and_curvature(observations, logits):
    chance = special.expit(logits)
    gradient = platt_targets(observations) - chance
    return gradient, np.maximum(np.maximum(chance * (1 - chance), 1e-4), np.abs(gradient) / 8)


def logistic_spline(observations, held_out, knots):
    """The log odds of each row, after three steps from the line."""
    logits = logistic_line(observations, held_out.values)
    for _ in range(3):
        gradient, curvature = _gradient_and_curvature(observations, logits)
        reweighted = held_out._replace(weights=held_out.weights * curvature)
        response = logits + gradient / curvature
        logits = fit_link(response, observations.copies, reweighted, knots).values
    return logits


def logit_working_response(observations, index, link, one_minus_leverage, uses_spline):
    line, unit = on_line(link.line, index), 1 / (observations.high - observations.low)
    logits = link.values if uses_spline else line
    gradient, curvature = _gradient_and_curvature(observations, logits)
    rise = np.maximum(link.slopes / link.line.slope, 0) if uses_spline else 1
    curvature = curvature * (rise**2 + SLOPE_FLOOR * uses_spline)
    step, own = unit * gradient * rise / curvature, observations.weights
    return _working(
        observations, unit * line, step, own * curvature, own, one_minus_leverage, uses_spline
    )


def product_shares(block, weights, errors):
    """For each pair of columns, the variance of the errors that their product explains."""
    block = block - np.average(block, 0, weights)
    shares = np.zeros((block.shape[1],) * 2)
    for a, b in zip(*np.triu_indices(len(shares))):
        (own, both), _ = np.cov(block[:, a] * block[:, b], errors, aweights=weights, bias=True)
        shares[a, b] = both**2 / own
    return shares


def select_forward(Z, y, design_effects, max_noise, min_chi2, forced, room):
    """Every step refits every candidate. Returns the chosen columns and their coefficients."""

    def fit(columns):
        coefs = np.linalg.lstsq(Z[:, columns], y, rcond=None)[0]
        return coefs, np.sum((y - Z[:, columns] @ coefs) ** 2)

    chosen = list(forced)
    while len(chosen) < room:
        left = fit(chosen)[1]
        falls = left - np.array([fit([*chosen, j])[1] for j in range(Z.shape[1])])
        chi2 = falls / design_effects / np.minimum(left / (len(y) - len(chosen)), max_noise)
        if chi2.max() <= min_chi2:
            break
        chosen.append(chi2.argmax())
    return chosen, fit(chosen)[0]


def row_sums(block, influence, is_control, coefs, response, copies):
    """Over every copy of a row, which has its share of the weight."""
    rows, _ = each_copy(copies, copies)
    roots = np.sqrt(copies[rows])
    block, influence = block[rows] / roots[:, None], influence[rows] / roots[:, None]
    free = 1 - (block * influence) @ is_control
    noise = (response[rows] / roots - block @ coefs) ** 2 / free
    parts = [(noise @ a**2, (a**2).sum(0), free @ a**2, (a**4).sum(0)) for a in (influence, block)]
    return np.vstack(parts)


def beyond_chance(ratio, df):
    """The garrote keeps the share 1 - 4 / t² of the excess, whose variance is 2 / df."""
    t_squared = np.maximum(ratio - 1, 1e-100) ** 2 / (2 / np.maximum(df, 1))
    return 1 + (ratio - 1) * np.maximum(1 - 4 / t_squared, 0)


def spread_of_sums(sums, plain_vars):
    sandwich, squares, free, fourths = sums.reshape(2, 4, -1).transpose(1, 0, 2)
    noise_var, dfs = sandwich[1, -1] / squares[1, -1], free * squares / fourths
    variances = np.maximum(sandwich[0], noise_var * plain_vars)
    inflations = beyond_chance(sandwich[1] / squares[1] / noise_var, dfs[1])
    return noise_var, np.array([variances, dfs[0], inflations, dfs[1]])


def bends(index, weights):
    powers = (index / np.hypot(index, 1.25)) ** np.arange(1, 5)[:, None]
    return powers - np.outer(powers @ (weights * index) / (weights @ index**2), index)


def saddlepoint_z(terms, chances, copies, score):
    rows, _ = each_copy(copies, copies)
    terms, chances = terms[rows], chances[rows]

    def tilted(t):
        return special.expit(special.logit(chances) + t * terms)

    t = optimize.brentq(lambda t: terms @ (tilted(t) - chances) - score, 0, 1e6, xtol=1e-14)
    cumulants = np.logaddexp(np.log(chances) + t * terms, np.log1p(-chances)) - t * terms * chances
    w = np.sqrt(2 * (t * score - cumulants.sum()))
    v = max(t * np.sqrt(terms**2 @ (tilted(t) * (1 - tilted(t)))), 1)
    return w + np.log(v / w) / w


def _single_effect(data, probabilities, means, k):
    """Its probabilities, sizes, chances elsewhere and mean Bayes factor, given the others."""
    others, precisions = np.arange(len(means)) != k, data.precisions
    sizes = (probabilities * means)[others]
    sizes *= sizes**2 * precisions > 0.01**2
    slopes = data.slopes - sizes.sum(axis=0) @ data.gram * data.inverse_squares
    taken, chi2 = probabilities[others].sum(axis=0), slopes**2 * precisions
    where = probabilities[k] if probabilities[k].any() else np.eye(len(chi2))[chi2.argmax()]
    signal = max(np.average(chi2, weights=where) - 1, MIN_SIGNAL)

    def log_factors(z, signals):
        return stats.norm.logpdf(z, scale=np.sqrt(1 + signals)) - stats.norm.logpdf(z)

    own = log_factors(np.sqrt(chi2), signal * precisions / np.average(precisions, weights=where))
    priors = np.maximum(1 - taken, MIN_PROBABILITY) * (precisions > 0)
    priors *= np.where(data.positive, 2.0 * (slopes > 0), 1)
    factors = priors * np.exp(own)
    elsewhere = np.exp(log_factors(BINS[: len(data.histogram)], signal))
    total = factors.sum() + data.histogram @ elsewhere
    odds = (taken @ taken + 1) / max(data.n_columns - taken @ taken, 1)
    scale = odds / (1 + odds * total)
    return scale * factors, slopes, scale * elsewhere, total / data.n_columns


def fit_single_effects(data, effects, count):
    """The effects in use. Each update takes the others off the slopes anew."""
    probabilities, means, elsewhere = (field.copy() for field in effects)
    moves, sweeps_all = np.zeros(len(means)), True
    for _ in range(100):
        factor = np.inf
        for k in range(len(means)):
            count += k == count and sweeps_all and factor > 2
            if k < count and (sweeps_all or moves[k] >= 0.01):
                new, means[k], elsewhere[k], factor = _single_effect(data, probabilities, means, k)
                moves[k], probabilities[k] = np.linalg.norm(new - probabilities[k]), new
        if sweeps_all and moves.max() < 0.01:
            break
        sweeps_all = moves.max() < 0.01
    return probabilities[:count], means[:count], elsewhere[:count]


def list_members(gram, probabilities):
    """Pairs of an effect and a column."""
    sizes = np.abs(gram) / np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    pairs = []
    for k, own in enumerate(probabilities):
        order = np.argsort(-own)[: np.sum(own > MIN_PROBABILITY)]
        pairs += [
            (k, j)
            for place, j in enumerate(order, 1)
            if sizes[np.ix_(order[:place], order[:place])].min() >= MIN_PURITY
        ]
    return pairs
