"""One table of many fitted models."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from .._claims.intervals import q_values
from .._support.checks import check_number
from .._support.types import Floats, Ints, Labels
from .base import SingleIndexModel
from .inference import ColumnInference
from .summary import ROWS_SHOWN, Table, printable

Models = Iterable[SingleIndexModel] | Mapping[Hashable, SingleIndexModel]
Item = TypeVar("Item")

_ITEMS_SHOWN = 3  # Of a list in a cell, so that a row fits a screen.


class StudySummary(Table):
    """A row for each response, in the models' order. It prints the strongest."""

    def __init__(self, fields: dict[str, Labels], fdr: float, level: float) -> None:
        super().__init__(fields)
        self.fdr, self.level = fdr, level

    def _cells(self) -> list[list[str]]:
        rows = [
            [
                printable(self["response"][k]),
                format(self["signal_pvalue"][k], ".2g"),
                format(self["qvalue"][k], ".2g"),
                format(self["held_out_r2"][k], ".3f"),
                _some(self["selected"][k], printable),
                _some(self["credible_sets"][k], lambda own: f"{{{_some(own, printable)}}}"),
            ]
            for k in self["signal_pvalue"].argsort(kind="stable")[:ROWS_SHOWN]
        ]
        return [self.keys(), *rows]

    def _caption(self) -> str:
        caption = (
            f"The strongest {min(len(self), ROWS_SHOWN)} of {len(self):,} responses. "
            f"{np.count_nonzero(self['qvalue'] < self.fdr):,} found at a false discovery rate of "
            f"{self.fdr:g}, with {100 * self.level:g}% sets"
        )
        n_unfitted = np.count_nonzero(np.isnan(self["qvalue"]))
        return f"{caption}; {n_unfitted:,} not fitted" if n_unfitted else caption


def _some(items: Sequence[Item], show: Callable[[Item], str]) -> str:
    more = [f"+{len(items) - _ITEMS_SHOWN}"] if len(items) > _ITEMS_SHOWN else []
    return ", ".join([*map(show, items[:_ITEMS_SHOWN]), *more])


def summarize(models: Models, fdr: float = 0.1, *, level: float = 0.95) -> StudySummary:
    """One table for a study of many responses.

    Parameters
    ----------
    models : list of fitted estimators, or a dictionary from names to them
        As `fit_many` returns them. One that was not fitted has a row of NaN.
    fdr : float, default=0.1
        The false discovery rate: among the responses, and among the columns of each that is found.
    level : float, default=0.95
        The level of the credible sets.

    Returns
    -------
    table
        It prints its strongest rows, and ``table.to_frame()`` is all of it as a pandas frame. Its
        fields are ``response`` (a name or position), ``signal_pvalue``, ``qvalue`` (Benjamini and
        Hochberg's, across the study), ``held_out_r2``, ``selected`` and ``credible_sets``. The
        last two list columns by name or position, and are empty unless ``qvalue < fdr``. With more
        than two classes, they list pairs of a class and a column. With ``windows``, they list no
        kept column, and ``held_out_r2`` is what the window adds to the kept columns.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((200, 500))
    >>> models = fastsim.fit_many(fastsim.SparseSIM(), X[:, 2:], X[:, :2] + X[:, [6, 11]])
    >>> list(fastsim.summarize(models)["selected"])
    [[4], [9]]
    """
    rate, level = check_number("fdr", fdr, 0, 1), check_number("level", level, 0, 1)
    names, estimators = _named(models)
    pvalues = _checked_pvalues(names, estimators)
    q = np.full(len(pvalues), np.nan)
    is_tested = ~np.isnan(pvalues)
    q[is_tested] = q_values(pvalues[is_tested])
    found = [_findings(each, rate, level, own < rate) for each, own in zip(estimators, q)]
    fields = {
        "response": _as_field(names),
        "signal_pvalue": pvalues,
        "qvalue": q,
        "held_out_r2": np.array([vars(each).get("_held_out_r2") for each in estimators], float),
        "selected": _as_field([selected for selected, _ in found]),
        "credible_sets": _as_field([sets for _, sets in found]),
    }
    return StudySummary(fields, rate, level)


def _named(models: Models) -> tuple[list[Hashable], list[SingleIndexModel]]:
    if isinstance(models, Mapping):
        return list(models), list(models.values())
    listed = [models] if isinstance(models, SingleIndexModel) else list(models)
    return [getattr(each, "_response_name", k) for k, each in enumerate(listed)], listed


def signal_pvalues(models: Models) -> Floats:
    """Each model's ``signal_pvalue_``, or NaN if it was not fitted."""
    return _checked_pvalues(*_named(models))


def _checked_pvalues(names: list[Hashable], estimators: list[SingleIndexModel]) -> Floats:
    if not estimators:
        raise ValueError("There are no models. Pass those that fit_many returns.")
    for name, model in zip(names, estimators):
        if not isinstance(model, SingleIndexModel):
            raise ValueError(
                f"Model {name!r} is not a SparseSIM or another of its kind: {model!r}."
            )
        if hasattr(model, "link_") and not hasattr(model, "signal_pvalue_"):
            raise ValueError(
                f"Model {name!r} has no signal_pvalue_: it is a start with no refinement, or was "
                "stored by an earlier release. Refit it, with refine=True or the defaults."
            )
    return np.array([getattr(model, "signal_pvalue_", np.nan) for model in estimators])


def _findings(
    model: SingleIndexModel, rate: float, level: float, is_found: bool
) -> tuple[list[Hashable], list[list[Hashable]]]:
    """A model's selected columns and credible sets. Empty unless the response ``is_found``.

    Those of a response that passed its own test by chance would all be false.
    """
    if parts := vars(model).get("_by_class"):
        found = zip(
            model._part_labels.tolist(), (_findings(p, rate, level, is_found) for p in parts)
        )
        selected: list[Hashable] = []
        sets: list[list[Hashable]] = []
        for name, (own_selected, own_sets) in found:
            selected += [(name, column) for column in own_selected]
            sets += [[(name, column) for column in each] for each in own_sets]
        return selected, sets
    return _findings_of_one(model, rate, level, is_found)


def _findings_of_one(
    model: SingleIndexModel, rate: float, level: float, is_found: bool
) -> tuple[list[Hashable], list[list[Hashable]]]:
    if not (is_found and isinstance(model, ColumnInference) and "members" in model._evidence):
        return [], []
    names = getattr(model, "feature_names_in_", None)

    def label(features: Ints) -> list[Hashable]:
        return list((features if names is None else names[features]).tolist())

    *_, kept = vars(model).get("_window", [()])
    sets = [each for each in model.credible_sets(level) if not np.isin(each, kept).all()]
    return label(np.setdiff1d(model.select(rate), kept)), [label(each) for each in sets]


def _as_field(values: Sequence[object]) -> Labels:
    """An object array with one value in each row, even if the values are lists or tuples."""
    return np.fromiter(values, object, len(values))
