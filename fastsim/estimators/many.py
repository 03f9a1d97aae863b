"""Many responses on one X."""

from copy import deepcopy
from functools import partial
from typing import Any

from sklearn.base import clone

from .._data import Data, as_data
from .._data.shared import share_passes
from .._fit import fit_model
from .._support.checks import as_finite_array
from .._support.parallel import spans, threads
from .._support.progress import progress_bar, stage
from .base import SingleIndexModel

_SUMS_AT_ONCE = 2**26  # Entries of the sums that a batch of responses holds: 512 MB.


def fit_many(estimator: Any, X: Any, Y: Any, sample_weight: Any = None) -> list[Any]:
    """Fit a copy of an estimator to each column of Y, sharing the passes over X.

    Each copy is the one that ``fit`` would give.

    Parameters
    ----------
    estimator : SparseSIM or LowRankSIM
        It is left as it is.
    X : as for ``estimator.fit``
        The samples.
    Y : array of shape (n, responses)
        The responses.
    sample_weight : array of shape (n,), optional
        Relative weights, the same for every response.

    Returns
    -------
    list of fitted estimators

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((200, 500))
    >>> models = fastsim.fit_many(fastsim.SparseSIM(), X, np.tanh(X[:, [4, 9]]))
    >>> [model.support_ for model in models]
    [array([4]), array([9])]
    """
    if not isinstance(estimator, SingleIndexModel):
        raise ValueError(f"fit_many takes a SparseSIM or a LowRankSIM; got {estimator!r}.")
    data, Y = as_data(X, estimator._ndim), as_finite_array("Y", Y)
    (n, p), plan = data.shape, estimator._plan(X, data)
    if Y.ndim != 2 or len(Y) != n or not Y.size:
        raise ValueError(
            f"Y must have shape ({n}, responses), to match the rows of X; got {Y.shape}. "
            "For one response, use estimator.fit(X, y)."
        )

    blank = clone(estimator)

    def fit_one(y: Any, shared: Data) -> Any:
        copy = deepcopy(blank, {id(blank.design): blank.design})  # A design may be large.
        return copy, fit_model(
            copy._given(shared, *copy._target(y, sample_weight, n)[:2], None), plan
        )

    fitted = []
    batches = spans(Y.shape[1], min(_SUMS_AT_ONCE // (5 * p), 64))
    with threads(estimator.n_threads), progress_bar(estimator.verbose, len(batches), "batch"):
        for batch in batches:
            with stage("fitting responses"):
                results = share_passes(data, [partial(fit_one, y) for y in Y.T[batch]])
            for copy, model in results:
                fitted.append(copy._adopt(X, data.sample_shape, model, {}))
    return fitted
