"""Run jobs in worker processes on this machine, through joblib, or on the workers of a Dask scheduler."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from functools import cache
from typing import Any

from spikebeat.errors import SpikebeatError
from spikebeat.runner.finding import Entry
from spikebeat.runner.job import Job, Outcome, failed

Work = Callable[[Job], Outcome]
_PARENT_CHECK_S = 0.2

_CONNECT_S = 10
# A Lava runtime forks and keeps global state, so the threads of one worker take turns.
_one_at_a_time = threading.Lock()


def in_processes(work: Work, jobs: Sequence[Job], processes: int) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome, as they finish.

    One dead worker breaks the whole pool and does not say which job it had. So the jobs that may have been running
    then run alone, and only one that kills its worker again has failed.
    """
    left = dict(enumerate(jobs))
    while left:
        try:
            for number, outcome in _in_pool(work, dict(left), processes):
                del left[number]
                yield number, outcome
        except BrokenExecutor:
            for number in list(left)[:processes]:
                job = left.pop(number)
                try:
                    yield from _in_pool(work, {number: job}, processes)
                except BrokenExecutor:
                    yield number, _crashed(job.entry)


def _in_pool(work: Work, jobs: dict[int, Job], processes: int) -> Iterator[tuple[int, Outcome]]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1):
        pool = Parallel(n_jobs=processes, batch_size=1, return_as="generator_unordered")
        outcomes = pool(delayed(_numbered)(work, number, job, os.getpid()) for number, job in jobs.items())
    try:
        for outcome in outcomes:  # noqa: UP028 (`yield from` would close it outside the filter below)
            yield outcome
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib's advice on the jobs that an interruption cancels
            outcomes.close()


def _numbered(work: Work, number: int, job: Job, parent: int) -> tuple[int, Outcome]:
    if os.getpid() != parent:
        _end_with(parent)
    return number, work(job)


@cache
def _end_with(parent: int) -> None:
    """The workers of a batch that was killed would otherwise write on into the folder of the one that resumes it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_S)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(
    work: Work, jobs: Sequence[Job], address: str, warn: Callable[[str], None]
) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome, as they finish. Its workers must see the same files under the same paths.

    Dask itself gives a dead worker's jobs to the others.
    """
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers. Waiting for one.")
        numbers = {client.submit(_in_turn, work, job, pure=False): number for number, job in enumerate(jobs)}
        suspects = []
        for future in as_completed(numbers, loop=client.loop):
            number = numbers.pop(future)
            try:
                yield number, _outcome(future, jobs[number], address)
            except KilledWorker:
                suspects.append(number)
        # Dask blames every job that a dying worker held.
        for number in suspects:
            try:
                yield number, _outcome(client.submit(_in_turn, work, jobs[number], pure=False), jobs[number], address)
            except KilledWorker:
                yield number, _crashed(jobs[number].entry)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SpikebeatError("--scheduler needs Dask. Install spikebeat with its `cluster` extra.") from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise SpikebeatError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give the address it prints."
        ) from None


def _outcome(future: Any, job: Job, address: str) -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise
    except (CancelledError, OSError):
        raise SpikebeatError(f"The scheduler at {address} is lost. With --out, the same command resumes.") from None
    except Exception as error:  # the job catches its own, so it could not even be loaded there
        hint = "Install this version of spikebeat on the scheduler and on every worker"
        return failed(job.entry, f"a worker could not start on it ({type(error).__name__}). {hint}.")


def _in_turn(work: Work, job: Job) -> Outcome:
    with _one_at_a_time:
        return work(job)


def processors() -> int:
    from joblib import cpu_count

    return cpu_count()


def _crashed(entry: Entry) -> Outcome:
    return failed(entry, "its worker died again when it ran alone, perhaps for lack of memory. Run it with --jobs 1.")
