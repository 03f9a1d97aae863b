"""Runs a trial function over a grid, on all cores, and resumes."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial

import joblib
import numpy as np

from .._support.checks import check_count
from .._support.files import PathLike
from .._support.orphans import end_with
from .._support.parallel import threads
from .._support.progress import progress_bar
from .._support.values import digest, encode
from .folder import Folder, Row
from .grid import RESERVED, Grid, expand, label, labels

Trial = Callable[..., object]


def _as_rows(result: object, setting: Row) -> list[Row]:
    rows = [result] if isinstance(result, Mapping) else result
    if not (isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows)):
        raise TypeError(f"A trial must return a dictionary, or a list of them; got {result!r}.")
    for name in {name for row in rows for name in row} & {*setting, *RESERVED}:
        raise ValueError(f"The result {name!r} has the name of another column. Rename it.")
    return [{str(name): encode(value, label) for name, value in row.items()} for row in rows]


def _run_trial(trial: Trial, setting: Row, entropy: list[int], entry: Row, caller: int) -> Row:
    end_with(caller)
    try:
        with threads(1):  # BLAS is serial here as in a worker, so results match.
            rows = _as_rows(trial(np.random.default_rng(entropy), **setting), setting)
    except Exception as error:
        return entry | {"rows": [], "failure": f"{type(error).__name__}: {error}"}
    return entry | {"rows": rows, "failure": None}


def _name_of(trial: Trial) -> str:
    return str(label(trial)) if isinstance(trial, partial) else getattr(trial, "__name__", "trial")


def _bound_data(trial: Trial) -> object:
    return (trial.args, trial.keywords) if isinstance(trial, partial) else None


def _finished(folder: Folder, retry_failed: bool) -> set[tuple[int, int]]:
    """The setting and the number of each trial that need not run again."""
    return {key for key, entry in folder.entries.items() if not (retry_failed and entry["failure"])}


def _tasks(
    trial: Trial,
    settings: list[tuple[Row, str]],
    n_trials: int,
    seed: int,
    done: set[tuple[int, int]],
) -> list[object]:
    """joblib's call for each trial that is not done. A setting's text seeds its trials."""
    digests = [int(hashlib.sha256(text.encode()).hexdigest()[:32], 16) for _, text in settings]
    return [
        joblib.delayed(_run_trial)(
            trial,
            setting,
            [digests[place], number, seed],
            {"setting": place, "trial": number},
            os.getpid(),
        )
        for number in range(n_trials)  # A run that is cut short has seen the whole grid.
        for place, (setting, _) in enumerate(settings)
        if (place, number) not in done
    ]


def run_study(
    trial: Trial,
    grid: Grid,
    out: PathLike,
    *,
    n_trials: int = 1,
    seed: int = 0,
    n_jobs: int | None = None,
    name: str = "results",
    retry_failed: bool = False,
    verbose: bool | str = "auto",
) -> list[Row]:
    """Run ``trial(rng, **setting)`` for each setting and trial number, and write a CSV.

    The same call resumes a run that was stopped, and one with more trials or grid points adds
    those. A trial that raises is recorded in the column ``failure``, and the rest go on.

    Parameters
    ----------
    trial : callable
        Takes a NumPy generator and a setting's values. Returns a dictionary of results, or a list
        of them for several rows. Arrays, series, frames and containers in it are stored whole.
    grid : dict of lists, or list of dicts
        Every combination of the lists, or the settings themselves.
    out : path
        The folder. One that holds a study of this name with other settings is refused.
    n_trials : int, default=1
        Trials for each setting.
    seed : int, default=0
        Each generator depends on this, the setting and the trial number alone.
    n_jobs : int, optional
        Processes. By default, one for each core.
    name : str, default="results"
        The stem of the study's files.
    retry_failed : bool, default=False
        On resuming, run the trials that raised again.
    verbose : "auto" or bool, default="auto"
        Show a progress bar. "auto" does so on a terminal.

    Returns
    -------
    list of dict
        The rows of the CSV.

    Examples
    --------
    >>> import tempfile
    >>> from fastsim.studies import run_study
    >>> def square(rng, x):
    ...     return {"square": x * x}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     run_study(square, {"x": [2, 3]}, out, n_jobs=1)[1]
    {'x': 3, 'trial': 0, 'square': 9, 'failure': None}
    """
    if not callable(trial):
        raise ValueError(f"trial must be a function of (rng, **setting); got {trial!r}.")
    n_trials, seed = check_count("n_trials", n_trials), check_count("seed", seed, 0)
    cores = joblib.cpu_count()
    n_jobs = cores if n_jobs in (None, -1) else check_count("n_jobs", n_jobs)
    settings = expand(grid)
    named, texts = labels(settings)

    def describe(ranks: list[int]) -> Row:
        data = [[sorted(settings[rank].items()) for rank in ranks], _bound_data(trial)]
        return {
            "trial": _name_of(trial),
            "grid": [named[rank] for rank in ranks],
            "n_trials": n_trials,
            "seed": seed,
            "the data in the grid or the trial": digest(data),
        }

    with Folder(out, name).claim(texts, describe) as folder:
        stored = [(settings[rank], texts[rank]) for rank in folder.ranks]
        tasks = _tasks(trial, stored, n_trials, seed, _finished(folder, retry_failed))
        n_jobs = max(min(n_jobs, len(tasks)), 1)
        with (
            joblib.parallel_config("loky", inner_max_num_threads=max(cores // n_jobs, 1)),
            progress_bar(verbose, len(tasks), "trial") as advance,
        ):
            parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
            for entry in parallel(tasks):
                folder.add(entry)
                advance()
    if failures := [entry["failure"] for entry in folder.entries.values() if entry["failure"]]:
        message = f"{len(failures)} of {len(folder.entries)} trials raised. One: {failures[0]}"
        warnings.warn(message, stacklevel=2)
    return folder.rows()


def load_study(out: PathLike, name: str = "results") -> list[Row]:
    """The rows of a study, finished or not, with the types that its trials gave them.

    Parameters
    ----------
    out : path
    name : str, default="results"
        As given to `run_study`.

    Returns
    -------
    list of dict

    Examples
    --------
    >>> import tempfile
    >>> from fastsim.studies import load_study, run_study
    >>> with tempfile.TemporaryDirectory() as out:
    ...     run_study(lambda rng: {"u": rng.random()}, {}, out, n_jobs=1) == load_study(out)
    True
    """
    return Folder(out, name).read().rows()
