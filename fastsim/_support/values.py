"""Values of any kind as JSON: results that are stored whole, and digests of settings."""

import base64
import hashlib
import importlib
import io
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

_DEEPEST = 8  # Objects that refer to each other would never end.


def encode(value: object, other: Callable[[object], object]) -> object:
    """A container becomes a dictionary whose one key names its kind. ``other`` takes the rest."""
    inner = partial(encode, other=other)
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [*map(inner, value)]}
    if isinstance(value, Mapping):
        return {"dict": [[inner(key), inner(item)] for key, item in value.items()]}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    return _encode_data(value, other)


def _encode_data(value: Any, other: Callable[[object], object]) -> object:
    """Sparse matrices, series, frames and arrays."""
    inner = partial(encode, other=other)
    if sparse.issparse(value):
        entries = sparse.coo_array(value)
        return {"sparse": [*map(inner, (entries.data, entries.row, entries.col, value.shape))]}
    if hasattr(value, "iloc"):
        if value.ndim == 1:
            return {"series": [*map(inner, (value.to_numpy(), value.index.tolist(), value.name))]}
        columns = [column.to_numpy() for _, column in value.items()]
        return {"frame": [*map(inner, (columns, value.index.tolist(), value.columns.tolist()))]}
    if not hasattr(value, "__array__") or isinstance(value, type):
        return other(value)
    if (array := np.asarray(value)).dtype.hasobject:
        return {"objects": [inner(array.ravel().tolist()), inner(array.shape)]}
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(array))
    return {"array": [base64.b64encode(file.getvalue()).decode()]}


def _frame(columns: list[object], index: list[object], names: list[object]) -> Any:
    frame = importlib.import_module("pandas").DataFrame(dict(enumerate(columns)), index)
    return frame.set_axis(names, axis=1)


_DECODERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "dict": lambda *pairs: {decode(key): decode(item) for key, item in pairs},
    "complex": complex,
    "sparse": lambda data, row, col, shape: sparse.csr_array((data, (row, col)), shape),
    "series": lambda data, index, name: importlib.import_module("pandas").Series(
        data, index, name=name
    ),
    "frame": _frame,
    "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
    "array": lambda text: np.load(io.BytesIO(base64.b64decode(text))),
}


def decode(stored: object) -> object:
    if not isinstance(stored, dict):
        return stored
    ((kind, parts),) = stored.items()
    return _DECODERS[kind](*map(decode, parts))


def digest(value: object) -> str:
    """A digest of all the data in a value, which its repr may round or shorten."""
    return hashlib.sha256(json.dumps(encode(value, partial(_state, 0))).encode()).hexdigest()


def _state(depth: int, value: Any) -> object:
    if isinstance(value, partial):
        state: object = value.func, value.args, value.keywords
    elif hasattr(value, "dist") and hasattr(value, "kwds"):  # SciPy's laws hold a generator too.
        state = value.args, value.kwds
    elif hasattr(value, "get_params") and not isinstance(value, type):
        state = value.get_params(deep=False)
    elif hasattr(value, "__name__") or depth == _DEEPEST:
        return getattr(value, "__name__", None)
    else:  # Private attributes are mostly caches, which differ from run to run.
        fields = getattr(value, "__dict__", None) or {
            name: getattr(value, name, None) for name in getattr(value, "__slots__", ())
        }
        state = {name: item for name, item in fields.items() if not name.startswith("_")}
    return [type(value).__name__, encode(state, partial(_state, depth + 1))]
