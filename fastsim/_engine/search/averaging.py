"""From the iterates of every run to one fit: their weighted mean, or its probable columns alone."""

import math
from typing import NamedTuple

import numpy as np

from ..._start.stopping import chance_score
from ..._support.types import Floats, Mask
from ...kernels.ep.sites import MAX_MEAN_RATIO
from ...kernels.records import Sites, WorkingResponse
from ..ep.steps import hold_out, solve
from ..problem import Problem
from ..records import MAX_PENALTY, EPState, Iterate, Iteration, Run, WorkingSet
from ..solvers.choice import solver_for

# An iterate that is worse than the best by so much deviance has 1/e of its weight. Where columns
# were selected, the held-out loss is less sure. These three are tuned.
_TEMPERATURE = 10.0
_TEMPERATURE_OF_SELECTED = 30.0
_RIDGE_ODDS = 2.0  # Ridge regression has selected nothing, and so starts ahead.
_MIN_SHARE = 0.02  # Of the best iterate's weight. One with less would only fill in zeros.
# Of the index's variance: what an exact fit leaves, under a line and under a spline of few pieces.
_RESOLUTION = 1e-10
_SPLINE_RESOLUTION = 1e-8
_HARMLESS_DEVIANCE = 2.0  # The cost of one parameter.
_CLEAR_GAP = 2.0  # The factor on chance's z² by which sure columns stand above it. Tuned.


class Average(NamedTuple):
    shares: list[float]  # They sum to one.
    iterates: list[Iterate]

    @classmethod
    def of_one(cls, iterate: Iterate) -> "Average":
        return cls([1.0], [iterate])

    def _mean(self, values: list[Floats]) -> Floats:
        return values[0] if len(values) == 1 else np.dot(self.shares, values)

    def held_out_index(self) -> Floats:
        return self._mean([each.held_out_index for each in self.iterates])

    def one_minus_leverage(self) -> Floats:
        return self._mean([each.one_minus_leverage for each in self.iterates])

    def intercept(self) -> float:
        return sum(share * each.intercept for share, each in zip(self.shares, self.iterates))

    def index_error_vars(self) -> Floats:
        return self._mean([each.index_error_vars for each in self.iterates])

    def coef(self) -> Floats:
        """In X's units."""
        coef = np.zeros(self.iterates[0].Z.shape[1])
        duals = []
        for share, each in zip(self.shares, self.iterates):
            coef[each.features] += share * each.coefs * each.Z.scale[each.features]
            if each.dual is not None:
                Z = each.Z  # They all come from one run.
                duals.append(share * each.dual)
        if duals:
            coef += Z.weighted_sums(np.sum(duals, axis=0)) * Z.scale
        return coef


def _run_deviance(problem: Problem, run: Run) -> float:
    return min(each.penalized_deviance(problem, MAX_PENALTY) for each in run.iterates)


def leader(problem: Problem, runs: list[Run]) -> Run:
    return runs[0] if len(runs) == 1 else min(runs, key=lambda run: _run_deviance(problem, run))


def _tempered(deviances: list[float], temperature: float) -> list[float]:
    least = min(deviances)
    return [math.exp((least - deviance) / temperature) for deviance in deviances]


def average_iterates(problem: Problem, runs: list[Run]) -> Average:
    """Weigh each run, and each iterate within it, by exp(-deviance / T).

    Luck would choose between iterates that predict about equally well, and their mean beats each.
    These are exponential weights (Leung and Barron, 2006), on the held-out loss.
    """
    temperature = _TEMPERATURE if runs[0].route == "columns" else _TEMPERATURE_OF_SELECTED
    run_weights = _tempered([_run_deviance(problem, run) for run in runs], temperature)
    shares = []
    iterates = []
    for run, run_weight in zip(runs, run_weights):
        weights = _tempered([each.deviance(problem) for each in run.iterates], temperature)
        if run.route != "working set":
            weights[0] *= _RIDGE_ODDS
        if run.stationary:  # The last stands for the next one too.
            weights[-1] *= 2
        factor = run_weight / sum(weights)
        shares += [factor * weight for weight in weights]
        iterates += run.iterates
    return _without_traces(shares, iterates)


def _without_traces(shares: list[float], iterates: list[Iterate]) -> Average:
    least = _MIN_SHARE * max(shares)
    kept = [k for k, share in enumerate(shares) if share >= least]
    total = sum(shares[k] for k in kept)
    return Average([shares[k] / total for k in kept], [iterates[k] for k in kept])


def sparsify(problem: Problem, runs: list[Run], must_be_sparse: bool) -> Average:
    """The fit on the probable columns alone, if it is all but the average; or else the average.

    Its own held-out loss cannot say, as those columns were chosen on all rows. The average is the
    posterior mean, so what the pruned fit loses is its squared distance from that.
    """
    run = leader(problem, runs)
    if run.best_iteration is None:
        return average_iterates(problem, runs)
    # Once ridge regression is left far behind, the iterates on the way from it are no evidence.
    last = runs[-1]
    is_sure = last.route == "working set" or run.best.outclasses(problem, last.iterates[0])
    keep, allowance = _columns_to_keep(problem, run.best, run.best_iteration, is_sure)
    if not 0 < np.count_nonzero(keep) < problem.n_varying:
        return average_iterates(problem, runs)

    allowance += problem.likelihood.settings.harmless_share * problem.n_effective
    if run.route == "blocks" and not must_be_sparse:  # Its pruned fit would need a Gram matrix.
        # Each column costs this even if all the others are fitted again.
        costs = run.best.coefs**2 * run.best_iteration.cavities.cavity.precision
        if costs[~keep].sum() > allowance:
            return average_iterates(problem, runs)

    state, posterior = solve(problem, _pruned(run.best_iteration, keep))
    held_out = hold_out(problem, state, posterior, 0.0)
    reference = Average.of_one(run.best) if is_sure else average_iterates(problem, runs)
    if must_be_sparse or _distance(problem, state.working, held_out.values, reference) < allowance:
        return Average.of_one(Iterate.of(state, posterior, held_out, run.best.loss))
    return average_iterates(problem, runs) if is_sure else reference


def _pruned(iteration: Iteration, keep: Mask) -> EPState:
    state = iteration.state
    features, sites, histogram = state.working_set
    if not len(sites.means):
        sites = Sites(sites.variances * keep, 0.0)
        return state._replace(working_set=WorkingSet(features, sites, histogram))
    # Sites with no means can do without passes over X. These give the same tilted means.
    shares = iteration.tilted.mean_ratio[keep].clip(max=MAX_MEAN_RATIO)
    variances = shares / (1 - shares) / iteration.cavities.cavity.precision[keep]
    working_set = WorkingSet(features[keep], Sites(variances, 0.0), histogram)
    solver = solver_for(state.solver.columns.Z, working_set.features)
    return state._replace(solver=solver, working_set=working_set)


def _columns_to_keep(
    problem: Problem, best: Iterate, iteration: Iteration, is_sure: bool
) -> tuple[Mask, float]:
    """Which of the working set to keep, and the deviance that dropping the others may cost.

    A prior that is learnt will make room for the largest z of noise. If all the columns above that
    z stand far above it, those below it are taken for noise, and may cost as much.
    """
    chi2 = iteration.chi2 * (best.coefs**2 > _resolution(iteration.state.working))
    constraints = problem.constraints_on(best.features)
    if constraints is not None:
        chi2 = np.where(constraints.unpenalized, np.inf, chi2)
        is_sure = is_sure and not (constraints.group_sizes > 1).any()
    chance = chance_score(problem.n_varying) ** 2
    keep = chi2 > chance
    allowance = chance
    if not (is_sure and 0 < np.count_nonzero(keep) == np.count_nonzero(chi2 > _CLEAR_GAP * chance)):
        keep = iteration.is_probable & (chi2 > 0)
        allowance = _HARMLESS_DEVIANCE
    if constraints is not None:
        keep = (constraints.group_maxima(keep) > 0) | constraints.unpenalized
    return keep, allowance


def _resolution(working: WorkingResponse) -> float:
    return working.intercept_var * (_SPLINE_RESOLUTION if working.uses_spline else _RESOLUTION)


def _distance(
    problem: Problem, working: WorkingResponse, index: Floats, reference: Average
) -> float:
    """The deviance between two indexes, whose level and scale the link would absorb."""
    weights = working.weights
    n = problem.n_rows
    other = reference.held_out_index()
    centred = index - weights @ index / n
    other = other - weights @ other / n
    weighted = weights * centred
    index_square = float(weighted @ centred)
    product = float(weighted @ other)
    reference_square = float(weights * other @ other)
    weighted_errors = weights * (working.response - index)
    squares = weighted_errors @ (weighted_errors / problem.likelihood.observations.copies)
    noise_var = max(float(squares) / n, _resolution(working))
    return float(reference_square - product * product / (index_square or 1)) / noise_var
