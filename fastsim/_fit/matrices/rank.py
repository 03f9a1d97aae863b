"""The choice of a matrix's rank and symmetry, by the held-out loss."""

import math

import numpy as np

from ..._support.types import Floats
from ...descent import decompose
from ...kernels.rounding import MIN_LOSS
from ..course import Checkpoint, Run
from ..problem import Problem
from ..working import Working
from .background import Axes
from .gauss_newton import MatrixUnits, Point, Stage, converge
from .tangent import Tangent

_EDGE_GAP = 1.0  # Noise's largest singular value seldom passes its edge by more.
_MIN_GAIN = 4.0  # The deviance that a larger model must gain on held-out rows. Tuned.


def rank_run(
    problem: Problem,
    start: Floats,
    symmetries: tuple[bool, ...],
    working: Working,
    isotropic: bool,
    axes: Axes | None = None,
    given_rank: int | None = None,
) -> Run:
    """From the leading components of a moment, in units of its noise.

    Unless the entries are ``isotropic``, the size of a component says little. Components are then
    tried one at a time, for as long as they predict better.
    """
    may_skew = len(symmetries) > 1
    symmetric = symmetries[0]
    if may_skew:
        left, _, _ = decompose(start, False)
        symmetric = not _is_skew(start, left[:, :1])
    units = MatrixUnits.of(problem, symmetric)._replace(axes=axes, rank=given_rank)
    left, values, right = decompose(start * units.entry_sds, symmetric)
    rank = max(_count_above_noise(values, start.shape, symmetric), 1) if isotropic else 1
    rank = given_rank or rank
    tangent = Tangent(left[:, :rank], right[:, :rank], symmetric)
    best = converge(problem, units, Point(tangent, working))
    stages = [best]
    while larger := _propose(problem, units, best, may_skew, isotropic):
        stage = converge(problem, units, best.last.end._replace(tangent=larger))
        stages.append(stage)
        gain = problem.deviance(best.last.iterate.loss / stage.last.iterate.loss)
        if gain < _MIN_GAIN:
            break
        has_grown = stage.last.end.tangent.size > best.last.end.tangent.size
        best = stage
        if not has_grown:
            break
    return _as_run(problem, stages, best)


def _as_run(problem: Problem, stages: list[Stage], best: Stage) -> Run:
    """The run, stopped at a stage's last iterate: earlier ones differ from their truncation."""
    steps = [step for stage in stages for step in stage.steps]
    return Run(
        route="rank",
        best=best.last.iterate,
        stop=next(k for k, step in enumerate(steps) if step is best.last),
        checkpoints=[
            Checkpoint(step.iterate.loss, np.arange(len(step.spectrum)), np.abs(step.spectrum))
            for step in steps
        ],
        converged=best.converged,
        symmetric=best.last.end.tangent.symmetric,
        link_turns=problem.link_turns,
    )


def _count_above_noise(values: Floats, shape: tuple[int, ...], symmetric: bool) -> int:
    """The edge of noise's spectrum is √rows + √columns (Bai and Yin, 1993), or Wigner's."""
    height, width = shape
    edge = math.sqrt(2 * height) if symmetric else math.sqrt(height) + math.sqrt(width)
    return int(np.count_nonzero(np.abs(values) > edge + _EDGE_GAP))


def _is_skew(z: Floats, left: Floats) -> bool:
    """Whether freeing the right factors from the left ones would gain more than it costs."""
    gain = np.sum(((z - z.T) @ left) ** 2) / 2
    return bool(gain > 2 * left.size + _MIN_GAIN)


def _propose(
    problem: Problem, units: MatrixUnits, stage: Stage, may_skew: bool, isotropic: bool
) -> Tangent | None:
    """A larger model suggested by one pass over the residuals, or None."""
    if stage.last.iterate.loss <= MIN_LOSS:
        return None
    tangent = stage.last.end.tangent
    left, right, symmetric = tangent
    z = problem.Z.weighted_sums(stage.last.weighted_residual).reshape(units.entry_sds.shape)
    z = z * units.entry_sds
    if symmetric and may_skew and _is_skew(z, left):
        return Tangent(left, right, False)
    if units.rank is not None:
        return None
    z -= left @ (left.T @ z)
    z -= z @ right @ right.T
    room = len(left) - tangent.rank, len(right) - tangent.rank
    new_left, values, new_right = decompose(z, symmetric)
    if count := min(_count_above_noise(values, room, symmetric) if isotropic else 1, *room):
        return tangent.extended(new_left[:, :count], new_right[:, :count], symmetric)
    if symmetric and may_skew:  # A skew component may lie wholly outside the factors.
        new_left, values, new_right = decompose(z, False)
        if min(_count_above_noise(values, room, False), *room):
            return tangent.extended(new_left[:, :1], new_right[:, :1], False)
    return None
