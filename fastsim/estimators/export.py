"""A fitted model as numbers, text, lists and dictionaries."""

from typing import TYPE_CHECKING

import numpy as np

from .._link.table import Plain, as_plain

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


def export(model: "BaseEstimator", n_entries: int) -> Plain:
    """The model as a dictionary. ``n_entries`` is the number of entries in a sample."""
    known = vars(model)
    if "_outputs" in known:
        parts = [export(part, n_entries) for part in known["_by_class"]]
        return {"outputs": _labels(known["_outputs"]), "models": parts}
    coefs = model.coef_.reshape(-1, n_entries)
    columns = np.flatnonzero(coefs.any(axis=0))
    plain: Plain = {"columns": columns.tolist(), "coef": coefs[:, columns].T.tolist()}
    if len(coefs) == 1:
        plain["coef"] = coefs[0, columns].tolist()
    plain |= as_plain(known["link_"])
    if known.get("_is_linear"):
        plain["intercept"] = np.squeeze(model.intercept_).tolist()
    if known.get("_means") is not None:
        plain["means"] = known["_means"][columns].tolist()
    if "feature_names_in_" in known and model.coef_.shape[-1] == n_entries:
        plain["names"] = _labels(known["feature_names_in_"][columns])
    if "_variants_in_" in known:
        plain["alleles"] = _labels(known["_variants_in_"]["counted"][columns])
    for name, key in ("classes", "classes_"), ("strata", "_strata"):
        if known.get(key) is not None:
            plain[name] = _labels(known[key])
    return plain


def _labels(values: object) -> list[object]:
    """Labels for JSON. One that JSON cannot hold, such as a date, becomes a string."""
    assert isinstance(values, np.ndarray | list)
    items = (each.item() if isinstance(each, np.number | np.bool_) else each for each in values)
    return [each if type(each) in (bool, int, float) else str(each) for each in items]
