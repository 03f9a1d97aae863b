"""Plain NumPy twins of the fit's kernels: dense matrices, and no tricks."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats
from scipy.interpolate import BSpline

from fastsim.kernels import settings
from fastsim.kernels.histogram import BIN_WIDTH, N_BINS
from fastsim.kernels.inference.sampler import EMPTY
from fastsim.kernels.inference.sets import MIN_PROBABILITY
from fastsim.kernels.link.curve import KNOT_LIMIT
from fastsim.kernels.propagation import MAX_VARIANCE_RATIO, MIN_MEAN_RATIO
from fastsim.kernels.settings import DAMPING, KNOT_CORE, MAX_PIECES, MIN_FREE_SHARE

BINS = BIN_WIDTH * np.arange(N_BINS)


def each_copy(copies, *shared):
    """The row that each copy is of; then the arrays, with each entry shared among its copies."""
    rows = np.repeat(np.arange(len(copies)), copies.astype(int))
    return rows, *(values[rows] / copies[rows] for values in shared)


def effective_rows(weights, copies, errors):
    rows, weights = each_copy(copies, weights)
    variance_of_mean = np.sum((weights * errors[rows]) ** 2) / weights.sum() ** 2
    return np.average(errors[rows] ** 2, weights=weights) / variance_of_mean


def random_copies(rng, n, most):
    return 1.0 * rng.integers(1, most + 1, n)


def as_cache(rng, block):
    """``Zt``, with the columns at random positions among others of NaN; and ``cache_idx``."""
    Zt = np.full((block.shape[1] + 3, len(block)), np.nan)
    cache_idx = rng.permutation(len(Zt))[3:]
    Zt[cache_idx] = block.T
    Zt.flags.writeable = False  # As a fit's is, so that nothing is compiled twice.
    return Zt, cache_idx


class Ridge(NamedTuple):
    mean: np.ndarray
    one_minus_gamma: np.ndarray
    fitted: np.ndarray
    one_minus_leverage: np.ndarray


def ridge(block, response, precision, ratios):
    """``precision`` is the rows' matrix, and ``ratios`` the effects' variances over the noise's."""
    covariance = np.linalg.inv(block.T @ precision @ block + np.diag(1 / ratios))
    solver = covariance @ block.T @ precision
    mean = solver @ response
    return Ridge(mean, covariance.diagonal() / ratios, block @ mean, 1 - np.diag(block @ solver))


def share_leverage(odds, total):
    def one_minus_leverage(log_factor):
        return 1 / (1 + np.exp(log_factor) * odds)

    def excess(log_factor):
        return np.sum(1 - one_minus_leverage(log_factor)) - total

    return one_minus_leverage(optimize.brentq(excess, -50, 50, xtol=1e-14))


def cavities(block, response, site_vars, noise_var):
    """Each column's estimate and its precision, with the other effects integrated out."""
    covariance, found = block * site_vars @ block.T + noise_var * np.eye(len(block)), []
    for x, variance in zip(block.T, site_vars):
        whitened = np.linalg.solve(covariance - variance * np.outer(x, x), x)
        found.append((whitened @ response / (whitened @ x), whitened @ x))
    return np.transpose(found)


class Learnt(NamedTuple):
    counts: np.ndarray
    mean_ratios: np.ndarray
    variance_ratios: np.ndarray
    probabilities: np.ndarray


def learn_prior(z, precisions, multiplicities, prior, hints=None):
    variances, counts = prior
    signals = np.outer(precisions, variances)
    shares, column = signals / (1 + signals), z[:, None]
    logs = stats.norm.logpdf(column, scale=np.sqrt(1 + signals))
    is_allowed = True
    if hints is not None:
        logs += hints.positive[:, None] * (np.log(2) + special.log_ndtr(column * np.sqrt(shares)))
        logs = np.equal.outer(hints.groups, hints.groups) * hints.sizes @ logs
        is_allowed = ~hints.positive | (z >= 0)
    pseudo_counts = np.full(len(counts), settings.SLAB_COUNT / (len(counts) - 1))
    pseudo_counts[0] = settings.NULL_COUNT
    for _ in range(settings.N_EM_STEPS + 1):
        learnt, totals = counts, counts + pseudo_counts
        masses = special.softmax(logs + np.log(totals + 0.5) - 1 / totals, axis=1)
        counts = multiplicities @ masses
    means = np.sum(masses * shares, axis=1)
    variances = np.sum(masses * (shares + (shares * column) ** 2), axis=1) - (means * z) ** 2
    probabilities = np.sum(masses * (signals > 1), axis=1)
    return Learnt(learnt, is_allowed * means, is_allowed * variances, probabilities)


def propagate(block, response, site_vars, noise_var, prior, n_iterations):
    """The sites' variances, the noise's and the search's degrees of freedom. The last is kept."""
    n, search_df, is_free = len(block), 0.0, np.arange(len(site_vars)) < len(site_vars) - 1
    for _ in range(n_iterations):
        solved = ridge(block, response, np.eye(n), site_vars / noise_var)
        free = solved.one_minus_leverage.sum()
        shown = np.sum((response - solved.fitted) ** 2) / max(
            free - search_df, MIN_FREE_SHARE * free
        )
        estimates, precisions = cavities(block, response, site_vars, noise_var)
        odds, precisions = site_vars * precisions, precisions * noise_var / shown
        learnt = learn_prior(estimates * np.sqrt(precisions), precisions, 1.0 * is_free, prior)
        prior, noise_var = prior._replace(counts=learnt.counts), shown
        excess = is_free @ np.maximum(learnt.variance_ratios - learnt.mean_ratios, 0)
        search_df += DAMPING * (excess - search_df)
        goal, share = np.maximum(learnt.mean_ratios, MIN_MEAN_RATIO), odds / (1 + odds)
        lower = share + DAMPING * (goal - share)
        odds = np.where(
            goal > share, odds + DAMPING * (goal / (1 - goal) - odds), lower / (1 - lower)
        )
        site_vars = np.where(is_free, odds / precisions, site_vars)
    return site_vars, noise_var, search_df


def matched_shares(variance_ratio):
    def shares(shift):
        return (variance_ratio + shift).clip(MIN_MEAN_RATIO, MAX_VARIANCE_RATIO)

    wanted = min(variance_ratio.sum(), shares(2).sum())
    return shares(optimize.brentq(lambda shift: shares(shift).sum() - wanted, -2, 2))


def bin_z(z):
    distances = np.abs(np.minimum(np.abs(z), BINS[-1])[:, None] - BINS)
    return np.maximum(1 - distances / BIN_WIDTH, 0).sum(axis=0)


def leave_one_out_errors(block, response, weights, ratios, copies):
    """By one fit for each row, without one of its copies."""
    errors = []
    for i, y in enumerate(response):
        left = weights * (1 - (np.arange(len(block)) == i) / copies)
        errors.append(y - ridge(block, response, np.diag(left), ratios).fitted[i])
    return np.array(errors)


def student_gain(errors, weights, df, scale):
    """The mean deviance that a law gains on the likeliest normal one."""
    normal = stats.norm.logpdf(errors, scale=np.sqrt(np.average(errors**2, weights=weights)))
    return 2 * np.average(stats.t.logpdf(errors, df, scale=scale) - normal, weights=weights)


class CurveFit(NamedTuple):
    values: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    log_odds: float


def _line_and_rows(y, copies, held_out):
    """The line at each row, its slope, and the effective number of rows."""
    index, weights, _, design_effect, _ = held_out
    slope = np.polyfit(index, y, 1, w=np.sqrt(weights))[0].clip(0, 1)
    line = np.average(y, weights=weights) + slope * (index - np.average(index, weights=weights))
    return line, slope, min(effective_rows(weights, copies, y - line), copies.sum()) / design_effect


def place_knots(y, copies, held_out):
    index, weights, error_vars, *_ = held_out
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
    index, weights, error_vars, *_ = held_out
    same_piece = np.equal.outer(*[np.searchsorted(knots[1:-1], index, "right")] * 2)
    variances = same_piece @ (weights * error_vars) / (same_piece @ weights)
    return sum(
        basis(index, k).T * (weights * variances**k / special.factorial(k)) @ basis(index, k)
        for k in range(4)
    )


def fit_curve(y, copies, held_out, knots):
    index, weights, _, design_effect, _ = held_out
    line, slope, n_rows = _line_and_rows(y, copies, held_out)
    center, straight = np.average(index, weights=weights), np.c_[np.ones(len(y)), index]
    hat = straight @ np.linalg.solve(straight.T * weights @ straight, straight.T * weights)
    basis = BSpline(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], np.eye(len(knots) + 2), 3)
    values, slopes, curvatures = basis(index), basis(index, 1), basis(knots, 2)
    deviation = np.average(np.abs(index - center), weights=weights)
    stiffness = 1 + ((knots - center) / (KNOT_CORE * deviation)) ** 2
    roughness = curvatures.T * stiffness * np.convolve(np.diff(knots), [1, 1]) @ curvatures
    gram, sums = blurred_gram(basis, knots, held_out), values.T @ (weights * (y - line))
    penalties, fits, costs = 1e7 * gram.trace() / roughness.trace() / 2.2 ** np.arange(36), [], []
    for penalty in penalties:
        system = gram + penalty * roughness
        fits.append(np.log(weights @ (y - line) ** 2 - sums @ np.linalg.solve(system, sums)))
        costs.append(np.linalg.slogdet(system)[1] - len(knots) * np.log(penalty))
    deviances = (n_rows - 2) * np.array(fits) + costs
    does_bend = np.array(costs) > costs[0] + 0.25
    log_ratios = (deviances[0] - deviances[does_bend]) / 2
    log_odds = special.logsumexp(log_ratios) - np.log(len(log_ratios))
    inverse = np.linalg.inv(gram + penalties[does_bend][log_ratios.argmax()] * roughness)
    share = special.expit(log_odds)
    curve = line + share * values @ inverse @ sums
    extra = np.maximum(np.diag(values @ inverse @ values.T * weights) - hat.diagonal(), 0)
    leverages = (hat.diagonal() + share * extra) * design_effect / copies
    errors = (y - curve) / (1 - leverages)
    return CurveFit(curve, slope + share * slopes @ inverse @ sums, errors, log_odds)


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


def given_slots(products, columns, slabs):
    """The products less what the held columns explain, and the covariance of their effects."""
    held, slabs = columns[columns != EMPTY], slabs[columns != EMPTY]
    covariance = np.linalg.inv(products[np.ix_(held, held)] + np.diag(1 / slabs))
    return products - products[:, held] @ covariance @ products[held], covariance


def _draw(weights, uniform):
    return weights.cumsum().searchsorted(uniform * weights.sum(), "right")


def run_sweeps(target, slots, uniforms, chi2):
    """The summed probabilities, and each sweep's columns, sizes and variances."""
    columns, slabs, grid = slots.columns.copy(), slots.slabs.copy(), target.slabs
    inclusion, draws = np.zeros(len(target.positive)), np.zeros((3, *uniforms.shape[:2]))
    for sweep, steps in enumerate(uniforms):
        noise = given_slots(target.products, columns, slabs)[0][-1, -1] / chi2[sweep]
        for k, (for_column, for_slab) in enumerate(steps):
            if columns[k] == EMPTY:
                place, for_slab = divmod(for_slab * len(grid), 1)
                slabs[k] = grid[int(place)]
            columns[k] = EMPTY
            left, _ = given_slots(target.products, columns, slabs)
            squares, scores = left.diagonal()[:-1], left[-1, :-1]

            def factors(v, squares=squares, scores=scores, noise=noise):
                return np.exp(v * scores**2 / (1 + v * squares) / noise / 2) / np.sqrt(
                    1 + v * squares
                )

            odds = target.odds[np.sum(columns != EMPTY)] * factors(slabs[k]) * target.is_allowed
            odds *= np.where(target.positive, 2 * (scores > 0), 1)
            odds[columns[columns != EMPTY]] = 0
            inclusion += odds / (1 + odds.sum())
            columns[k] = _draw(np.append(1, odds), for_column) - 1
            if columns[k] != EMPTY and sweep % 8 == 0:
                slabs[k] = grid[_draw(factors(grid[:, None])[:, columns[k]], for_slab)]
        _, covariance = given_slots(target.products, columns, slabs)
        is_held = columns != EMPTY
        draws[0, sweep] = columns
        draws[1, sweep, is_held] = covariance @ target.products[-1, columns[is_held]]
        draws[2, sweep, is_held] = noise * covariance.diagonal()
    return inclusion, draws


def list_members(drawn, inclusion, is_linked, n_effects):
    """Triples of an effect, a column, and the draws that it adds."""
    left = (drawn[:, :, None] == np.arange(len(inclusion))).any(axis=1)
    counts, listed = left.sum(axis=0), []
    for effect in range(n_effects):
        is_open, members = np.ones(len(left), bool), []
        while is_open.any():
            shares = np.where(counts, left[is_open].sum(axis=0) / np.maximum(counts, 1), 1)
            is_eligible = is_linked[members].all(axis=0) if members else left.any(axis=0)
            is_eligible[members] = False
            chances = inclusion * shares * is_eligible
            if chances.max() <= MIN_PROBABILITY:
                break
            members.append(best := chances.argmax())
            taken = is_open & left[:, best]
            listed.append((effect, best, taken.sum()))
            left[taken, best] = is_open[taken] = False
    return listed
