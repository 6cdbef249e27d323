"""Run a task on many inputs, in this process or on workers, and yield the outcomes in the order of the inputs."""

import os
import re
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from spikebeat.backends.registry import lava_is_installed
from spikebeat.errors import SpikebeatError
from spikebeat.files import PARTIAL_PREFIX
from spikebeat.runner.finding import Entry
from spikebeat.runner.job import FILE_SETTINGS, Job, Outcome, Output, failed, run_job
from spikebeat.runner.single import Runner, names_one_board
from spikebeat.tasks.task import Progress, Settings, no_progress

Work = Callable[[Job], Outcome]
#: How often a worker checks that the process which started it is alive.
_PARENT_CHECK_S = 0.2
#: How long to wait for a Dask scheduler.
_CONNECT_S = 10
_SCRATCH_NAME = re.compile(rf"{re.escape(PARTIAL_PREFIX)}[0-9a-f]+(\.\w+)?")
# A Lava runtime forks and keeps global state, so the threads of one worker take turns.
_lava_lock = threading.Lock()


def run_batch(
    entries: Sequence[Entry],
    runner: Runner[Any],
    *,
    out: Output | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    warn: Callable[[str], None] = lambda message: None,
) -> Generator[Outcome, None, None]:
    """Yield an outcome per input. A bad input gives a failed outcome; a bad setting raises before any work starts.

    `jobs` of -1 means one for each processor. `progress` gets the inputs done, with fractions, and their number.
    """
    _check_parallelism(jobs, scheduler, runner.settings)
    # Chosen here, so that a worker without Lava fails and does not fall back.
    settings = replace(runner.settings, backend=runner.backend) if lava_is_installed() else runner.settings
    leftovers = _prepare_folder(out.folder) if out else []
    work = [Job(entry, type(runner.task), settings, out) for entry in entries]
    processes = min(jobs if jobs > 0 else processors(), len(work))
    if scheduler:
        finished = on_cluster(run_job, [_with_absolute_paths(job) for job in work], scheduler, warn)
    elif processes > 1:
        finished = in_processes(partial(_run_in, Path.cwd()), work, processes)
    else:
        finished = _one_by_one(work, runner, progress)

    pending: dict[int, Outcome] = {}
    next_number = 0
    with runner:
        for done, (number, outcome) in enumerate(finished, start=1):
            progress(done, len(work))
            pending[number] = outcome
            while next_number in pending:
                yield pending.pop(next_number)
                next_number += 1
    # Removed last: by now, a scratch file that belonged to another running batch has been renamed.
    for leftover in leftovers:
        with suppress(OSError):
            leftover.unlink()


def _check_parallelism(jobs: int, scheduler: str | None, settings: Settings) -> None:
    if jobs < 1 and jobs != -1:
        raise SpikebeatError(f"--jobs {jobs} is not a valid count. Give 1 or more, or -1 for one per processor.")
    if scheduler and jobs != 1:
        raise SpikebeatError("--jobs and --scheduler contradict each other: a cluster has its own workers. Give one.")
    if (scheduler or jobs != 1) and names_one_board(settings):
        raise SpikebeatError("One board runs one recording at a time. Leave out --jobs and --scheduler.")


def _prepare_folder(out: Path) -> list[Path]:
    """Check that the folder is writable, and return the scratch files that a killed run left in it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        return [path for path in out.iterdir() if _SCRATCH_NAME.fullmatch(path.name)]
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written as a folder: {error.strerror}. Give another --out.") from error


def _one_by_one(work: Sequence[Job], runner: Runner[Any], progress: Progress) -> Iterator[tuple[int, Outcome]]:
    for number, job in enumerate(work):
        yield number, run_job(job, runner, part_of(progress, number, len(work)))


def part_of(progress: Progress, number: int, parts: int) -> Progress:
    """Scale the progress within part `number` to the progress over all `parts`."""
    return lambda done, total: progress(number + (done / total if total else 0), parts)


def _run_in(folder: Path, job: Job) -> Outcome:
    os.chdir(folder)  # joblib keeps its workers from one batch to the next
    return run_job(job)


def _with_absolute_paths(job: Job) -> Job:
    """The job with absolute paths, for a worker that was started in another folder."""

    def absolute_if_file(name_or_file: Any) -> Any:
        is_file = name_or_file and os.path.isfile(name_or_file)  # noqa: PTH113 (a long name must not raise)
        return Path(name_or_file).absolute() if is_file else name_or_file

    files = {name: absolute_if_file(getattr(job.settings, name)) for name in FILE_SETTINGS}
    settings = replace(
        job.settings, energy_models=[absolute_if_file(model) for model in job.settings.energy_models], **files
    )
    out = job.out and replace(job.out, folder=job.out.folder.absolute())
    return Job(replace(job.entry, path=job.entry.path.absolute()), job.task, settings, out)


def in_processes(work: Work, jobs: Sequence[Job], processes: int) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome, as they finish.

    A dead worker breaks the whole pool, and the error does not name its job. So each job that may have been running is
    retried alone, and fails only if it kills its worker again.
    """
    remaining = dict(enumerate(jobs))
    while remaining:
        try:
            for number, outcome in _in_pool(work, dict(remaining), processes):
                del remaining[number]
                yield number, outcome
        except BrokenExecutor:
            for number in list(remaining)[:processes]:
                job = remaining.pop(number)
                try:
                    yield from _in_pool(work, {number: job}, processes)
                except BrokenExecutor:
                    yield number, _crashed(job.entry)


def _in_pool(work: Work, jobs: dict[int, Job], processes: int) -> Iterator[tuple[int, Outcome]]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1):
        pool = Parallel(n_jobs=processes, batch_size=1, return_as="generator_unordered")
        outcomes = pool(delayed(_run_numbered)(work, number, job, os.getpid()) for number, job in jobs.items())
    try:
        for outcome in outcomes:  # noqa: UP028 (`yield from` would close it outside the filter below)
            yield outcome
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib's advice on the jobs that an interruption cancels
            outcomes.close()


def _run_numbered(work: Work, number: int, job: Job, parent: int) -> tuple[int, Outcome]:
    if os.getpid() != parent:
        _exit_with_parent(parent)
    return number, work(job)


@cache
def _exit_with_parent(parent: int) -> None:
    """Exit this worker when its parent dies. Otherwise it would keep writing into the folder of a resumed batch."""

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
        numbers = {client.submit(_run_locked, work, job, pure=False): number for number, job in enumerate(jobs)}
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
                yield (
                    number,
                    _outcome(client.submit(_run_locked, work, jobs[number], pure=False), jobs[number], address),
                )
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
    except Exception as error:  # `run_job` catches its own errors, so the worker could not even load the job
        hint = "Install this version of spikebeat on the scheduler and on every worker"
        return failed(job.entry, f"a worker could not start on it ({type(error).__name__}). {hint}.")


def _run_locked(work: Work, job: Job) -> Outcome:
    with _lava_lock:
        return work(job)


def processors() -> int:
    from joblib import cpu_count

    return cpu_count()


def _crashed(entry: Entry) -> Outcome:
    return failed(entry, "its worker died again when it ran alone, perhaps for lack of memory. Run it with --jobs 1.")
