"""Hadamard descent on independent coordinates, step by step or from a table."""

from .._types import Array
from ._jit import kernel
from ._simd import Lanes, load, store

TILE = 32  # Four independent sets of lanes hide the latency of a step.


@kernel(inline=True)
def _step(w: Lanes, v: Lanes, moment: Lanes, rate: float) -> tuple[Lanes, Lanes]:
    # Factored, w² - v² is exactly odd in the moment, however the CPU fuses its operations.
    g = rate * ((w - v) * (w + v) - moment)
    return w - g * w, v + g * v


@kernel()
def take_steps(moment: Array, w: Array, v: Array, rates: Array) -> None:
    """Step ``w`` and ``v`` once for each rate. Their length is a multiple of `TILE`."""
    for j in range(0, len(moment), TILE):
        ma, mb, mc, md = (
            load(moment, j),
            load(moment, j + 8),
            load(moment, j + 16),
            load(moment, j + 24),
        )
        wa, wb, wc, wd = load(w, j), load(w, j + 8), load(w, j + 16), load(w, j + 24)
        va, vb, vc, vd = load(v, j), load(v, j + 8), load(v, j + 16), load(v, j + 24)
        for rate in rates:
            wa, va = _step(wa, va, ma, rate)
            wb, vb = _step(wb, vb, mb, rate)
            wc, vc = _step(wc, vc, mc, rate)
            wd, vd = _step(wd, vd, md, rate)
        for at, w_lanes, v_lanes in (
            (j, wa, va),
            (j + 8, wb, vb),
            (j + 16, wc, vc),
            (j + 24, wd, vd),
        ):
            store(w, at, w_lanes)
            store(v, at, v_lanes)


@kernel("contract")
def read_table(moment: Array, low: float, density: float, table: Array, out: Array) -> None:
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
