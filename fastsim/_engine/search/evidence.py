"""Which searches the test of signal pays for, and whether one has found what the test did not."""

import math

from scipy import special

from ..problem import Problem
from ..records import Run
from ..signal.assess import FEW_ROWS, LEVEL, Signal

# For a variance of zero, the likelihood ratio is zero or χ²₁, as often (Self and Liang, 1987).
BOUNDARY_CHI2 = float(special.ndtri(LEVEL) ** 2)
_HELD_OUT_DEVIANCE = 10.0  # Noise gained so much in under 1% of fits, on 50 to 1,000 rows.
# On a short, wide table several strong causes are each other's noise, and a fit sees more than any
# column does. Near the limit of recovery 3% of such signals missed `LEVEL`, and none missed this.
_HINT = 0.25
_FREE_ENTRIES = 2**19  # A pass over so many takes about as long as the Python around it.


def pays_for_first_moment(signal: Signal, shape: tuple[int, int]) -> bool:
    """A run that the test does not vouch for counts only if it gains clearly."""
    n, p = shape
    level = _HINT if n <= min(FEW_ROWS, p) else LEVEL
    return min(signal.pvalue, signal.if_equal_noise, signal.rough) < level or signal.has_few_units


def pays_for(pvalue: float, entries: int) -> bool:
    """Whether evidence pays for a step that reads so many entries.

    A p-value of q buys 1 / q times the free work. So on a table of any size, noise takes a step at
    about the same cost on average, and on a small table it takes them all.
    """
    return pvalue * entries < _FREE_ENTRIES


def pays_for_second_moment(signal: Signal, shape: tuple[int, int]) -> bool:
    return pays_for(signal.by_ranks, math.prod(shape))


def shows_signal(problem: Problem, runs: list[Run]) -> bool:
    return problem.signal.passes or any(gains_clearly(problem, run) for run in runs)


def gains_clearly(problem: Problem, run: Run) -> bool:
    """On held-out rows."""
    best = min(each.deviance(problem) + each.selection_penalty for each in run.iterates)
    return problem.null_deviance() - best > _HELD_OUT_DEVIANCE and predicts_the_mean(problem, run)


def predicts_the_mean(problem: Problem, run: Run) -> bool:
    """Huber's loss also gains where a column moves only the spread of skewed noise.

    So the squared error must fall too, unless long tails hold most of it and it can show nothing.
    """
    if problem.likelihood.settings.loss_corner == math.inf:
        return True
    weights = problem.weights
    variances = (weights @ errors**2 - (weights @ errors) ** 2 for errors in run.errors)
    return any(each < 1 for each in variances) or problem.likelihood.null_loss() < 1 / 2
