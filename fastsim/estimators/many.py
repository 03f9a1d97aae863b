"""Many responses on one X."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier

from .._data import as_data
from .._data.folds import count_folds
from .._data.frames import column_names
from .._fit import Cox
from .._support.checks import as_groups, as_real_array, check_count, masked_as_missing, name_some
from .._support.files import PathLike
from .._support.outcomes import as_many_survivals
from .._support.parallel import spans, threads
from .._support.progress import progress_bar
from .._support.types import Labels, Samples
from .._support.values import digest
from .._tables.ids import in_order_of, warn_of_missing_codes
from ..exceptions import NoSignalWarning
from .base import Fitted, SingleIndexModel, parameter_defaults
from .batches.folder import Folder
from .batches.job import Job, Outcome, Task
from .batches.local import MOST_TESTED, Batch
from .batches.windows import Windows, as_windows
from .batches.workers import spread
from .rows import RowWords

# A limit on columns plus rows, summed over responses. Their inference results and coefficients take
# under 940 MB.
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
    windows: Windows | None = None,
    n_jobs: int | None = None,
    out: PathLike | None = None,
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
    windows : list with an entry for each response, or a dictionary by their names, optional
        Each response's own columns: a slice, positions, names or a mask. It is fitted on those and
        on ``always_keep``. Its copy still takes all of X, and numbers the columns as X does.
    n_jobs : int, optional
        Spread batches of responses over this many joblib workers, or all with -1. By default
        they run on this process's threads.
    out : path, optional
        A folder that keeps each finished batch, so that the same call resumes. It holds pickles:
        resume only from a folder that you trust.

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
    >>> near = [slice(0, 100), slice(5, 200)]
    >>> models = fastsim.fit_many(fastsim.SparseSIM(), X, X[:, [4, 9]] + X[:, [300]], windows=near)
    >>> [model.select(0.01) for model in models]
    [array([4]), array([9])]
    """
    if not isinstance(estimator, SingleIndexModel):
        raise ValueError(f"fit_many takes a SparseSIM or another of its kind; got {estimator!r}.")
    if n_jobs not in (None, -1):
        check_count("n_jobs", n_jobs)
    words = RowWords(sample_weight, groups, freq_weight, exposure, strata).in_order_of(X)
    job, responses = _job(estimator, X, Y, words)
    names = column_names(Y)
    tasks = _tasks(job, responses, windows, names)
    n, p = job.data().shape
    n_kept = sum(n + (p if task.window is None else len(task.window)) for task in tasks)
    job.config = job.config._replace(is_compact=n_kept > _MOST_KEPT)

    job.is_stored = out is not None
    named = clone(estimator)
    named._name_columns(X)
    with threads(estimator.n_threads):
        job.means, job.has_gaps = named._column_means(job.data(), job.rows.weights)
        claim = nullcontext() if out is None else Folder(out, job).claim(_inputs(job, tasks, words))
        with claim as folder:
            outcomes = _run(job, tasks, n_jobs, folder)
    for outcome in outcomes:
        outcome.copy._share_names(named)
    for outcome, name in zip(outcomes, names or ()):
        outcome.copy._response_name = name
    _report(outcomes)
    return [outcome.copy for outcome in outcomes]


def _job(
    estimator: Fitted, X: Samples, Y: ArrayLike, words: RowWords
) -> tuple[Job[Fitted], Labels]:
    """Check the input. Return the job, and the responses with one in each row."""
    data = as_data(X, estimator._ndim)
    n = data.shape[0]
    config = estimator._config(X, data)
    responses = _as_responses(in_order_of(X, Y, "Y"), n, estimator)
    warn_of_missing_codes(X, responses, is_classifier(estimator))
    for word, given in ("exposure", words.exposure), ("strata", words.strata):
        if given is not None and word not in estimator._takes:
            raise ValueError(f"{type(estimator).__name__} takes no {word}. Drop it.")
    rows = words.checked(n, config)
    codes = None if words.groups is None else as_groups(words.groups, n)
    count_folds(estimator.cv, rows.weights, codes, rows.copies)
    job = Job(clone(estimator), X, config, rows, words.sample_weight, len(responses), data)
    return job, responses


def _tasks(
    job: Job[Fitted], responses: Labels, windows: Windows | None, names: list[Hashable] | None
) -> list[Task]:
    if windows is None:
        return [Task(number, y, None) for number, y in enumerate(responses)]
    if job.blank._ndim != 2:
        raise ValueError(f"{type(job.blank).__name__} takes no windows. Drop them.")
    own = as_windows(windows, job.X, job.data().shape[1], names or list(range(job.count)))
    return [Task(number, y, own[number]) for number, y in enumerate(responses)]


def _inputs(job: Job[Fitted], tasks: list[Task], words: RowWords) -> dict[str, object]:
    """Everything but X that the results depend on. A default counts as not given."""
    defaults = parameter_defaults(type(job.blank).__init__)
    settings = {
        name: _digest(value)
        for name, value in job.blank.get_params(deep=False).items()
        if name not in ("n_threads", "verbose") and _digest(value) != _digest(defaults[name])
    }
    of_rows = {name: np.asarray(each) for name, each in words._asdict().items() if each is not None}
    windows = None if tasks[0].window is None else [_digest(task.window) for task in tasks]
    data = {"Y": [digest(task.y) for task in tasks], "windows": windows}
    return {"the estimator": type(job.blank).__name__, **settings, **data, **of_rows}


def _digest(value: object) -> str:
    """A digest of a value. `digest` ignores a range's contents, so its repr is used."""
    return digest(repr(value) if isinstance(value, range | slice) else value)


def _run(
    job: Job[Fitted], tasks: list[Task], n_jobs: int | None, folder: Folder[Fitted] | None
) -> list[Outcome[Fitted]]:
    outcomes = {} if folder is None else folder.finished()
    waiting = [task for task in tasks if task.number not in outcomes]
    with progress_bar(job.blank.verbose, len(waiting), "response") as advance:
        if n_jobs in (None, 1):
            batches = _in_this_process(job, waiting, folder is not None, advance)
        else:
            batches = spread(job, waiting, n_jobs, advance)
        for batch in batches:
            if folder is not None:
                folder.add(batch)
            outcomes |= batch
    return [outcomes[task.number] for task in tasks]


def _in_this_process(
    job: Job[Fitted], tasks: list[Task], in_batches: bool, advance: Callable[[int], object]
) -> Iterator[dict[int, Outcome[Fitted]]]:
    batch = Batch(job)
    for lot in spans(len(tasks), MOST_TESTED if in_batches else len(tasks)):
        yield batch.run(tasks[lot], advance)


def _report(outcomes: list[Outcome[Fitted]]) -> None:
    """Raise an error that every fit had, as no result is then lost. Warn of anything else."""
    faults = [each.fault for each in outcomes]
    if faults[0] is not None and all(repr(each) == repr(faults[0]) for each in faults):
        raise faults[0]
    for number, outcome in enumerate(outcomes):
        for message, category in outcome.warnings:
            warnings.warn(f"Response {number}: {message}", category, stacklevel=3)
    if quiet := [number for number, each in enumerate(outcomes) if each.no_signal is not None]:
        message = (
            f"Found no signal in {len(quiet):,} of the responses: {name_some(quiet)} "
            f"{outcomes[quiet[0]].no_signal}"
        )
        warnings.warn(message, NoSignalWarning, stacklevel=3)


def _as_responses(Y: ArrayLike, n: int, estimator: SingleIndexModel) -> Labels:
    """Y checked and transposed, with one response in each row."""
    if estimator._likelihood is Cox:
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
