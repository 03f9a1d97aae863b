"""Box-kernel regression, judged on held-out rows."""

import numpy as np

from .._support.types import Floats, Ints
from ._jit import kernel

HALF_BOX = 8  # A box covers a cell of the grid, and this many on either side.
LEAST_MASS = 1e-12  # A share of the total weight: the rounding left in an empty box.
LEAST_SPREAD = 1e-14  # Relative to an index's mean. With less, it is constant up to rounding.


@kernel("contract", "reassoc", inline=True)
def _center_and_spread(index: Floats, weights: Floats) -> tuple[float, float]:
    center = variance = 0.0
    for i in range(len(index)):
        center += weights[i] * index[i]
    for i in range(len(index)):
        variance += weights[i] * (index[i] - center) * (index[i] - center)
    return center, np.sqrt(variance)


@kernel("contract")
def box_losses(
    indexes: Floats,
    y: Floats,
    train: Floats,
    test: Floats,
    width: float,
    radius: float,
    out: Floats,
) -> None:
    """For each index, write Σ ``test`` times the squared error of a fit weighted by ``train``.

    ``train`` sums to one. The half-width and the radius are in standard deviations of the index.
    Beyond the radius, or with no neighbour, the training mean is predicted.

    Each index is rounded to a fine grid. That takes the place of a sort, which would take most of
    the time, and it moves the edges of a box by at most a seventeenth of its width.
    """
    (count, n), cell_size = indexes.shape, width / (HALF_BOX + 0.5)
    inner = int(radius / cell_size)
    middle = inner + HALF_BOX + 1  # The two end cells take every row that no box can reach.
    cells, sums = np.empty(n, np.uint32), np.empty((2 * middle + 1, 2))
    tested, n_tested = np.empty(n, np.uint32), 0
    for i in range(n):
        tested[n_tested] = i
        n_tested += test[i] != 0
    for t in range(count):
        center, spread = _center_and_spread(indexes[t], train)
        density = 1 / (cell_size * spread) if spread > LEAST_SPREAD * abs(center) else 0.0
        for i in range(n):
            place = (indexes[t, i] - center) * density + (middle + 0.5)
            cells[i] = np.int32(min(place, 2.0 * middle) if place > 0 else 0.0)
        for k in range(len(sums)):
            sums[k, 0] = sums[k, 1] = 0.0
        for i in range(n):
            sums[cells[i], 0] += train[i]
            sums[cells[i], 1] += train[i] * y[i]
        for k in range(1, len(sums)):
            sums[k, 0] += sums[k - 1, 0]
            sums[k, 1] += sums[k - 1, 1]
        loss = 0.0
        for i in tested[:n_tested]:
            cell = np.int64(cells[i])
            predicted = sums[-1, 1]
            if abs(cell - middle) <= inner:
                low, high = cell - HALF_BOX - 1, cell + HALF_BOX
                near = sums[high, 0] - sums[low, 0]
                if near > LEAST_MASS:
                    predicted = (sums[high, 1] - sums[low, 1]) / near
            loss += test[i] * (y[i] - predicted) * (y[i] - predicted)
        out[t] = loss


@kernel(inline=True)
def _move_box(
    points: Floats, low: np.intp, high: np.intp, at: float, width: float
) -> tuple[np.intp, np.intp]:
    """The bounds of a box among sorted points, from those of one that lay no higher."""
    while low < len(points) and points[low] < at - width:
        low += 1
    while high < len(points) and points[high] <= at + width:
        high += 1
    return low, high


@kernel("contract")
def box_predictions(
    index: Floats,
    order: Ints,
    y: Floats,
    train: Floats,
    width: float,
    radius: float,
    literal: bool,
    out: Floats,
) -> None:
    """Write what a `BoxLink` that is fitted under ``train`` predicts. ``order`` sorts the index."""
    n, (center, spread) = len(index), _center_and_spread(index, train)
    spread = spread if spread > LEAST_SPREAD * abs(center) else np.inf
    (z, points, mass, moment), slope, count = np.empty((4, n + 1)), 0.0, 0
    for i in range(n):
        z[i] = (index[i] - center) / spread
        slope += 0.0 if literal else train[i] * z[i] * y[i]
    mass[0] = moment[0] = 0.0
    for i in order:
        points[count], mass[count + 1] = z[i], mass[count] + train[i]
        moment[count + 1] = moment[count] + train[i] * (y[i] - slope * z[i])
        count += train[i] != 0
    points = points[:count]
    low = high = nearest = near_low = near_high = np.intp(0)
    for i in order:
        first, end = low, high = _move_box(points, low, high, z[i], width)
        if not (literal or mass[end] - mass[first] > LEAST_MASS):
            while nearest + 1 < count and (points[nearest] + points[nearest + 1]) / 2 < z[i]:
                nearest += 1
            near_low, near_high = _move_box(points, near_low, near_high, points[nearest], width)
            first, end = near_low, near_high
        nonempty = mass[end] - mass[first] > LEAST_MASS
        mean = (moment[end] - moment[first]) / (mass[end] - mass[first] if nonempty else 1.0)
        if literal:
            out[i] = mean if nonempty and abs(z[i]) <= radius else moment[count]
        else:
            out[i] = mean + slope * min(max(z[i], -2 * radius), 2 * radius)
