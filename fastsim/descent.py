"""The paper's gradient descent on w² - v², for vectors and for spectra.

Coordinates do not interact, so every iterate is one odd scalar map of the moment's entries.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ._support.checks import as_finite_array, check_choice, check_number
from ._support.limits import check_memory
from ._support.parallel import run, spans, threads
from ._support.types import Floats, Ints, Mask, Stops
from .kernels.descent import TILE, read_table, take_steps

_N_PIECES, _DEGREE = 256, 10  # They resolve an entry's rise from zero to about the tolerance.
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_PROBES = np.array([-1, -0.42, 0.14, 1])  # Where interpolation errs most: between the nodes.
_TABLE_SIZE = _N_PIECES * (len(_NODES) + len(_PROBES))
_TABLE_RTOL = 2e-11  # Just above the rounding of some thousand steps.
_ZERO_ERROR = 1e-13  # Of α²: the rounding in w² - v², where an iterate is still zero.
_LEAST_ENTRIES, _LEAST_STEPS = 3 * _TABLE_SIZE, 50  # For each stop. With fewer, stepping is faster.
_SCALES = 1e-150, 1e150  # Their squares fit in float64.
_STEPS_AT_ONCE = 2**15  # Short enough for Ctrl-C.


@dataclass(frozen=True)
class Descent:
    """The map from a moment's entries to their iterates."""

    init_scale: float
    step_size: float
    step_decay: float = 0.0

    def __post_init__(self) -> None:
        check_number("init_scale", self.init_scale, *_SCALES)
        check_number("step_size", self.step_size)
        check_number("step_decay", self.step_decay, 0, 1, closed=True)

    def __call__(self, moment: Floats, stops: Ints) -> Floats:
        """The iterates, a row for each of the increasing ``stops``."""
        if not moment.size:
            return np.zeros((len(stops), *moment.shape))
        # Beyond this step the fixed point repels. A decaying step need only end up below it.
        largest = 1 / np.hypot(max(moment.max(), -moment.min()), 2 * self.init_scale**2)
        if self.step_size * float(max(stops[-1], 1)) ** -self.step_decay < largest:
            iterates = self._from_table(moment.ravel(), stops)
            if self.step_size < largest or np.abs(iterates).max() < 4 / largest:
                return iterates.reshape(len(stops), *moment.shape)
        raise ValueError(
            f"step_size={self.step_size:g} makes the descent diverge. The largest that works for "
            f"this moment is {0.99 * largest:.3g}; a tenth of that is a good choice."
        )

    def time_to_reach(self, level: float, moment: float) -> float:
        """The sum of step sizes by which an entry, still far from settled, reaches ``level``."""
        return float(np.arcsinh(level / (2 * self.init_scale**2)) / (2 * moment))

    def steps_until(self, times: Floats) -> Floats:
        """About how many steps it takes for their sizes to sum to each time."""
        power = 1 - self.step_decay
        with np.errstate(over="ignore"):
            return np.ceil((power * times / self.step_size) ** (1 / power))

    def _step_by_step(self, moment: Floats, stops: Ints) -> Floats:
        size = len(moment)
        padded = np.zeros(size + -size % TILE)
        padded[:size] = moment
        w, v = np.full((2, len(padded)), float(self.init_scale))
        out = np.zeros((len(stops), size))
        tiles = spans(len(padded), 32 * TILE)

        def advance(rates: Floats, ends: Ints, rows: Floats, tile: slice) -> None:
            iterates = np.empty((len(ends), tile.stop - tile.start))
            take_steps(padded[tile], w[tile], v[tile], rates, ends, iterates)
            rows[:, tile] = iterates[: len(rows), : size - tile.start]

        for done in range(0, stops[-1], _STEPS_AT_ONCE):
            steps = np.arange(done + 1, min(done + _STEPS_AT_ONCE, stops[-1]) + 1)
            rates = self.step_size / steps ** float(self.step_decay)
            reached = slice(*np.searchsorted(stops, [steps[0], steps[-1] + 1]))
            ends = np.append(stops[reached] - done, len(steps))
            run(partial(advance, rates, ends, out[reached]), tiles, size * len(steps))
        return out

    def _from_table(self, moment: Floats, stops: Ints, widest: float = np.inf) -> Floats:
        """Interpolate between exactly stepped nodes, where that is cheaper and proves accurate."""
        if len(moment) < _LEAST_ENTRIES or stops[-1] < _LEAST_STEPS * len(stops):
            return self._step_by_step(moment, stops)
        high = max(moment.max(), -moment.min())
        low = np.abs(moment).min() if widest < np.inf else 0.0
        if not _SCALES[0] ** 2 < high - low < widest:
            return self._step_by_step(moment, stops)
        density = _N_PIECES / (high - low)
        tables, trusted = self._tabulate(low, density, stops)
        moment = np.require(moment, requirements=["C", "A", "W"])
        out = np.empty((len(stops), len(moment)))

        def read(span: slice) -> None:
            for table, row in zip(tables, out):
                read_table(moment[span], low, density, table, row[span])

        run(read, spans(len(moment), 2**16), 10 * out.size)
        if not trusted.all():  # Try a finer table, for as long as that narrows the range.
            pieces = ((np.abs(moment) - low) * density).astype(np.intp).clip(max=_N_PIECES - 1)
            missed = np.flatnonzero(~trusted[pieces])
            out[:, missed] = self._from_table(moment[missed], stops, (high - low) / 2)
        return out

    def _tabulate(self, low: float, density: float, stops: Ints) -> tuple[Floats, Mask]:
        """A piecewise polynomial for each stop, and which pieces match exact steps at them all."""
        places = np.arange(_N_PIECES)[:, None] + (np.r_[_NODES, _PROBES] + 1) / 2
        exact = self._step_by_step(low + places.ravel() / density, stops).reshape(
            -1, places.shape[1]
        )
        at_nodes, at_probes = np.hsplit(exact, [len(_NODES)])
        with np.errstate(all="ignore"):
            tables = np.linalg.solve(np.vander(_NODES), at_nodes.T).T
            error = np.abs(tables @ np.vander(_PROBES, len(_NODES)).T - at_probes).max(axis=1)
            allowed = _TABLE_RTOL * np.abs(exact).max(axis=1) + _ZERO_ERROR * self.init_scale**2
        trusted = (error <= allowed).reshape(len(stops), _N_PIECES).all(axis=0)
        return np.ascontiguousarray(tables).reshape(len(stops), _N_PIECES, -1), trusted


def as_stops(n_steps: Stops) -> Ints:
    """One or more numbers of steps, as a vector."""
    stops = np.atleast_1d(np.asarray(n_steps))
    numeric = stops.dtype.kind in "iuf" and stops.ndim == 1 and stops.size
    if not (numeric and ((stops >= 0) & (stops < 2**62) & (stops == np.floor(stops))).all()):
        raise ValueError(
            f"n_steps must be a non-negative integer, or a sequence of them; got {n_steps!r}."
        )
    return stops.astype(np.int64)


def decompose(matrix: Floats, symmetric: bool) -> tuple[Floats, Floats, Floats]:
    """``left``, ``values`` and ``right``, largest first, with matrix = (left * values) @ right.T.

    If symmetric, they are the eigenvectors and signed eigenvalues of the symmetric part.
    """
    if not symmetric:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return left, values, right.T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    order = np.argsort(-np.abs(values), kind="stable")
    vectors = vectors[:, order]
    return vectors, values[order], vectors


def check_square(shape: tuple[int, ...]) -> None:
    if shape[0] != shape[1]:
        raise ValueError(
            f"symmetric=True needs square matrices; got {shape[0]} x {shape[1]}. "
            "Pass symmetric=False."
        )


def _check_request(moment: ArrayLike, ndim: int, n_steps: Stops) -> tuple[Floats, Ints]:
    moment, stops = as_finite_array("moment", moment), as_stops(n_steps)
    if moment.ndim != ndim or not moment.size:
        raise ValueError(
            f"moment must be a non-empty {ndim}D array; got shape {moment.shape}. "
            "hadamard_descent takes vectors, and spectral_descent matrices."
        )
    what = f"A path of {len(stops):,} iterates of {moment.size:,} entries"
    # The iterates, and a copy in the order that was asked for.
    check_memory(2 * len(stops) * moment.size, what, "Pass fewer values of n_steps.")
    return moment, stops


def _in_given_order(descent: Descent, values: Floats, stops: Ints) -> Floats:
    increasing, places = np.unique(stops, return_inverse=True)
    iterates = descent(values, increasing)
    return iterates if np.array_equal(increasing, stops) else iterates[places]


def hadamard_descent(
    moment: ArrayLike, n_steps: Stops, *, init_scale: float, step_size: float, step_decay: float = 0
) -> Floats:
    """Gradient descent on β = w² - v² towards a moment, stopped early.

    From w = v = α, step t sets g = (η / tᵃ)(w² - v² - Φ), w ← w - g w and v ← v + g v.
    Large entries of Φ are reached first, so an early iterate is nearly sparse.

    Parameters
    ----------
    moment : array of shape (p,)
        Φ: any estimate of a multiple of the signal.
    n_steps : int or sequence of int
        Where to stop.
    init_scale : float
        α.
    step_size : float
        η. It must stay below 1 / max|Φ|.
    step_decay : float in [0, 1), default=0
        a.

    Returns
    -------
    array of shape (p,), or (len(n_steps), p) for a sequence

    Examples
    --------
    >>> import fastsim
    >>> fastsim.hadamard_descent([1.0, 0.2], [300, 3000], init_scale=1e-5, step_size=0.05).round(2)
    array([[1. , 0. ],
           [1. , 0.2]])
    """
    descent = Descent(init_scale, step_size, step_decay)
    moment, stops = _check_request(moment, 1, n_steps)
    with threads():
        iterates = _in_given_order(descent, moment, stops)
    return iterates if np.ndim(n_steps) else iterates[0]


def spectral_descent(
    moment: ArrayLike,
    n_steps: Stops,
    *,
    init_scale: float,
    step_size: float,
    step_decay: float = 0,
    symmetric: bool = True,
) -> Floats:
    """Gradient descent on β = W Wᵀ - V Vᵀ from W = V = αI towards a moment, stopped early.

    The factors commute with the moment, so this is `hadamard_descent` on its spectrum.

    Parameters
    ----------
    moment : array of shape (rows, columns)
        Φ: any estimate of a multiple of the signal.
    n_steps, init_scale, step_size, step_decay
        As in `hadamard_descent`.
    symmetric : bool, default=True
        Descend on the eigenvalues of (Φ + Φᵀ) / 2. If false, on the singular values of Φ.

    Returns
    -------
    array of shape (rows, columns), or (len(n_steps), rows, columns) for a sequence

    Examples
    --------
    >>> import fastsim
    >>> moment = [[0.6, 0.4], [0.4, 0.6]]
    >>> fastsim.spectral_descent(moment, 300, init_scale=1e-5, step_size=0.05).round(2)
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    descent = Descent(init_scale, step_size, step_decay)
    moment, stops = _check_request(moment, 2, n_steps)
    check_choice("symmetric", symmetric, (True, False))
    if symmetric:
        check_square(moment.shape)
    with threads():
        left, values, right = decompose(moment, symmetric)
        iterates = np.empty((len(stops), *moment.shape))
        for iterate, spectrum in zip(iterates, _in_given_order(descent, values, stops)):
            np.matmul(left * spectrum, right.T, out=iterate)
    return iterates if np.ndim(n_steps) else iterates[0]
