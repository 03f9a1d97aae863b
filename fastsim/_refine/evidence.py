"""What the last solves said of every column, gathered for a model to keep."""

import numpy as np

from .._support.types import Array
from ..kernels.lines import noise_factors
from ..kernels.prior import read_cells
from .columns import Held
from .sample import Sample
from .states import Findings
from .twins import share_with_twins


def column_evidence(sample: Sample, findings: Findings) -> Array:
    """Four rows: each column's normal score, its error in X's units, and its `Beliefs`.

    The shrinkage is negative for near copies, whose fitted effects do not follow their estimates.
    """
    numbers, scores, beliefs, others, step, solution = findings
    table = step.route.columns.table
    size, out = len(numbers), np.zeros((4, table.shape[1]))
    if others is not None:
        out[0], out[1] = others, scores[1, -1] ** -0.5 / sample.spreads
        for cells, row in zip(beliefs, out[2:]):
            read_cells(cells[size:], out[0], row)
    out[:, numbers] = scores[3, :size], scores[1, :size] ** -0.5, *(each[:size] for each in beliefs)
    weights, columns = step.regression.weights, step.route.columns
    if isinstance(columns, Held):  # The noise may be larger where a column is.
        held = columns.lines, columns.places
        factors = noise_factors(*held, weights, solution.residual, solution.rest)
        out[0, columns.numbers] /= factors
        out[1, columns.numbers] *= factors
    share_with_twins(sample, findings, out)
    out[1] *= table.scale
    out[3] *= table.scale > 0
    return out
