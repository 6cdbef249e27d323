"""Run a task on many inputs, and hand on the outcomes in the order of the inputs."""

import os
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from spikebeat.errors import SpikebeatError
from spikebeat.files import PARTIAL_PREFIX
from spikebeat.runner.finding import Entry
from spikebeat.runner.job import FILE_SETTINGS, Job, Outcome, Output, run_job
from spikebeat.runner.single import Runner, names_one_board
from spikebeat.runner.workers import in_processes, on_cluster, processors
from spikebeat.tasks.task import Progress, Settings, no_progress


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
    """A bad input is an outcome like any other; a bad setting is raised once, before any work.

    `jobs` of -1 is one a processor. `progress` gets the inputs done, with fractions, and their number.
    """
    _check_spreading(jobs, scheduler, runner.settings)
    # Chosen here, so that a worker without Lava fails and does not fall back.
    settings = replace(runner.settings, backend="lava") if runner.backend == "lava" else runner.settings
    scraps = _prepare(out.folder) if out else []
    work = [Job(entry, type(runner.task), settings, out) for entry in entries]
    processes = min(jobs if jobs > 0 else processors(), len(work))
    if scheduler:
        finished = on_cluster(run_job, [_from_anywhere(job) for job in work], scheduler, warn)
    elif processes > 1:
        finished = in_processes(partial(_run_in, Path.cwd()), work, processes)
    else:
        finished = _one_by_one(work, runner, progress)

    early: dict[int, Outcome] = {}
    turn = 0
    with runner:
        for done, (number, outcome) in enumerate(finished, start=1):
            progress(done, len(work))
            early[number] = outcome
            while turn in early:
                yield early.pop(turn)
                turn += 1
    # Only now: a scratch file of another batch that is still alive has long had its real name.
    for scrap in scraps:
        with suppress(OSError):
            scrap.unlink()


def _check_spreading(jobs: int, scheduler: str | None, settings: Settings) -> None:
    if jobs < 1 and jobs != -1:
        raise SpikebeatError(f"--jobs {jobs} is no number of processes. Give 1 or more, or -1 for one a processor.")
    if scheduler and jobs != 1:
        raise SpikebeatError("--jobs and --scheduler contradict each other: a cluster has its own workers. Give one.")
    if (scheduler or jobs != 1) and names_one_board(settings):
        raise SpikebeatError("One board runs one recording at a time. Leave out --jobs and --scheduler.")


def _prepare(out: Path) -> list[Path]:
    """Make sure that the folder takes files, and return the scratch files that a killed run left in it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        return list(out.glob(f"{PARTIAL_PREFIX}*"))
    except OSError as error:
        raise SpikebeatError(f"{out} cannot be written as a folder: {error.strerror}. Give another --out.") from error


def _one_by_one(work: Sequence[Job], runner: Runner[Any], progress: Progress) -> Iterator[tuple[int, Outcome]]:
    for number, job in enumerate(work):
        yield number, run_job(job, runner, part_of(progress, number, len(work)))


def part_of(progress: Progress, number: int, parts: int) -> Progress:
    """For the work within one of several parts."""
    return lambda done, total: progress(number + (done / total if total else 0), parts)


def _run_in(folder: Path, job: Job) -> Outcome:
    os.chdir(folder)  # joblib keeps its workers from one batch to the next
    return run_job(job)


def _from_anywhere(job: Job) -> Job:
    """The job with absolute paths, for a worker that was started in another folder."""

    def placed(name_or_file: Any) -> Any:
        is_file = name_or_file and os.path.isfile(name_or_file)  # noqa: PTH113 (a long name must not raise)
        return Path(name_or_file).absolute() if is_file else name_or_file

    files = {name: placed(getattr(job.settings, name)) for name in FILE_SETTINGS}
    settings = replace(job.settings, energy_models=[placed(model) for model in job.settings.energy_models], **files)
    out = job.out and replace(job.out, folder=job.out.folder.absolute())
    return Job(replace(job.entry, path=job.entry.path.absolute()), job.task, settings, out)
