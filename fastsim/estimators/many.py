"""Many responses on one X."""

import math
import warnings
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier

from .._data import Data, as_data
from .._data.shared import Shared, Turn
from .._fit import FitConfig, Model, fit_model
from .._start.folds import TooFewError, count_folds
from .._support.checks import as_groups, as_real_array, as_weights, missing_labels
from .._support.parallel import spans, threads
from .._support.progress import progress_bar, stage
from .._support.types import Floats, Labels, Samples
from ..exceptions import DataWarning
from .base import Fitted, SingleIndexModel, with_copies

_MOST_AT_ONCE = 64  # Responses. Reading X is then a small part of their pass.
# In a batch, over all its responses. A fit holds about 100 bytes for each column, and 1,000 for
# each row. More rows than this gain nothing from a shared pass, and lose on fresh memory.
_COLUMNS_AT_ONCE, _ROWS_AT_ONCE = 2**23, 2**19
_MOST_COLUMNS_KEPT = 2**24  # Over all responses. Their evidence and coefficients take 940 MB.


class _Rows(NamedTuple):
    """What a user has said of the rows, for every response."""

    weights: Floats
    groups: ArrayLike | None
    copies: Floats | None


def fit_many(
    estimator: Fitted,
    X: Samples,
    Y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    freq_weight: ArrayLike | None = None,
) -> list[Fitted]:
    """Fit a copy of an estimator to each column of Y, sharing the passes over X.

    Each copy is the one that ``fit`` would give. Beyond 2²⁴ columns over all responses, the copies
    keep only their nonzeros: ``coef_`` is then built when it is read, and they have no p-values.

    Parameters
    ----------
    estimator : any of fastsim's regressors or classifiers
        It is left as it is.
    X : as for ``estimator.fit``
        The samples.
    Y : array of shape (n, responses)
        The responses. A missing value drops that row for that response alone.
    sample_weight : array of shape (n,), optional
        Relative weights, the same for every response.
    groups : array of shape (n,), optional
        Labels of rows that are not independent. A group is held out whole.
    freq_weight : array of shape (n,), optional
        How many rows each stands for, as if it were repeated.

    Returns
    -------
    list of estimators
        A response that cannot be fitted is named in a warning, and its copy is not fitted.

    Examples
    --------
    >>> import numpy as np, fastsim
    >>> X = np.random.default_rng(0).standard_normal((200, 500))
    >>> models = fastsim.fit_many(fastsim.SparseSIM(), X, np.tanh(X[:, [4, 9]]))
    >>> [model.support_ for model in models]
    [array([4]), array([9])]
    """
    if not isinstance(estimator, SingleIndexModel):
        raise ValueError(f"fit_many takes a SparseSIM or another of its kind; got {estimator!r}.")
    data = as_data(X, estimator._ndim)
    n, p = data.shape
    config = estimator._config(X, data)
    blank = clone(estimator)
    responses = _as_responses(Y, n, is_classifier(estimator))
    totals, counts = with_copies(sample_weight, freq_weight, n, config)
    rows = _Rows(as_weights(totals, n), groups, counts)
    codes = None if groups is None else as_groups(groups, n)
    count_folds(estimator.cv, rows.weights, codes, counts)
    size = min(_COLUMNS_AT_ONCE // p, _ROWS_AT_ONCE // n, _MOST_AT_ONCE)
    batches = spans(len(responses), 2 ** int(math.log2(max(size, 1))))  # So threads divide it.
    fitted: list[Fitted] = []
    with threads(estimator.n_threads), progress_bar(estimator.verbose, len(batches), "batch"):
        complete, means = blank._complete(data, rows.weights)
        # Rows that a response lacks take no part in its means, so it fills X's gaps by itself.
        shared = Shared(complete, len(responses))
        own = None if blank.missing == "error" else data
        for batch in batches:
            # A design may be large, and is never changed.
            copies = [deepcopy(blank, {id(blank.design): blank.design}) for _ in responses[batch]]
            fits = [
                partial(_fit_one, copy, config, y, rows, own, means)
                for copy, y in zip(copies, responses[batch].copy())
            ]
            with stage("fitting responses"):
                results = shared.run_all(fits)
            for copy, result in zip(copies, results):
                about = f"Response {len(fitted)}: "
                if isinstance(result, ValueError):
                    warnings.warn(f"{about}It was not fitted. {result}", DataWarning, stacklevel=2)
                else:
                    model, learnt = result
                    copy._adopt(X, data.sample_shape, model, learnt, sample_weight, about)
                    if len(responses) * p > _MOST_COLUMNS_KEPT:
                        copy._make_compact()
                fitted.append(copy)
    return fitted


def _as_responses(Y: ArrayLike, n: int, labels: bool) -> Labels:
    """One to a row."""
    Y = np.asarray(Y) if labels else as_real_array("Y", Y)
    if Y.ndim != 2 or len(Y) != n or not Y.size:
        raise ValueError(
            f"Y must have shape ({n}, responses), to match the rows of X; got {Y.shape}. "
            "For one response, use estimator.fit(X, y)."
        )
    return Y.T


def _fit_one(
    copy: SingleIndexModel,
    config: FitConfig,
    y: Labels,
    rows: _Rows,
    with_gaps: Data | None,
    means: dict[str, object],
    turn: Turn,
) -> tuple[Model, dict[str, object]] | ValueError:
    """A model and its attributes, or what is wrong with this response. Other faults are raised."""
    try:
        if (lacking := missing_labels(y)).all():
            raise ValueError("All its values are missing.")
        y = np.where(lacking, y[lacking.argmin()], y)
        y, own, learnt = copy._target(y, rows.weights * ~lacking, len(y))
    except ValueError as error:
        return error
    if not np.array_equal(own, rows.weights):
        turn.stand_apart()
    data: Data = turn
    if with_gaps is not None and lacking.any():
        data, means = copy._complete(with_gaps, own)
    try:
        inputs = copy._inputs(data, y, own, rows.groups, rows.copies)
    except TooFewError as error:
        return error
    return fit_model(inputs, config), learnt | means
