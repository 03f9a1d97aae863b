"""Propagation and the sampler on blocks of moments, which share one prior."""

import numpy as np
from scipy import special

from ..._claims.background import beside_background, stand_out
from ..._claims.chains import sample
from ..._claims.controls import Adjusted, rivals
from ..._claims.sets import find_members
from ..._claims.stage import ROWS_PER_CONTROL
from ..._claims.stats import ColumnStats, MeanSlope, Members, Stored
from ..._link.links import LinearLink
from ..._support.parallel import run
from ..._support.types import Floats, Ints
from ...kernels.inference.forward import ALIASED
from ...kernels.propagation import MIN_MEAN_RATIO, NOISE
from ...kernels.rounding import LEAST_P
from ..report import Model, Report
from ..solvers.base import NO_OTHERS, Others, prior_around
from ..solvers.choice import is_narrow
from ..solvers.propagation import Propagation
from ..solvers.systems import KnownSystem
from .blocks import Block

_N_ROUNDS = 3  # Of learning from each other's cavities. Three more gain under 0.005 in R².
_N_STRONG, _N_DRAWN = 256, 512  # Of the other blocks' cavities, that stand for them all.


class _BlockFit(Propagation):
    def __init__(self, block: Block) -> None:
        """It starts from no effects, as a working set does. Ridge would spread each over its block.

        Under a mismatch the residual cannot estimate the noise, so y's whole variance is used.
        """
        super().__init__(None)
        least_noise = 0.0 if block.mismatch.is_none else 1.0
        self.system = KnownSystem(block.equations, block.mismatch.dispersion, least_noise)
        self.features = block.features
        self._make_room(self.features, NO_OTHERS)
        self._numbers[NOISE] = block.mismatch.dispersion
        self.sites.variances[:-1] = MIN_MEAN_RATIO / self.system.n_rows
        self.prior = prior_around(0.0, 1 / self.system.n_rows, len(self.features))
        self._settle()

    def learn_from(self, z: Floats, precisions: Floats, multiplicities: Floats) -> None:
        variances = self.sites.variances
        self._make_room(self.features, Others(z, multiplicities, np.ones(len(z))))
        self.sites.variances[:] = variances
        self.cavities.precisions[len(variances) :] = precisions
        self._settle()


def fit_summaries(z: Floats, blocks: list[Block], is_linear: bool) -> tuple[Model, Stored]:
    """Fit from summary statistics. Returns the model and its inference statistics."""
    p, work = len(z), float(sum(len(each.features) ** 3 for each in blocks))
    fits = run(_BlockFit, blocks, work)
    for _ in range(_N_ROUNDS if len(fits) > 1 else 0):
        _share_cavities(fits, work)
    coef = np.zeros(p)
    for fit in fits:
        coef[fit.features] = fit.sites.mean[:-1]
    length = 1.0 if is_linear else float(np.linalg.norm(coef)) or 1.0

    columns = ColumnStats.of_nothing(np.ones(p))
    found = run(lambda block: _claims(block, p, columns), blocks, work)
    slope = MeanSlope(1.0, 0.0, length)
    evidence: Stored = {
        "columns": np.array(columns),
        "members": np.array(Members.side_by_side([members for members, _ in found])),
        "slope": np.array(slope),
        "gap": np.array([max(gap for _, gap in found)]),
    }
    report = Report.of_nothing("propagation", {"route": "summary statistics", "converged": True})
    pvalues = np.sort(2 * special.stdtr(blocks[0].equations.n_rows - 2, -np.abs(z)))
    simes = float(np.min(pvalues * p / np.arange(1, p + 1)))
    model = Model(
        coef=coef / length,
        link=LinearLink(intercept=0.0, slope=length),
        report=report._replace(chosen="refined"),
        signal_pvalue=max(simes, LEAST_P),
    )
    return model, evidence


def _share_cavities(fits: list[_BlockFit], work: float) -> None:
    """Each block sees the strongest of the others' cavities, and an even sample of the rest."""
    z, precisions = (
        np.concatenate([getattr(fit.cavities, name)[: len(fit.features)] for fit in fits])
        for name in ("z", "precisions")
    )
    numbers = np.repeat(np.arange(len(fits)), [len(fit.features) for fit in fits])
    order = np.argsort(-np.abs(z), kind="stable")
    step = len(order) // _N_DRAWN + 1
    chosen = np.append(order[:_N_STRONG], order[_N_STRONG + step // 2 :: step])
    multiplicities = np.where(np.arange(len(chosen)) < _N_STRONG, 1.0, step)

    def learn(number: int) -> None:
        is_other = numbers[chosen] != number
        others = chosen[is_other]
        fits[number].learn_from(z[others], precisions[others], multiplicities[is_other])

    run(learn, range(len(fits)), work)


def _claims(block: Block, p: int, out: ColumnStats) -> tuple[Members, float]:
    """Write its columns' tests and probabilities. Return its sets, and the sampler's gap."""
    gram, scores, total, n = block.equations
    features, size = block.features, len(block.features)
    products = gram.copy()
    products[-1] = products[:, -1] = scores
    products[-1, -1] = total
    chosen, left = stand_out(products, n - 1, p)
    if not block.mismatch.is_none:  # So that what is left has the variance one.
        products[-1, -1], left = total * (2 - left), 1.0
    dispersion = block.mismatch.dispersion
    _test(block, chosen, dispersion * left, out)

    products, df = products / dispersion, (n - 1) / dispersion
    if not is_narrow(int(n), p):
        products = beside_background(products, df, p, np.zeros(0))
    found = sample(products, df, np.ones(size, bool), np.zeros(size, bool), p)
    out.inclusion[features] = found.inclusion
    members = find_members(found, gram[:-1, :-1], np.zeros(size))
    numbers = features[members.features.astype(np.intp)]
    return members._replace(features=numbers.astype(np.float64)), found.gap


def _test(block: Block, chosen: Ints, noise_var: float, out: ColumnStats) -> None:
    """Test a block's columns, given those ``chosen`` by forward selection and their rivals."""
    equations, size = block.equations, len(block.features)
    controls = np.append(size, chosen)
    others = rivals(Adjusted.of(equations, controls), 1, np.full(size + 1, noise_var))
    room = max(int(equations.n_rows) // ROWS_PER_CONTROL, len(controls))
    adjusted = Adjusted.of(equations, np.append(controls, others)[:room])
    variances = adjusted.variances[:-1]
    is_aliased = ALIASED * variances * equations.n_rows > 1
    out.estimates[block.features] = adjusted.estimates[:-1]
    out.errors[block.features] = np.where(is_aliased, np.inf, np.sqrt(noise_var * variances))
