"""The files of `--out`: write them, and price them again."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from spikebeat.archive import read_archive, write_archive
from spikebeat.catalogue import TASKS
from spikebeat.energy import load_energy_models
from spikebeat.energy.model import ModelSource
from spikebeat.energy.wearable import check_battery
from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile, write_bytes, write_text
from spikebeat.report.cohort import Failure, Summary, cohort_csv, summarise
from spikebeat.report.pages import cohort_page, subject_page
from spikebeat.runner.storage import NotAResultError, load_result, save_result, stem_of
from spikebeat.tasks.result import DEFAULT_TASK, Result
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.text import COHORT, file_name

FAILURES_KIND, FAILURES_FORMAT = "cohort's detail", 1
#: In a page whose figures lacked their detail.
_NO_DETAIL = b'id="no-detail"'


@dataclass
class Redrawn:
    """The results of one task in a folder."""

    summaries: list[Summary]
    #: The last of them.
    result: Result
    page: Path


def write_subject(
    result: Result, folder: NameOrFile, name: str | None = None, *, fingerprint: str | None = None
) -> Path:
    """Write the files that `--out` gives for one result: its page, its tables and its JSON.

    The JSON goes last, so where it exists the others are whole and of the same run.

    Args:
        result: A `Result` of any task.
        folder: The folder, which is made if need be. Files of the same name in it are replaced.
        name: What the files' names start with. By default the subject, with `_` for characters that some file systems
            refuse.
        fingerprint: A text to store in the provenance. A batch knows by it that an input is done.

    Returns:
        The path of the JSON. The page is beside it, and ends in `.html`.

    Raises:
        SpikebeatError: A file cannot be written.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> from spikebeat.report import write_subject
        >>> samples, fs_hz = get_toy_ecg()
        >>> result = spikebeat.analyse(samples, fs=fs_hz, to_s=10, backend="emulator")
        >>> write_subject(result, "results", "toy").with_suffix(".html").is_file()
        True
    """
    if fingerprint is not None:
        result = replace(result, provenance=replace(result.provenance, fingerprint=fingerprint))
    path = Path(folder, f"{stem_of(name or file_name(result.subject), result.task)}.json")
    files = _drawn_files(result, path.stem)
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise SpikebeatError(f"{path} cannot be written: {error.strerror}.") from error
    _write_beside(path, files)
    save_result(result, path)
    return path


def read_subject(path: NameOrFile) -> Result:
    """Read a result that `write_subject` or `--out` stored. No network runs.

    Args:
        path: Its JSON, of up to 1 GB. The `.detail.npz` beside it is read too, if it is there.

    Returns:
        The `Result`, of the task that wrote it.

    Raises:
        SpikebeatError: The file cannot be read, is damaged, is no result or is from a later release; or the
            `.detail.npz` is of another run.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> from spikebeat.report import read_subject, write_subject
        >>> samples, fs_hz = get_toy_ecg()
        >>> path = write_subject(spikebeat.analyse(samples, fs=fs_hz, to_s=10, backend="emulator"), "results")
        >>> list(read_subject(path).repriced(["spinnaker2"]).energy)
        ['spinnaker2', 'cxquad', 'loihi', 'loihi2']
    """
    return load_result(path)


def write_cohort(
    folder: NameOrFile,
    summaries: Sequence[Summary],
    failures: Sequence[Failure] = (),
    unreadable: Sequence[Failure] = (),
    *,
    task: str = DEFAULT_TASK,
) -> Path:
    """Write the page and the table that set the subjects of one task side by side.

    Args:
        folder: The folder. The page links to the pages that `write_subject` wrote there.
        summaries: What `summarise` gave for each subject.
        failures: The inputs that gave no result, each a `spikebeat.report.Failure(input, reason)`. They are shown, and
            stored for redrawing.
        unreadable: Likewise the stored results that could not be read. They are only shown, since each redrawing meets
            them again.
        task: `ecg`, `rhythm`, `pulse` or `spikes`, for a cohort in which all failed.

    Returns:
        The path of the page. That is `cohort.html`, or `cohort.TASK.html` where the folder has another task's cohort.

    Raises:
        SpikebeatError: The summaries are of several tasks, or a file cannot be written.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> from spikebeat.report import Failure, summarise, write_cohort
        >>> samples, fs_hz = get_toy_ecg()
        >>> result = spikebeat.analyse(samples, fs=fs_hz, to_s=10, backend="emulator")
        >>> write_cohort("results", [summarise(result, "toy")], [Failure("lost.edf", "It is empty.")]).name
        'cohort.html'
    """
    if len(tasks := {each.kind.task for each in summaries} or {task}) > 1:
        raise SpikebeatError(
            f"A cohort is of one task, and these are of {' and '.join(sorted(tasks))}. Write one each."
        )
    stem, _ = _stored_cohort(Path(folder), task := tasks.pop())
    header = {"task": task, "failures": [asdict(failure) for failure in failures]}
    write_archive(Path(folder, f"{stem}.detail.npz"), FAILURES_KIND, FAILURES_FORMAT, header, {})
    write_text(Path(folder, f"{stem}.csv"), cohort_csv(summaries))
    write_text(page := Path(folder, f"{stem}.html"), cohort_page(summaries, [*failures, *unreadable], stem))
    return page


def redraw_folder(
    folder: Path,
    *,
    out: Path | None = None,
    energy_models: Iterable[ModelSource] | None = None,
    battery_mah: float | None = None,
    progress: Progress = no_progress,
    on_result: Callable[[Result], None] = lambda result: None,
) -> tuple[list[Redrawn], list[Failure]]:
    """What was redrawn of each task, and the results that could not be read or written.

    Each result keeps its stored costs and battery unless others are given. JSON of other programs is left alone.
    """
    check_battery(battery_mah)
    models, paths = load_energy_models(energy_models) if energy_models else None, _json_files(folder)
    failed_inputs = {task: _stored_cohort(folder, task, strict=True)[1] for task in TASKS}
    # os.path.isdir, unlike Path.is_dir, does not raise on a name that is too long.
    out = folder if out is None or (os.path.isdir(out) and out.samefile(folder)) else out  # noqa: PTH112
    by_task: dict[str, Redrawn] = {}
    unreadable = []
    for done, path in enumerate(paths):
        progress(done, len(paths))
        try:
            result = read_subject(path).repriced(models, battery_mah)
            name = path.stem.removesuffix(stem_of("", result.task))
            written = _redraw(result, path) if out is folder else write_subject(result, out, name)
        except NotAResultError:
            continue
        except SpikebeatError as error:
            unreadable.append(Failure(path.name, str(error)))
            continue
        redrawn = by_task.setdefault(result.task, Redrawn([], result, written.with_suffix(".html")))
        redrawn.summaries.append(replace(summarise(result, name), stem=written.stem))
        on_result(result)

    if not by_task and not unreadable:
        raise SpikebeatError(f"{folder} holds no results. Write some with `spikebeat run INPUT --out DIR`.")
    for task in filter(by_task.get, TASKS):
        if len(summaries := by_task[task].summaries) > 1 or failed_inputs[task] is not None:
            by_task[task].page = write_cohort(out, summaries, failed_inputs[task] or [], of_task(unreadable, task))
    return list(by_task.values()), unreadable


def of_task(unreadable: Sequence[Failure], task: str) -> list[Failure]:
    """Only the name of its file says whose a damaged result is."""
    endings = {f".{name}.json": name for name in TASKS}
    return [each for each in unreadable if endings.get("".join(Path(each.input).suffixes[-2:]), DEFAULT_TASK) == task]


def _redraw(result: Result, path: Path) -> Path:
    """Write anew the files of a result that was read from `path`. Its JSON is never absent meanwhile."""
    files = _drawn_files(result, path.stem)
    with suppress(FileNotFoundError):
        # Its figures cannot be drawn again without the recording.
        if _NO_DETAIL in files["html"] and _NO_DETAIL not in (earlier := path.with_suffix(".html").read_bytes()):
            files = {"earlier.html": earlier} | files
    _write_beside(path, files)
    write_text(path, result.json_line() + "\n")
    return path


def _stored_cohort(folder: Path, task: str, strict: bool = False) -> tuple[str, list[Failure] | None]:
    """The stem of a task's cohort, and what `write_cohort` was told had failed; None where it wrote nothing.

    The first task in a folder gets `cohort`, and any other `cohort.TASK`. A damaged file is refused if `strict`.
    """
    for stem in (COHORT, f"{COHORT}.{task}"):
        if not os.path.exists(path := folder / f"{stem}.detail.npz"):  # noqa: PTH110 (a long name must not raise)
            break
        try:
            header, _ = read_archive(path, FAILURES_KIND, FAILURES_FORMAT)
            if header.get("task", DEFAULT_TASK) == task:
                return stem, [Failure(str(each["input"]), str(each["reason"])) for each in header["failures"]]
        except (SpikebeatError, KeyError, TypeError) as error:
            if strict:
                raise SpikebeatError(
                    f"{path} is damaged. Remove it; only the list of failed inputs is lost."
                ) from error
            break
    return stem, None


def _drawn_files(result: Result, stem: str) -> dict[str, bytes]:
    return result.files() | {"html": subject_page(result, stem)}


def _write_beside(json_path: Path, files: dict[str, bytes]) -> None:
    for ending, content in files.items():
        write_bytes(json_path.with_suffix(f".{ending}"), content)


def _json_files(folder: Path) -> list[Path]:
    try:
        # Hidden files are a killed run's scraps, or an operating system's notes on the real ones.
        return sorted(
            path for path in folder.iterdir() if path.suffix == ".json" and path.name[0] != "." and path.is_file()
        )
    except OSError as error:
        raise SpikebeatError(f"{folder} cannot be read: {error.strerror}. Give the folder that --out wrote.") from error
