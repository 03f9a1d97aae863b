"""Whether two settings are the same, be they arrays, sparse matrices or functions."""

import inspect
import pickle
from functools import partial
from typing import Any

import joblib
import numpy as np
from scipy import sparse


def equal(left: Any, right: Any) -> bool:
    """By value, so that a parameter equals its own pickled copy."""
    if left is right:
        return True
    if sparse.issparse(left) and sparse.issparse(right):
        return left.shape == right.shape and (left != right).nnz == 0
    if callable(left) or callable(right):
        return type(left) is type(right) and _fingerprint(left) == _fingerprint(right)
    return sparse.issparse(left) == sparse.issparse(right) and np.array_equal(left, right)


def _fingerprint(value: object) -> object:
    """A fingerprint of a callable and its state. If unpicklable, it equals only itself."""
    if isinstance(value, partial):
        return [*map(_fingerprint, (value.func, *value.args, value.keywords))]
    if inspect.isfunction(value):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        held = [each for each in held if each is not value]
        return value.__code__, [*map(_fingerprint, (*held, value.__defaults__))]
    try:
        return joblib.hash(value)
    except (pickle.PicklingError, TypeError):
        return id(value)
