"""Batches of responses over joblib's workers: processes, or a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError

import joblib

from ..._support.orphans import end_with
from ..._support.parallel import spans, threads
from ..base import Fitted
from .job import Job, Outcome, Packed, Task
from .local import MOST_TESTED, Batch

_BATCHES_EACH = 4  # Batches per worker, so that the others wait little for the last to end.
_MAX_IDLE_ROUNDS = 3  # Rounds that lose a worker and finish nothing: the job is then the cause.

Finished = dict[int, tuple[Packed, Exception | None]]


def spread(
    job: Job[Fitted], tasks: list[Task], n_jobs: int, advance: Callable[[int], object]
) -> Iterator[dict[int, Outcome[Fitted]]]:
    """Each batch's outcomes, as it ends. Those that are lost with a worker are run again."""
    size = -(-len(tasks) // (_BATCHES_EACH * joblib.effective_n_jobs(n_jobs)))
    waiting = {
        tasks[lot.start].number: tasks[lot] for lot in spans(len(tasks), min(size, MOST_TESTED))
    }
    n_idle = 0
    while waiting:
        n_idle += 1
        calls = [joblib.delayed(_work)(job, batch, os.getpid()) for batch in waiting.values()]
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        try:
            for finished in parallel(calls):
                del waiting[min(finished)]
                n_idle = 0
                advance(len(finished))
                yield {number: _outcome(job, *each) for number, each in finished.items()}
        except Exception as error:
            if n_idle == _MAX_IDLE_ROUNDS or not _is_lost_worker(error):
                raise


def _work(job: Job[Fitted], tasks: list[Task], caller: int) -> Finished:
    end_with(caller)
    with threads(job.blank.n_threads):
        outcomes = Batch(job).run(tasks, lambda _: None)
        return {number: (job.pack(each), each.fault) for number, each in outcomes.items()}


def _outcome(job: Job[Fitted], packed: Packed, fault: Exception | None) -> Outcome[Fitted]:
    outcome = job.unpack(packed)
    outcome.fault = fault
    return outcome


def _is_lost_worker(error: Exception) -> bool:
    """Dask cancels the tasks whose data a worker alone held. Its own errors are known by name."""
    is_lost = isinstance(error, BrokenExecutor | CancelledError)
    return is_lost or type(error).__name__ in ("KilledWorker", "CommClosedError")
