"""Multiclass fits: one direction for each class against the rest, combined by a softmax."""

import math
from functools import partial
from typing import cast

import numpy as np

from .._claims.signal.assess import FirstLook, as_one_of
from .._claims.signal.table import Table
from .._data import Data
from .._data.shared import Shared
from .._data.view import View
from .._link.links import OddsLink
from .._link.softmax import SoftmaxLink, fit_softmax
from .._support.progress import progress_bar, stage
from .._support.ranking import largest
from .._support.types import Floats, Ints
from ..kernels.rounding import TINY
from ..kernels.settings import FREE_RUN
from .first_look import Scan
from .inputs import FitConfig, Inputs
from .likelihoods.binomial import MAX_ODDS_EACH
from .report import Model, Report
from .results.budget import whole_groups
from .rows.repeats import merge_repeats
from .run import fit_model

_N_SHUFFLES = 199  # The permutation test then has level 1 / 200.
_MAX_SHUFFLED = 512  # Rows. Their shuffles take a fifth of a second.
_ROUNDING = 1e-9  # A shuffle that only renames the classes must count as a tie.


def fit_classes(inputs: Inputs, config: FitConfig) -> Model:
    """Fit more than two classes. y holds the number of each row's class."""
    count = int(inputs.y.max()) + 1
    if config.constraints is not None:  # A column that raises one class must lower another.
        config = config._replace(constraints=config.constraints._replace(signs_are_true=False))
    with stage("finding the directions"):
        inputs = merge_repeats(inputs)
        shared = None if isinstance(inputs.data, View) else Shared(inputs.data, count)
        view = inputs.data if shared is None else View(shared)
        scan = Scan(inputs._replace(data=view, rows=np.arange(len(inputs.y))), config)
        looks = scan([1.0 * (inputs.y == k) for k in range(count)])
        steering = list(enumerate(_as_one_study(looks)))

        def fit_each(own: FitConfig) -> list[Model]:
            fits = [partial(_against_the_rest, inputs, own, *each) for each in steering]
            return [fit(view) for fit in fits] if shared is None else shared.run_all(fits)

        if not any(look.signal.passes for _, look in steering):
            config = config._replace(keeps_any_run=_differ_together(looks[0].table, inputs.y))
        parts = fit_each(config)
        if (chosen := _share_budget(parts, config, looks[0].table.Z.scale)) is not None:
            parts = fit_each(config._replace(budget=chosen))
    with stage("fitting the softmax"):
        link, held_out_r2 = _softmax(inputs, scan.weights, parts)
    pvalue = min(as_one_of(count, look.signal).pvalue for look in looks)
    model = _as_model(parts, link, inputs.data.shape[1])
    return model._replace(held_out_r2=held_out_r2, signal_pvalue=pvalue)


def _as_one_study(looks: list[FirstLook]) -> list[FirstLook]:
    """Correct the classes' signal tests for multiplicity, unless one passes even so."""
    cautious = [look._replace(signal=as_one_of(len(looks), look.signal)) for look in looks]
    return looks if any(look.signal.passes for look in cautious) else cautious


def _share_budget(parts: list[Model], config: FitConfig, scale: Floats) -> Ints | None:
    """The columns with the largest shares of the classes' effects, or None if within budget."""
    if not isinstance(config.budget, int):
        return None
    squares = (np.array([part.on_all(len(scale)) for part in parts]) / (scale + (scale == 0))) ** 2
    shares = np.sum(squares / (squares.sum(axis=1, keepdims=True) + TINY), axis=0)
    if np.count_nonzero(shares) <= config.budget:
        return None
    if (constraints := config.constraints) is None:
        return largest(shares, config.budget)
    shares[constraints.unpenalized] = np.inf
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    return whole_groups(constraints.groups, order, config.budget)


def _against_the_rest(
    inputs: Inputs, config: FitConfig, number: int, look: FirstLook, view: Data
) -> Model:
    with progress_bar(False, 0):
        own = inputs._replace(data=view, y=1.0 * (inputs.y == number), look=look)
        return fit_model(own, config)


def _differ_together(table: Table, classes: Floats) -> bool:
    """Whether the classes' means lie further apart than under every random permutation tried.

    Classes of two or three rows show nothing one at a time. This is Anderson's (2001) test, for
    small tables whose rows are exchangeable.
    """
    Z = table.Z
    is_plain = table.clusters is None and not table.has_kept and not np.ptp(Z.weights)
    if not is_plain or math.prod(Z.shape) > FREE_RUN or len(classes) > _MAX_SHUFFLED:
        return False
    numbers = classes.astype(np.intp)
    same_class = (numbers[:, None] == numbers) / np.bincount(numbers)[numbers]
    gram, rng = Z.row_gram(), np.random.default_rng(0)
    found = np.vdot(gram, same_class) * (1 - _ROUNDING)
    orders = (rng.permutation(len(numbers)) for _ in range(_N_SHUFFLES))
    return all(np.vdot(gram[np.ix_(order, order)], same_class) < found for order in orders)


def _softmax(inputs: Inputs, weights: Floats, parts: list[Model]) -> tuple[SoftmaxLink, float]:
    """The softmax link and the classes' mean R². A row that any class left out gets no weight."""
    indexes = np.zeros((len(weights), len(parts)))
    for index, part in zip(indexes.T, parts):
        if part.held_out is not None:
            places = inputs.rows.searchsorted(part.held_out.rows)
            index[places] = part.held_out.values
            weights = weights * np.bincount(places, minlength=len(weights))
    weights = weights / weights.sum()
    each = weights if inputs.copies is None else weights / inputs.copies
    n_effective = 1 / float(weights @ each)
    links = tuple(cast(OddsLink, part.link).log_odds for part in parts)
    classes = inputs.y.astype(np.intp)
    max_gap = math.log(MAX_ODDS_EACH * n_effective * (len(parts) - 1))
    link = fit_softmax(links, indexes, classes, n_effective * weights, max_gap)
    shares = np.bincount(classes, weights, len(parts))
    return link, float(shares @ [part.held_out_r2 or 0.0 for part in parts])


def _as_model(parts: list[Model], link: SoftmaxLink, p: int) -> Model:
    has_signal = any(part.report.chosen != "mean" for part in parts)
    outliers = sorted({row for part in parts for row in part.report.outliers})
    report = Report.of_nothing("softmax", {"by_class": [part.report.as_path() for part in parts]})
    return Model(
        coef=np.concatenate([part.on_all(p) for part in parts]),
        link=link,
        report=report._replace(
            chosen="refined" if has_signal else "mean", outliers=tuple(outliers)
        ),
        unconverged=sum((part.unconverged for part in parts), ()),
        by_class=tuple(parts),
    )
