"""Hadamard descent on independent coordinates, step by step or from a table."""

from .._support.types import Floats, Ints
from ._jit import kernel
from ._simd import Lanes, align_stack, load, store

TILE = 32  # Four independent sets of lanes hide the latency of a step.


@kernel(inline=True)
def _step(w: Lanes, v: Lanes, moment: Lanes, rate: float) -> tuple[Lanes, Lanes]:
    # Factored, w² - v² is exactly odd in the moment, however the CPU fuses its operations.
    g = rate * ((w - v) * (w + v) - moment)
    return w - g * w, v + g * v


@kernel()
def take_steps(
    moment: Floats, w: Floats, v: Floats, rates: Floats, ends: Ints, out: Floats
) -> None:
    """Step ``w`` and ``v`` once for each rate. Their length is a multiple of `TILE`.

    Row k of ``out`` gets w² - v² after ``ends[k]`` steps. The last end is the number of rates.
    """
    align_stack()
    for j in range(0, len(moment), TILE):
        a, b, c, d = j, j + 8, j + 16, j + 24
        ma, mb, mc, md = load(moment, a), load(moment, b), load(moment, c), load(moment, d)
        wa, wb, wc, wd = load(w, a), load(w, b), load(w, c), load(w, d)
        va, vb, vc, vd = load(v, a), load(v, b), load(v, c), load(v, d)
        for k in range(len(ends)):
            for rate in rates[ends[k - 1] if k else 0 : ends[k]]:
                wa, va = _step(wa, va, ma, rate)
                wb, vb = _step(wb, vb, mb, rate)
                wc, vc = _step(wc, vc, mc, rate)
                wd, vd = _step(wd, vd, md, rate)
            for at, w_now, v_now in ((a, wa, va), (b, wb, vb), (c, wc, vc), (d, wd, vd)):
                store(w, at, w_now)
                store(v, at, v_now)
                store(out, k * len(moment) + at, (w_now - v_now) * (w_now + v_now))


@kernel("contract")
def read_table(moment: Floats, low: float, density: float, table: Floats, out: Floats) -> None:
    """Evaluate an odd piecewise polynomial.

    Piece k covers magnitudes from ``low + k / density``. ``table[k]`` holds its coefficients,
    highest power first, in a variable that runs from -1 to 1.
    """
    n_pieces, n_terms = table.shape
    for j in range(len(moment)):
        place = (abs(moment[j]) - low) * density
        piece = min(int(place), n_pieces - 1)
        x, value = 2 * (place - piece) - 1, 0.0
        for term in range(n_terms):
            value = value * x + table[piece, term]
        out[j] = value * ((moment[j] > 0) - (moment[j] < 0))
