"""Held-out loss of box-kernel regression, for many indexes at once."""

import numpy as np

from .._types import Array
from ._jit import kernel


@kernel()
def box_losses(
    indexes: Array, orders: Array, y: Array, train: Array, test: Array, width: float, radius: float
) -> Array:
    """For each index, the sum of ``test`` times the squared error of a fit weighted by ``train``.

    ``orders`` sorts each index and ``train`` sums to one. The half-width and the radius are in
    standard deviations of the index. Beyond the radius, or with no neighbour, the training mean
    is predicted.
    """
    count, n = indexes.shape
    losses = np.zeros(count)
    z, mass, moment = np.empty(n), np.zeros(n + 1), np.zeros(n + 1)
    for t in range(count):
        center = variance = 0.0
        for k in range(n):
            i = orders[t, k]
            z[k] = indexes[t, i]
            center += train[i] * z[k]
            mass[k + 1], moment[k + 1] = mass[k] + train[i], moment[k] + train[i] * y[i]
        for i in range(n):
            variance += train[i] * (indexes[t, i] - center) ** 2
        half, reach = width * np.sqrt(variance), radius * np.sqrt(variance)
        low = high = 0
        for k in range(n):
            i = orders[t, k]
            if test[i] != 0:
                while z[low] < z[k] - half:
                    low += 1
                while high < n and z[high] <= z[k] + half:
                    high += 1
                predicted = moment[n]
                if abs(z[k] - center) <= reach and mass[high] - mass[low] > 1e-12:
                    predicted = (moment[high] - moment[low]) / (mass[high] - mass[low])
                losses[t] += test[i] * (y[i] - predicted) ** 2
    return losses
