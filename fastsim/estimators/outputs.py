"""Multi-output regression: `fit_many` fits each output, and one estimator holds the models."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._data.frames import column_names
from .._link.links import OutputLinks
from .._support.checks import as_finite_array
from .._support.types import Floats, Samples
from .._tables.ids import in_order_of
from .base import SingleIndexModel
from .many import fit_many
from .rows import RowWords

_SHARED = "_is_linear", "_means"


def fit_outputs(model: SingleIndexModel, X: Samples, y: ArrayLike, words: RowWords) -> None:
    Y, fitted = as_finite_array("y", in_order_of(X, y, "y")), model._twin()
    for name in [name for name in vars(fitted) if name.endswith("_")]:
        delattr(fitted, name)
    fitted._forget()
    if words.offset is not None:
        Y = Y - output_offsets(fitted, X, words.offset, Y.shape)
    options = {"groups": words.groups, "freq_weight": words.freq_weight}
    parts = fit_many(model, X, Y, words.sample_weight, **options)  # type: ignore[arg-type]
    for number in (number for number, part in enumerate(parts) if "link_" not in vars(part)):
        raise ValueError(f"Output {number} could not be fitted. The warning above says why.")
    _take_on(fitted, parts)
    fitted._has_offset = words.offset is not None
    fitted._outputs = np.array(column_names(y) or range(len(parts)), object)
    model.__dict__ = fitted.__dict__


def _take_on(fitted: SingleIndexModel, parts: list[SingleIndexModel]) -> None:
    for name, value in vars(parts[0]).items():
        if name.endswith("_in_") or name in _SHARED:
            setattr(fitted, name, value)
    fitted._by_class, fitted._evidence, fitted._held_out_r2 = parts, {}, None
    fitted.coef_ = np.array([part.coef_ for part in parts])
    fitted.link_ = OutputLinks(tuple(part.link_ for part in parts))
    fitted.path_ = Bunch(by_output=[dict(part.path_) for part in parts])
    fitted._describe_parts(parts)


def output_offsets(
    model: SingleIndexModel, X: Samples, offset: ArrayLike | None, shape: tuple[int, ...]
) -> Floats:
    """The offsets: one for each row, or one for each row and output."""
    if offset is not None and np.shape(offset) == shape:
        return as_finite_array("offset", in_order_of(X, offset, "offset"))
    return model._offsets(X, offset, shape[0])[:, None]
