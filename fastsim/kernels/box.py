"""Held-out loss of box-kernel regression, for many indexes at once.

Each index is rounded to a fine grid. That takes the place of a sort, which would take most of the
time, and it moves the edges of a box by at most a seventeenth of its width.
"""

import numpy as np

from .._support.types import Array
from ._jit import kernel

REACH = 8  # A box covers a cell of the grid, and this many on either side.
LEAST_MASS = 1e-12  # Of all the weight. Running sums leave about so much in an empty box.
LEAST_SPREAD = 1e-14  # Of an index's mean. With less it is constant, but for rounding.


@kernel("contract", "reassoc", inline=True)
def _center_and_spread(index: Array, weights: Array) -> tuple[float, float]:
    center = variance = 0.0
    for i in range(len(index)):
        center += weights[i] * index[i]
    for i in range(len(index)):
        variance += weights[i] * (index[i] - center) * (index[i] - center)
    return center, np.sqrt(variance)


@kernel("contract")
def box_losses(
    indexes: Array, y: Array, train: Array, test: Array, width: float, radius: float
) -> Array:
    """For each index, the sum of ``test`` times the squared error of a fit weighted by ``train``.

    ``train`` sums to one. The half-width and the radius are in standard deviations of the index.
    Beyond the radius, or with no neighbour, the training mean is predicted.
    """
    (count, n), cell_size = indexes.shape, width / (REACH + 0.5)
    inner = int(radius / cell_size)
    middle = inner + REACH + 1  # The two end cells take every row that no box can reach.
    cells, sums = np.empty(n, np.uint32), np.empty((2 * middle + 1, 2))
    tested, n_tested, losses = np.empty(n, np.uint32), 0, np.zeros(count)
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
                low, high = cell - REACH - 1, cell + REACH
                near = sums[high, 0] - sums[low, 0]
                if near > LEAST_MASS:
                    predicted = (sums[high, 1] - sums[low, 1]) / near
            loss += test[i] * (y[i] - predicted) * (y[i] - predicted)
        losses[t] = loss
    return losses
