"""Traits and covariates, checked, and as the mixed model takes them."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.linear_model import LogisticRegression

from .._data.frames import column_names
from .._support.checks import as_real_array, masked_as_missing, missing_labels
from .._support.types import Floats, Labels, Mask, Samples
from .kinship import RowSpace

_ALIASED = 1e-7  # Of a covariate's norm: what is left if it was typed with seven digits.
_MIN_DF = 10  # With fewer degrees of freedom, normal p-values would be far too small.
_LEAST_CHANCE = 1e-6  # A stratum with no case keeps a trace of weight.


class TraitError(ValueError):
    """An error in a trait or covariate. The command line adds the name of the file."""

    def __init__(self, message: str, is_covariate: bool = False) -> None:
        super().__init__(message)
        self.is_covariate = is_covariate


class Trait(NamedTuple):
    name: Hashable
    space: RowSpace
    response: Floats  # In the space, and of variance one.
    unit: float  # One unit of the response, in the trait's units or in log odds.
    chances: Floats | None = None  # Of being a case, given the covariates.


def as_traits(y: Samples, n: int) -> tuple[list[Hashable], Floats]:
    """Their names, and their values, one trait to a row. A missing value is NaN."""
    if isinstance(y, Mapping):
        return list(y), np.vstack([as_traits(each, n)[1] for each in y.values()])
    names = column_names(y) or [getattr(y, "name", None)]
    values = as_real_array("y", masked_as_missing(y)).astype(np.float64)
    if values.ndim not in (1, 2) or len(values) != n or not values.size:
        raise ValueError(
            f"y must have shape ({n},) or ({n}, traits), to match X; got {values.shape}."
        )
    values = values.reshape(n, -1).T
    return names if column_names(y) or np.ndim(y) == 1 else list(range(len(values))), values


def as_covariates(covariates: Samples | None, n: int) -> Floats:
    """The covariates as rows, after a row of ones. Text has a 0/1 row per level but the first."""
    rows, names = [np.ones(n)], ["the intercept"]
    for name, values in _columns(covariates, n):
        for label, row in _encoded(f"covariate {name!r}", values):
            rows.append(row)
            names.append(label)
    table = np.array(rows)
    if not (is_known := ~np.isnan(table).any(axis=0)).any():
        raise TraitError("Every sample lacks a covariate. Drop the one that most lack.", True)
    known = table[:, is_known]
    varies = np.ptp(known, axis=1) > 0
    varies[0] = True
    centred = known[varies][1:] - known[varies][1:].mean(axis=1, keepdims=True)
    if 0 < len(centred) < is_known.sum():
        _, triangle = np.linalg.qr(centred.T)
        left = np.abs(triangle.diagonal()) / np.linalg.norm(centred, axis=1)
        for name in np.array(names)[varies][1:][left < _ALIASED]:
            message = f"The covariates are collinear: {name} is a mix of those before it. Drop it."
            raise TraitError(message, True)
    return table


def _columns(covariates: Samples | None, n: int) -> list[tuple[Hashable, Labels]]:
    if covariates is None:
        return []
    if hasattr(covariates, "to_frame") and len(covariates.shape) == 1:
        covariates = covariates.to_frame()
    if hasattr(covariates, "iloc"):
        found = [(name, _of_series(column)) for name, column in covariates.items()]
    elif isinstance(covariates, Mapping) or column_names(covariates):
        names = column_names(covariates) or list(covariates)
        found = [(name, masked_as_missing(covariates[name])) for name in names]
    else:
        table = masked_as_missing(covariates)
        found = list(enumerate(table.reshape(len(table), -1).T))
    for _, values in found:
        if len(values) != n:
            raise ValueError(f"covariates has {len(values):,} rows, but X has {n:,}.")
    return found


def _of_series(column: Samples) -> Labels:
    """Categories are levels, even if they are numbers."""
    if column.dtype.name == "category":
        return np.where(column.isna(), np.array(None), column.astype(str))
    return masked_as_missing(column)


def _encoded(name: str, values: Labels) -> list[tuple[str, Floats]]:
    is_missing = missing_labels(values)
    if values.dtype.kind in "OU" and all(isinstance(each, str) for each in values[~is_missing]):
        texts = np.where(is_missing, "", values).astype(str)
        return [
            (f"level {level!r} of {name}", np.where(is_missing, np.nan, texts == level))
            for level in np.unique(texts[~is_missing]).tolist()[1:]
        ]
    numbers = as_real_array(f"The {name}", values).astype(np.float64)
    _refuse_infinite(f"The {name}", numbers)
    return [(name, numbers)]


def _refuse_infinite(what: str, values: Floats) -> None:
    if np.isinf(values).any():
        raise ValueError(f"{what} is infinite at row {np.isinf(values).argmax()}. Make it NaN.")


def prepare(name: Hashable, y: Floats, covariates: Floats) -> Trait:
    """Prepare a trait. A binary one takes a penalised quasi-likelihood step from the covariates.

    That is the regression of (y - μ) / w with the weights w = μ (1 - μ) (Chen and others, 2016).
    """
    what = "The trait" if name is None else f"The trait {name!r}"
    _refuse_infinite(what, y)
    is_known: Mask = ~np.isnan(y) & ~np.isnan(covariates).any(axis=0)
    levels = np.unique(y[is_known])
    if len(levels) < 2:
        raise TraitError(
            f"{what} is constant or missing on all the samples that have the covariates. Check "
            "its coding, or leave it out."
        )
    space = _space(is_known.astype(np.float64), covariates)
    if space.df < _MIN_DF:
        raise TraitError(
            f"{what} has {space.n_rows} samples for {len(space.basis) - 1} covariates. A scan "
            f"needs {_MIN_DF + 1} more samples than covariates."
        )
    chances, unit = None, 1.0
    response = np.where(is_known, y - y[is_known].mean(), 0)
    if len(levels) == 2:
        is_case = y == levels[1]
        chances = _chances(is_case, space)
        weights = chances * (1 - chances)
        response, unit = (
            is_known * (is_case - chances) / weights**0.5,
            weights[is_known].mean() ** -0.5,
        )
        if len(space.basis) > 1:
            space = _space(is_known * weights**0.5 * unit, covariates)
    left = space.project(response)
    if np.linalg.norm(left) < _ALIASED * np.linalg.norm(response):
        raise TraitError(f"{what} is a mix of the covariates. Take it out of them.")
    size = float(np.linalg.norm(left)) / space.df**0.5
    return Trait(name, space, left / size, unit * size, chances)


def _space(roots: Floats, covariates: Floats) -> RowSpace:
    """The `RowSpace` of one trait. The covariates may be collinear on its samples."""
    known = covariates[:, roots > 0]
    known = known[np.ptp(known, axis=1) > 0]
    known = (known - known.mean(axis=1, keepdims=True)) / known.std(axis=1, keepdims=True)
    columns = np.vstack([np.ones(known.shape[1]), known]) * roots[roots > 0]
    own = linalg.orth(columns.T, _ALIASED).T
    basis = np.zeros((len(own), len(roots)))
    basis[:, roots > 0] = own
    return RowSpace(roots, basis)


def _chances(is_case: Mask, space: RowSpace) -> Floats:
    is_known = space.roots > 0
    if len(space.basis) == 1:
        return np.full(len(is_case), is_case[is_known].mean())
    columns = space.basis.T * space.n_rows**0.5
    model = LogisticRegression(solver="newton-cholesky").fit(columns[is_known], is_case[is_known])
    return model.predict_proba(columns)[:, 1].clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
