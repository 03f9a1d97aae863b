"""The paper's estimator: a Stein moment for each fold, descent, and a held-out stop."""

from typing import NamedTuple

import numpy as np

from .._data import Data
from .._data.score import Score
from .._link.response import Response
from .._support.checks import is_auto
from .._support.limits import check_memory
from .._support.types import Auto, DesignLike, Floats, Ints, Mask, Result
from ..descent import Descent, as_stops
from ..designs import Gaussian, as_design, bind
from ..moments import moment_sums
from .atoms import MOST_ATOMS, Atoms, Moment, Projection, Split
from .problem import FoldedProblem, Tuning
from .records import Start, Trace, strongest
from .stopping import PATIENCE, earliest_best, held_out_losses

_CHECKPOINT_RATIO = 1.07  # A coefficient leaves zero over a few checkpoints.
_MAX_STEPS = 3e6  # Far beyond what the automatic settings take. A user's can ask for any number.
_INIT_SHARE = 1e-6  # Times the largest atom's root. Atoms then leave zero at distinct times.
_STEP_SHARE = 0.1  # A share of the longest stable step.
# The threshold is at least the paper's 5α and a third of noise's reach, but no more than a tenth of
# the largest atom. Where y's scale is not known, a fiftieth of that atom stands in for the noise.
_PAPER_FACTOR, _NOISE_SHARE, _MOST_SHARE, _BLIND_SHARE = 5, 1 / 3, 1 / 10, 1 / 50
_RISEN = 1.2  # A loss so far above its least does not come back.
_STILL = 1e-6  # An iterate that moves by a smaller share has the same loss.
_CUT_SHORT = (
    f"The descent was cut short at {_MAX_STEPS:,.0f} steps. Raise step_size or init_scale, or "
    "lower step_decay."
)


def _given(value: Auto | Result, automatic: Result) -> Result:
    return automatic if is_auto(value) else value


def paper_limit(design: DesignLike, shape: tuple[int, ...], n: float) -> float | None:
    """The paper's τ or κ. Gaussian scores need neither."""
    if isinstance(as_design(design), Gaussian):
        return None
    if len(shape) == 1:
        return float(2 * (n / np.log(max(shape[0], 2))) ** 0.25)
    return float(2 * np.sqrt(np.log(4 * max(shape)) / (n * max(shape))))


def unit_score(data: Data, weights: Floats, design: DesignLike) -> Score:
    """The score at variance one. Scaling a matrix's entries one by one would destroy its rank."""
    return bind(design, data.sample_shape).at_unit_scale(data, weights, len(data.sample_shape) == 1)


def stein_moment(
    data: Data, y: Floats, weights: Floats, design: DesignLike, tuning: Tuning
) -> tuple[Floats, float | None]:
    """The moment on all rows, for a y and a score at unit scale; and its τ or κ."""
    n_effective = float(1 / (weights @ weights))
    limit = _given(tuning.limit, paper_limit(design, data.sample_shape, n_effective))
    return moment_sums(data, unit_score(data, weights, design), y, weights[None], limit)[0], limit


def stein_starts(
    problem: FoldedProblem, design: DesignLike, tuning: Tuning, split: Split
) -> list[Start]:
    """The stopped descent on each way to ``split`` the moment, all from the same pass."""
    data, folds, response = problem.data, problem.folds, problem.response
    if tuning.standardize:
        score = unit_score(data, folds.weights, design)
        y = Response.of(problem.y_winsorized, folds.weights).values
    else:
        score, y = bind(design, data.sample_shape), response.center + response.scale * problem.y
    limit = _given(tuning.limit, paper_limit(design, data.sample_shape, folds.n_effective))
    parts, mix = folds.parts()
    moment = Moment(data, score, y, parts, mix, limit)
    return [_stop(problem, atoms, tuning, limit) for atoms in split(moment)]


def _plan(atoms: Atoms, tuning: Tuning, n_rows: float) -> tuple[Descent, float, Ints]:
    """The descent, the threshold and the checkpoints."""
    top = float(atoms.largest(1)[1][0]) or 1.0
    init_scale = _given(tuning.init_scale, _INIT_SHARE * np.sqrt(top))
    step_size = _given(tuning.step_size, _STEP_SHARE / np.hypot(top, 2 * init_scale**2))
    descent = Descent(init_scale, step_size, _given(tuning.step_decay, 0.0))
    # An atom far below the noise is not worth the false discovery that it may be.
    noise, most = _NOISE_SHARE * atoms.noise / np.sqrt(n_rows), _MOST_SHARE * top
    floor = min(noise, most) if tuning.standardize else _BLIND_SHARE * top
    threshold = _given(tuning.threshold, max(floor, min(_PAPER_FACTOR * descent.init_scale, most)))
    if not is_auto(tuning.n_steps):
        return descent, threshold, np.unique(as_stops(tuning.n_steps))
    # Checkpoints run from when the first atom leaves zero until the last that can pass the
    # threshold has converged.
    level = max(threshold, floor)
    weakest = min(max(level, atoms.least), top)
    first = descent.time_to_reach(level, top)
    last = max(descent.time_to_reach(weakest, weakest) + 2 / weakest, 2 * first)
    first, last = descent.steps_until(np.array([first, last])).clip(1, _MAX_STEPS)
    count = int(np.log(last / first) / np.log(_CHECKPOINT_RATIO)) + 1
    steps = last * (first / last) ** (np.arange(count) / max(count - 1, 1))
    return descent, threshold, np.unique(steps.round().astype(np.int64))


class _Path(NamedTuple):
    """The checkpoints that were scored, on the last batch of atoms."""

    steps: Ints
    losses: Floats
    iterates: Floats
    active: Ints
    project: Projection


def _follow(
    problem: FoldedProblem,
    atoms: Atoms,
    descent: Descent,
    threshold: float,
    steps: Ints,
    may_end: bool,
) -> _Path:
    """Score checkpoints on a growing batch of the largest atoms, until the loss has turned.

    The descent is monotone, so while the largest atom outside the batch stays below the threshold,
    the batch holds the whole of every fold's iterate.
    """
    n = problem.data.shape[0]
    count, losses = atoms.first_batch, np.zeros(0)

    def iterates(active: Ints, values: Floats, stops: Ints) -> Floats:
        """(checkpoints, folds, atoms), thresholded, in X's units, and of unit norm if needed."""
        what = f"A path of {len(stops):,} checkpoints on {len(active):,} columns"
        # The path, its sizes, and the parts of it that each fold gathers and scores.
        check_memory(len(stops) * (4 * values.size + n), what, "Raise the threshold, or use fewer.")
        path = descent(values, stops)
        path[np.abs(path) <= threshold] = 0
        path *= atoms.units(active)
        return path

    while True:
        numbers, reach = atoms.largest(count + 1)
        active, covered = np.sort(numbers[:count]), len(steps)
        if count < atoms.size:
            covered = _steps_asleep(descent, reach[count:], steps, threshold)
        if covered > len(losses):
            scored, values = active, atoms.values(active)
            path = iterates(scored, values, steps[len(losses) : covered])
            project = atoms.project(active)
            losses = np.append(losses, _score_path(problem, project, path))
        if covered == len(steps):
            break
        if may_end and covered and (_has_risen(losses) or count >= MOST_ATOMS):
            break
        count *= 4
    steps = steps[: len(losses)]
    if len(path) < len(steps):  # Earlier batches scored the rest.
        path = iterates(scored, values, steps)
    return _Path(steps, losses, path, scored, project)


def _stop(problem: FoldedProblem, atoms: Atoms, tuning: Tuning, limit: float | None) -> Start:
    """The descent on these atoms, at its best checkpoint."""
    descent, threshold, steps = _plan(atoms, tuning, problem.folds.n_effective)
    automatic = is_auto(tuning.n_steps)
    path = _follow(problem, atoms, descent, threshold, steps, may_end=automatic)
    refits = path.iterates[:, -1]
    stop = _best_checkpoint(path.losses, np.asarray(refits.any(axis=1)))
    cut_short = automatic and path.steps[-1] >= _MAX_STEPS and stop >= len(path.steps) - 1
    settings: dict[str, object] = {name: float(value) for name, value in vars(descent).items()}
    settings |= {"threshold": float(threshold), atoms.limit_name: limit}
    best = path.iterates[stop]
    indexes = np.vstack([path.project(fold, coefs[None]) for fold, coefs in enumerate(best)])
    directions = atoms.directions(path.active, best)._replace(indexes=indexes)
    shown = strongest(refits)
    trace = Trace(
        "stein",
        path.steps,
        path.losses,
        stop,
        settings,
        directions.symmetric,
        coefs=refits[:, shown],
        columns=path.active[shown],
    )
    return Start(directions, trace, (_CUT_SHORT,) if cut_short else ())


def _score_path(problem: FoldedProblem, project: Projection, path: Floats) -> Floats:
    """The held-out loss at each checkpoint."""
    if problem.link is not None:
        path = path / np.linalg.norm(path, axis=2, keepdims=True).clip(np.finfo(float).tiny)
    # Once the large atoms have settled, the path stands still until the noise atoms leave zero.
    changes = np.abs(np.diff(path, axis=0)) > _STILL * np.abs(path[1:])
    moves = np.concatenate(([True], changes.any(axis=(1, 2))))
    path, folds = path[moves], range(len(problem.folds.test))
    losses = sum(held_out_losses(problem, fold, project(fold, path[:, fold])) for fold in folds)
    return np.take(losses, moves.cumsum() - 1)


def _has_risen(losses: Floats) -> bool:
    return earliest_best(losses) < len(losses) - PATIENCE or losses[-1] > _RISEN * losses.min()


def _best_checkpoint(losses: Floats, refit_is_awake: Mask) -> int:
    """The checkpoint of least loss with a nonzero refit, which may leave zero after the folds."""
    return earliest_best(
        np.where(refit_is_awake, losses, np.inf) if refit_is_awake.any() else losses
    )


def _steps_asleep(descent: Descent, atom: Floats, steps: Ints, threshold: float) -> int:
    """For how many checkpoints an atom stays at or below the threshold."""
    for count in (PATIENCE * 8, len(steps)):  # The late ones cost the most, and seldom matter.
        awake = np.abs(descent(atom, steps[:count])[:, 0]) > threshold
        if awake.any():
            return int(awake.argmax())
    return len(steps)
