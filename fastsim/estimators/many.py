"""Many responses on one X."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._data import as_data
from .._data.frames import column_names
from .._start.folds import count_folds
from .._support.checks import as_groups, as_real_array, masked_as_missing, name_some
from .._support.outcomes import as_many_survivals
from .._support.parallel import threads
from .._support.progress import progress_bar
from .._support.types import Labels, Samples
from .._tables.ids import check_order
from ..exceptions import NoSignalWarning
from .base import Fitted, SingleIndexModel
from .batch import Batch, Outcome
from .rows import RowWords
from .survival import SparseSIMSurvival

# Columns and rows, over all responses. Their evidence and coefficients take under 940 MB.
_MOST_KEPT = 2**24


def fit_many(
    estimator: Fitted,
    X: Samples,
    Y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    freq_weight: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> list[Fitted]:
    """Fit a copy of an estimator to each column of Y, sharing the passes over X.

    All responses are tested for a signal by matrix products, and those that show none cost little
    more. Each copy is the one that ``fit`` would give. `summarize` makes one table of them.

    Beyond 2²⁴ columns and rows over all responses, the copies keep only their nonzeros, selections
    and credible sets: ``coef_`` is then built when it is read, and they have no ``pvalues_``.

    Parameters
    ----------
    estimator : any of fastsim's estimators
        It is left as it is.
    X : as for ``estimator.fit``
        The samples.
    Y : array of shape (n, responses)
        The responses. A missing value drops that row for that response alone. A data frame's
        names are kept for `summarize`. Survival times have the fields (event, time), or those two
        along a third axis.
    sample_weight : array of shape (n,), optional
        Relative weights, the same for every response.
    groups : array of shape (n,), optional
        Labels of rows that are not independent. A group is held out whole.
    freq_weight : array of shape (n,), optional
        How many rows each stands for, as if it were repeated.
    exposure, strata : arrays of shape (n,), optional
        For counts and for survival times, as in their ``fit``.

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
    check_order(X, Y)
    responses = _as_responses(Y, n, estimator)
    for word, given in ("exposure", exposure), ("strata", strata):
        if given is not None and word not in estimator._takes:
            raise ValueError(f"{type(estimator).__name__} takes no {word}. Drop it.")
    rows = RowWords(sample_weight, groups, freq_weight, exposure, strata).checked(n, config)
    codes = None if groups is None else as_groups(groups, n)
    count_folds(estimator.cv, rows.weights, codes, rows.copies)
    config = config._replace(is_compact=len(responses) * (n + p) > _MOST_KEPT)
    bar = progress_bar(estimator.verbose, len(responses), "response")
    with threads(estimator.n_threads), bar as advance:
        outcomes = Batch(estimator, X, data, config, rows, len(responses)).run(responses, advance)
    for outcome, name in zip(outcomes, column_names(Y) or ()):
        outcome.copy._response_name = name
    _report(outcomes, sample_weight)
    return [outcome.copy for outcome in outcomes]


def _report(outcomes: list[Outcome[Fitted]], sample_weight: ArrayLike | None) -> None:
    """Raise a fault that all the fits had, as nothing is then lost. Warn of anything else."""
    faults = [each.fault for each in outcomes]
    if faults[0] is not None and all(repr(each) == repr(faults[0]) for each in faults):
        raise faults[0]
    for number, outcome in enumerate(outcomes):
        for message, category in outcome.warnings:
            warnings.warn(f"Response {number}: {message}", category, stacklevel=3)
    if quiet := [number for number, each in enumerate(outcomes) if each.mean is not None]:
        first = outcomes[quiet[0]]
        assert first.mean is not None
        message = (
            f"Found no signal in {len(quiet):,} of the responses: {name_some(quiet)} "
            f"{first.copy._no_signal(first.mean, sample_weight)}"
        )
        warnings.warn(message, NoSignalWarning, stacklevel=3)


def _as_responses(Y: ArrayLike, n: int, estimator: SingleIndexModel) -> Labels:
    """One to a row."""
    if isinstance(estimator, SparseSIMSurvival):
        Y = as_many_survivals(Y)
    elif is_classifier(estimator):
        Y = masked_as_missing(Y)
    else:
        Y = as_real_array("Y", masked_as_missing(Y) if np.ma.isMaskedArray(Y) else Y)
    if Y.ndim != 2 or len(Y) != n or not Y.size:
        raise ValueError(
            f"Y must have shape ({n}, responses), to match the rows of X; got {Y.shape}. "
            "For one response, use estimator.fit(X, y)."
        )
    return Y.T
