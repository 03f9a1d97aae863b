"""Build the linearised regression of a finished fit, and run inference on it."""

import math
from copy import copy
from functools import partial

import numpy as np

from ..._claims.clusters import Clusters, blocks_in_order
from ..._claims.marginal import beside_kept, marginal_stats
from ..._claims.regression import Linearized, Regression
from ..._claims.stage import ROWS_PER_CONTROL, infer
from ..._claims.stats import Claims
from ..._data.columns import Columns
from ..._support.ranking import nonzeros
from ...kernels.inference.forward import NormalEquations
from ...kernels.rounding import MIN_NOISE
from ..course import Run
from ..problem import Problem
from ..search import Found
from ..solvers.choice import is_narrow
from ..solvers.systems import Background, WhitenedSystem
from ..working import RowPrecision, Working
from .finish import Fit

_SMALL_WORK = 1e9  # Operations in a Gram matrix of 25 ms.
_MAX_CONTROLS = 2500  # On 5,000 rows, their tests take about a second.
# Of the fit's variance, which also holds the single effects that are too weak to predict by. On
# real genotypes, all of it or a quarter ranks the causes worse.
_BACKGROUND_SHARE = 0.5


def make_claims(problem: Problem, found: Found, fit: Fit) -> Claims:
    controls_all = _controls_all(problem, found, fit)
    regression = _regression(problem, found.leader, fit, controls_all)
    if controls_all or not found.has_only_kept:
        return infer(regression, controls_all)
    unit = problem.likelihood.flat_slope / (regression.mean.slope or np.inf)
    marginal = marginal_stats(problem.look, problem.rows.y, unit or 1.0)
    return infer(regression, False, (marginal, beside_kept(problem.look.table)))


def _controls_all(problem: Problem, found: Found, fit: Fit) -> bool:
    """Whether each column can be tested given all the others, at about the cost of the fit."""
    n, p = problem.Z.shape[0], problem.n_varying
    is_dense = len(fit.iterate.posterior.features) == p <= _MAX_CONTROLS
    is_small = problem.cached is not None or (
        2 * ROWS_PER_CONTROL * p <= n and n * p * p < _SMALL_WORK
    )
    return ROWS_PER_CONTROL * p <= problem.likelihood.n_informative and (is_dense or is_small)


def _whiten(
    background: Background, n_rows: int, mean: Linearized, columns: Columns
) -> NormalEquations:
    background = copy(background)
    background.ratio *= _BACKGROUND_SHARE
    working = Working(mean.response, RowPrecision(mean.weights), 1.0)
    moments = WhitenedSystem(columns, working, n_rows, background.is_exact, background).moments
    gram = np.asarray(moments.gram, np.float64)
    return NormalEquations(gram, moments.scores, moments.total, moments.n_rows)


def _regression(problem: Problem, run: Run, fit: Fit, controls_all: bool) -> Regression:
    Z, cached, rows, constraints = problem.Z, problem.cached, problem.rows, problem.constraints
    if problem.column_sds is not None:
        Z, cached = Z.rescaled(problem.per_sd(Z.scale)), None
    index, kept = fit.iterate.held_out.values, problem.kept
    coefs = fit.coef * fit.length / np.where(Z.scale, Z.scale, np.inf)
    sought_sd = 0.0
    if not controls_all:
        sought = index - Z.product(coefs[None, kept], kept)[0] if len(kept) else index
        sought_sd = math.sqrt(rows.weights @ (sought - rows.weights @ sought) ** 2)
    mean = problem.likelihood.linearize(index, fit.iterate.link.curve, sought_sd)
    if np.array_equal(mean.weights, Z.unit_weights):  # Their Gram matrix may be known.
        mean = mean._replace(weights=Z.unit_weights)
    errors = mean.response - mean.per_index * index
    errors -= mean.weights @ errors / rows.n_rows
    terms = mean.weights * errors
    clusters = problem.clusters
    if clusters is None and problem.folds is not None:
        # Not by the held-out errors, in which each fold has an offset of its own.
        support = nonzeros(coefs)
        residual = mean.response - mean.per_index * Z.product(coefs[None, support], support)[0]
        residual -= mean.weights @ residual / rows.n_rows
        blocks = blocks_in_order(problem.folds, mean.weights * residual)
        clusters = None if blocks is None else Clusters.of(Z, blocks, rows.copies)
    background = fit.iterate.posterior.background
    return Regression(
        Z=Z,
        cached=cached,
        mean=mean,
        coefs=mean.per_index * coefs,
        errors=errors,
        total=float(mean.weights * mean.response @ mean.response),
        noise_var=max(float(terms @ errors) / rows.n_rows, MIN_NOISE),
        sandwich_var=max(float(terms @ (terms / rows.copies)) / rows.n_rows, MIN_NOISE),
        copies=rows.copies,
        n_rows=rows.n_rows,
        n_varying=problem.n_varying,
        clusters=clusters,
        unpenalized=kept,
        positive=constraints.positive if constraints and constraints.signs_are_true else None,
        whiten=None if background is None else partial(_whiten, background, rows.n_rows, mean),
        is_narrow=is_narrow(*Z.shape),
        has_all_moments=run.route == "columns",
    )
