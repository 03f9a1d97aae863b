"""The kernels of the test of signal, against NumPy and against simulated laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from fastsim.kernels.signal import columns, ranking, tails
from tests.helpers import assert_close


def binned(values, copies):
    """Each bin's share and mean, at unit scale."""
    places = (15 * (values - values.min()) / np.ptp(values) + 0.618).astype(int)
    values = values - np.average(values, weights=copies)
    values = values / np.sqrt(np.average(values**2, weights=copies))
    counts = np.bincount(places, copies)
    return counts[counts > 0] / copies.sum(), np.bincount(places, copies * values)[counts > 0] / (
        counts[counts > 0]
    )


def saddlepoint(cumulants, s, high):
    t = optimize.brentq(lambda t: cumulants(t)[1] - s, 0, high, xtol=1e-14)
    value, _, curvature = cumulants(t)
    w = np.sqrt(2 * (t * s - value))
    return w + np.log(max(t * np.sqrt(curvature), min(w, 1)) / w) / w


def resampled(fixed, drawn, n, z):
    (shares, x), (chances, u) = fixed, drawn
    within = 1 - (shares @ x**2) * (chances @ u**2)
    terms = np.sign(z) * np.outer(x, u)

    def cumulants(t):
        tilted = special.softmax(t * terms + np.log(chances), axis=1)
        means = np.sum(tilted * terms, axis=1)
        value = shares @ special.logsumexp(t * terms, axis=1, b=chances) + within * t * t / 2
        curvature = shares @ (np.sum(tilted * terms**2, axis=1) - means**2) + within
        return n * np.array([value, shares @ means + within * t, curvature])

    return saddlepoint(cumulants, abs(z) * np.sqrt(n), 50)


def of_t(t_squared, df):
    return np.sqrt((df - 0.5) * np.log1p(t_squared / df))


def close_z(rows, x, y, by_size):
    w, copies, basis, groups, n_groups = rows
    x = x - basis.T @ (basis @ (w * x))
    if by_size:
        known = np.vstack([basis, x]).T * np.sqrt(w)[:, None]
        x = np.abs(x) - known @ np.linalg.lstsq(known, np.abs(x) * np.sqrt(w), None)[0] / np.sqrt(w)
    n, score, square = copies.sum(), w @ (x * y), w @ x**2
    df, errors = n - len(basis) - 1, y - score / square * x
    plain = np.sum((w * errors) ** 2 / copies) * square * n / df
    z = score / np.sqrt(np.sum((w * y) ** 2 / copies) * square * n / (df + 1))
    if n_groups:
        moves = np.bincount(groups, w * x * errors) / (1 - np.bincount(groups, w * x * x) / square)
        sizes = np.bincount(groups, (w * x) ** 2 / copies)
        ratio = max(moves @ moves * n / (df + 1) / plain, 1)
        own_df = sizes.sum() ** 2 / (sizes @ sizes) - 1
        of_x, of_one, of_errors = (
            max(np.sum(np.bincount(groups, w * v) ** 2) / np.sum((w * v) ** 2 / copies) - 1, 0)
            for v in (x, 1, errors)
        )
        z /= np.sqrt(1 + min(of_x / of_one, 1) * of_errors)
    else:
        each = w * x / copies
        excess = copies @ (each * errors / (1 - each * x / square)) ** 2 * n / (df + 1) / plain - 1
        own_df = (copies @ each**2) ** 2 / (copies @ each**4) - 1
        ratio = 1 + max(excess - 8 / (max(own_df, 1) * excess), 0) if excess > 0 else 1
        own_df /= min(max(1 - 1 / ratio, np.sqrt(8 / own_df)), 1) ** 2
    permuted = abs(z)
    if permuted >= 2:
        pair = (
            binned(x * np.sqrt(np.minimum(n * w / copies, 1)), copies),
            binned(w * y / copies, copies),
        )
        permuted = max(resampled(*pair, n, z), resampled(*pair[::-1], n, z))
    return of_t(score**2 / plain / ratio, min(own_df, df)), permuted, of_t(score**2 / plain, df)


def draw(rng, n, grouped=False, plain=False):
    copies = np.ones(n) if plain else rng.integers(1, 3, n).astype(float)
    w = copies if plain else copies * rng.uniform(0.5, 2, n)
    w = w / w.sum()
    kept = np.c_[np.ones(n), rng.standard_normal((n, 0 if plain else 2))] * np.sqrt(w)[:, None]
    basis = np.ascontiguousarray(np.linalg.qr(kept)[0].T / np.sqrt(w))
    groups = np.arange(n * grouped) // 4
    return columns.Rows(w, copies, basis, groups, grouped * n // 4)


def run(rows, Zt, y, by_size=False, enough=np.inf):
    Zt = Zt - (Zt @ rows.weights)[:, None]
    Zt.flags.writeable = False
    out = np.zeros((1, len(Zt), columns.N_SCORES))
    columns.close_z(rows, Zt, np.arange(len(Zt))[None], y[None], by_size, enough, out)
    return out[0]


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("by_size", [False, True])
def test_close_z(grouped, by_size):
    rng = np.random.default_rng(0)
    rows = draw(rng, 240, grouped)
    Zt = np.array([*rng.standard_normal((3, 240)), rng.lognormal(size=240)])
    y = Zt[0] - Zt[3] / 2 + np.abs(Zt[1]) * rng.exponential(size=240)
    y -= rows.basis.T @ (rows.basis @ (rows.weights * y))
    assert_close(
        run(rows, Zt, y, by_size), np.array([close_z(rows, x, y, by_size) for x in Zt]), 1e-5
    )


def test_close_z_stops_at_a_decisive_column_and_claims_nothing_of_one_row():
    rng = np.random.default_rng(0)
    rows, Zt = draw(rng, 200, plain=True), rng.standard_normal((3, 200))
    Zt[0] = np.arange(200) == 0
    y = 5 * Zt[0] + Zt[1] + Zt[2]
    lone, first, second = run(rows, Zt, y - y.mean(), enough=4.0).min(axis=1)
    assert lone == 0
    assert first > 4
    assert second == 0


@pytest.mark.parametrize(("carriers", "cases", "both"), [(5, 20, 3), (20, 20, 6), (40, 100, 17)])
def test_the_law_over_permutations_is_near_fishers(carriers, cases, both):
    n = 1000
    x, y = np.arange(n) < carriers, np.roll(np.arange(n) < cases, carriers - both)
    rows = draw(np.random.default_rng(0), n, plain=True)
    (z,) = run(rows, x[None] * 1.0, y - y.mean())
    exact = stats.hypergeom.sf(both - 1, n, cases, carriers)
    assert 0.5 * exact < 2 * special.ndtr(-z[columns.PERMUTED]) < 10 * exact
    assert 2 * special.ndtr(-z[columns.PLAIN]) < exact / 100


@pytest.mark.parametrize("s", [3.0, 20.0, 90.0])
def test_quadratic_z(s):
    values = np.sort(np.random.default_rng(0).exponential(size=16))
    values -= values.mean()

    def cumulants(t):
        room = 1 - 2 * t * values
        return -np.log(room).sum() / 2, np.sum(values / room), 2 * np.sum((values / room) ** 2)

    want = saddlepoint(cumulants, s, 0.4999999 / values[-1])
    assert tails.quadratic_z(values, s) == pytest.approx(want, rel=1e-5)


def test_quadratic_z_is_near_laplaces_tail():
    """χ²₂ - χ²₂ has the tail exp(-s / 2) / 2."""
    z = tails.quadratic_z(np.array([-1.0, -1, 1, 1]), 40.0)
    assert special.ndtr(-z) == pytest.approx(np.exp(-20) / 2, rel=0.1)


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=30), st.integers(1, 7))
def test_rank_largest(values, count):
    scores, factors = np.array([values], float), np.arange(len(values)) % 3 * 1.0
    sizes = np.abs(scores[0]) * factors
    want = [j for j in np.argsort(-sizes, kind="stable") if sizes[j]] + count * [ranking.NONE]
    ranking.rank_largest(scores, factors, out := np.empty((1, count), np.intp))
    assert out[0].tolist() == want[:count]


@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(1, 3)), min_size=1, max_size=30))
def test_mid_ranks(pairs):
    values, copies = np.array(pairs).T
    want = stats.rankdata(values.repeat(copies))[copies.cumsum() - 1] / copies.sum()
    ranking.mid_ranks(1.0 * values, values.argsort(), 1.0 * copies, out := np.empty(len(values)))
    assert_close(out, want)
