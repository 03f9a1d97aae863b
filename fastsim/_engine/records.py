"""What the loop works on, and what it leaves behind."""

import math
from typing import Literal, NamedTuple

import numpy as np

from .._data.standardized import Standardized
from .._support.types import Floats, Ints, Mask
from ..kernels.ep.progress import PENALTY_SHARE
from ..kernels.records import Cavity, HeldOut, LinkFit, Posterior, Sites, Tilted, WorkingResponse
from .problem import Problem
from .solvers.base import Solver

Route = Literal["columns", "working set", "rows", "blocks", "rank"]
"""As ``path_`` names them."""

ALL_COLUMNS: tuple[Route, ...] = "columns", "blocks"  # On these, every column has its own site.

_DECISIVE = 10.0  # A deviance: odds of about 150 to one.
_WORST_PENALTY = 3.0  # See `Iterate.penalized_deviance`. Tuned.
MAX_PENALTY = 0.4  # For each row. On very few rows the full one would rule out any working set.
PROBABLE = 0.5  # A column that is likelier than not to have an effect.


class WorkingSet(NamedTuple):
    """The columns that have a site of their own, as in glmnet (Friedman and others, 2010)."""

    features: Ints  # Their numbers in X.
    sites: Sites
    histogram: Floats  # Of the other columns' |z|. It is empty if there are no others.

    @property
    def route(self) -> Route:
        if not len(self.histogram):
            return "blocks" if len(self.sites.means) else "columns"
        return "rows" if self.sites.shared_var else "working set"

    def with_site_vars(self, variances: Floats) -> "WorkingSet":
        return WorkingSet(self.features, self.sites._replace(variances=variances), self.histogram)


class EPState(NamedTuple):
    """All that one solve needs."""

    solver: Solver
    working_set: WorkingSet
    working: WorkingResponse
    error_inflation: float  # By groups of rows, of the last held-out errors. See `Clusters`.

    @classmethod
    def first(
        cls,
        problem: Problem,
        solver: Solver,
        working_set: WorkingSet,
        working: WorkingResponse,
    ) -> "EPState":
        return cls(solver, working_set, working, problem.error_inflation(working, working.response))


class ColumnCavities(NamedTuple):
    """The cavities of a working set. After a screening pass, the best other columns follow it."""

    working_set: WorkingSet
    cavity: Cavity
    all_z: Floats | None = None  # Of every column, from that pass.


class Iterate(NamedTuple):
    """A fit, and how it predicts the rows that it has not seen.

    Its effects on the columns of Z are Zᵀ ``dual``, plus ``coefs`` on the ``features``.
    """

    Z: Standardized
    features: Ints
    coefs: Floats
    dual: Floats | None
    intercept: float
    held_out_index: Floats
    one_minus_leverage: Floats
    index_error_vars: Floats
    loss: float
    selection_penalty: float = 0.0  # Of naming its columns among all, in nats.

    @classmethod
    def of(
        cls,
        state: EPState,
        posterior: Posterior,
        held_out: HeldOut,
        loss: float,
        selection_penalty: float = 0.0,
    ) -> "Iterate":
        sites = state.working_set.sites
        coefs = posterior.mean
        dual = None
        if sites.shared_var:
            coefs = coefs * (1 - sites.shared_var / sites.variances)
            dual = (
                sites.shared_var / posterior.noise_var * state.working.weights * posterior.residual
            )
        return cls(
            state.solver.columns.Z,
            state.working_set.features,
            coefs,
            dual,
            posterior.intercept,
            held_out.values,
            posterior.one_minus_leverage,
            held_out.error_vars,
            loss,
            selection_penalty,
        )

    def deviance(self, problem: Problem) -> float:
        """The held-out loss on the scale of a likelihood, to compare within one run."""
        return problem.n_effective * math.log(self.loss) + PENALTY_SHARE * self.selection_penalty

    def penalized_deviance(self, problem: Problem, max_per_row: float = math.inf) -> float:
        """The same at its worst, to compare between runs.

        Correlated columns that were chosen on all rows flatter the loss by more than their degrees
        of freedom show: by up to three times the selection penalty.
        """
        n = problem.n_effective
        penalty = min(_WORST_PENALTY * self.selection_penalty, max_per_row * n)
        return n * math.log(self.loss) + penalty

    def optimism(self, problem: Problem) -> float:
        """The factor by which selection has most likely flattered its loss."""
        return math.exp(min(self.selection_penalty / problem.n_rows, MAX_PENALTY))

    def outclasses(self, problem: Problem, other: "Iterate") -> bool:
        """Whether it predicts better beyond doubt."""
        return self.penalized_deviance(problem) < other.deviance(problem) - _DECISIVE


class HeldOutErrors(NamedTuple):
    """Of each row, with y at unit scale."""

    line: Floats
    link: Floats

    @classmethod
    def of(cls, link: LinkFit) -> "HeldOutErrors":
        return cls(link.line_errors, link.spline_errors)


def best_loss(link: LinkFit) -> float:
    return min(link.line_loss, link.spline_loss)


class Iteration(NamedTuple):
    """One solve, and what it said of the columns."""

    state: EPState
    posterior: Posterior
    cavities: ColumnCavities
    tilted: Tilted

    @property
    def size(self) -> int:
        """Of the working set that was solved."""
        return len(self.state.working_set.features)

    @property
    def chi2(self) -> Floats:
        return self.cavities.cavity.z[: self.size] ** 2

    @property
    def is_probable(self) -> Mask:
        return self.tilted.prob_detectable[: self.size] > PROBABLE


class Run(NamedTuple):
    """The iterates from one start."""

    route: Route
    iterates: list[Iterate]
    stop: int  # The number of the best.
    converged: bool
    errors: HeldOutErrors  # The best one's.
    best_iteration: Iteration | None = None  # That gave it, on the routes of the loop.
    full_iteration: Iteration | None = None  # The one that speaks of every column.
    stationary: bool = False  # Whether it ended as the next iterate would only repeat the last.
    spectra: Floats | None = None  # Of a matrix, at each iterate.
    symmetric: bool = False

    @property
    def best(self) -> Iterate:
        return self.iterates[self.stop]

    def has_only_kept(self, problem: Problem) -> bool:
        """Whether the test of signal has left the other columns out."""
        is_scored = len(problem.unpenalized) > 0 and not problem.signal.is_decisive
        return is_scored and np.array_equal(self.best.features, problem.unpenalized)

    def coefficient_paths(self, features: Ints) -> Floats:
        """Each iterate's effects on some columns, in X's units."""
        Z = self.best.Z
        if self.route in ALL_COLUMNS:  # Every iterate has them all.
            everything = self.best.features
            paths = np.array([iterate.coefs for iterate in self.iterates]) * Z.scale[everything]
            return paths.take(everything.searchsorted(features), axis=1)
        paths = np.zeros((len(self.iterates), len(features)))
        for path, iterate in zip(paths, self.iterates):
            if len(iterate.features):
                nearest = iterate.features[:-1].searchsorted(features)
                path += iterate.coefs[nearest] * (iterate.features[nearest] == features)
        if self.best.dual is not None:
            paths += np.array([iterate.dual for iterate in self.iterates]) @ Z.read(features).T
        return paths * Z.scale[features]
