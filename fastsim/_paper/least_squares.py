"""The start for an unknown design: chooses which flows to run."""

import numpy as np

from .._data.scales import scales_factor, side_scales
from .._support.checks import is_auto
from .dense_flow import LINEAR_SCALE, automatic_scales, dense_starts
from .flow import LEAST_DENSE_SCALE, SPARSE_SCALE
from .problem import FoldedProblem, Tuning
from .records import Start
from .sensing import sensing_start
from .sparse_flow import FEW_COLUMNS, sparse_start

_SMALL_WORK = 5e7  # Operations in a Gram matrix of a few milliseconds.
_LEAST_DISAGREEMENT = 0.01  # Of y's variance. A dense fit could not gain more than that.


def _is_small(problem: FoldedProblem) -> bool:
    """Whether dense fits cost so little that they are always tried."""
    n, p = problem.data.shape
    return n * p * min(n, p) <= _SMALL_WORK or p <= FEW_COLUMNS


def _folds_disagree(problem: FoldedProblem, start: Start) -> bool:
    """Whether the folds' fits differ by a part of y's variance that a denser fit might win."""
    coefs, columns = start.directions.coefs, start.directions.columns
    scale = problem.standardized.scale[slice(None) if columns is None else columns]
    gaps = (coefs[:-1] - coefs[-1])[:, scale > 0] / scale[scale > 0]
    return bool(np.sum(gaps**2) / len(gaps) > _LEAST_DISAGREEMENT)


def vector_starts(problem: FoldedProblem, tuning: Tuning) -> list[Start]:
    """The starts to choose from, the sparsest first."""
    c = SPARSE_SCALE if is_auto(tuning.init_scale) else 2 * tuning.init_scale**2
    if c >= LEAST_DENSE_SCALE:
        sparse = sparse_start(problem, Tuning(), SPARSE_SCALE)
        return dense_starts(problem, tuning, [c], sparse.rivals, systems=sparse.systems)
    sparse = sparse_start(problem, tuning, c)
    starts = [sparse.start]
    promising = _is_small(problem) or sparse.diffuse or _folds_disagree(problem, sparse.start)
    if promising and is_auto(tuning.init_scale):
        scales = automatic_scales(problem.data.shape[1])
        starts += dense_starts(
            problem, tuning, scales, sparse.rivals, sparse.start.loss, sparse.systems
        )
    return starts


def matrix_starts(
    problem: FoldedProblem, tuning: Tuning, symmetries: tuple[bool, ...]
) -> list[Start]:
    """Matrix sensing, and flows of full rank where that looks unsure."""
    starts = [sensing_start(problem, tuning, symmetric) for symmetric in symmetries]
    low_rank = min(starts, key=lambda start: start.loss)
    untuned = is_auto(tuning.init_scale) and is_auto(tuning.n_steps) and is_auto(tuning.threshold)
    scale = problem.standardized.scale.reshape(problem.data.sample_shape)
    if not (untuned and False in symmetries):
        return starts
    if not scales_factor(scale, *side_scales(scale, False)):  # Sensing would miss some entries.
        starts += vector_starts(problem, tuning)
    elif _folds_disagree(problem, low_rank):
        unlisted = [np.arange(0)] * len(problem.folds.train)
        starts += dense_starts(problem, tuning, [LINEAR_SCALE], unlisted)
    return starts
