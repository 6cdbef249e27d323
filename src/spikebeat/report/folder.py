"""The files of `--out`: write them, and price them again."""

import os
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import chain, count
from pathlib import Path
from typing import Any

from spikebeat.archive import read_archive, write_archive
from spikebeat.catalogue import TASKS
from spikebeat.energy import load_energy_models
from spikebeat.energy.model import ModelSource
from spikebeat.energy.wearable import check_battery, checked_radio
from spikebeat.errors import SpikebeatError
from spikebeat.files import Content, NameOrFile, write_bytes, write_text
from spikebeat.outputs import is_ours, is_vacant, protected
from spikebeat.report.answer import view_of
from spikebeat.report.cohort import Failure, Summary, cohort_csv, summarise
from spikebeat.report.pages import COHORT_LINKS, cohort_links, cohort_page, subject_page
from spikebeat.runner.naming import InputId, choose_slot, unmarked_files
from spikebeat.runner.storage import NotAResultError, load_result, save_result, stem_of
from spikebeat.tasks.result import DEFAULT_TASK, Result
from spikebeat.tasks.result_json import json_file
from spikebeat.tasks.task import Progress, no_progress
from spikebeat.text import COHORT, file_name

#: What the archive of a cohort's failed inputs says that it holds, and its version.
FAILURES_KIND = "cohort's detail"
FAILURES_FORMAT = 1
#: The links of a page lie within this many bytes of its start, just after the style sheet.
_PAGE_HEAD_BYTES = 2**16
#: Marks a page that was drawn without the result's detail.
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

    They are written as a unit: if one cannot be written, an earlier result of that name stays whole.

    Args:
        result: A `Result` of any task.
        folder: The folder, which is made if need be. A result of the same name in it is replaced.
        name: What the files' names start with. By default the subject, with `_` for characters that some file systems
            refuse.
        fingerprint: A text to store in the provenance. A batch knows by it that an input is done.

    Returns:
        The path of the JSON. The page is beside it, and ends in `.html`.

    Raises:
        SpikebeatError: A file cannot be written, or would replace one that spikebeat did not write.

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
    with protected(overwrite=True, ours=unmarked_files(path)):
        _write_beside(path, _drawn_files(result, path.stem))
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
        folder: The folder. The page links to the pages that `write_subject` wrote there, and they get links back.
        summaries: What `summarise` gave for each subject.
        failures: The inputs that gave no result, each a `spikebeat.report.Failure(input, reason)`. They are shown, and
            stored for redrawing.
        unreadable: Likewise the stored results that could not be read. They are only shown, since each redrawing meets
            them again.
        task: `ecg`, `rhythm`, `pulse` or `spikes`, for a cohort in which all failed.

    Returns:
        The path of the page. That is `cohort.html`, or `cohort.TASK.html` if another task's cohort or another
        program's file has that name.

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
    if len(tasks := {summary.task for summary in summaries} or {task}) > 1:
        raise SpikebeatError(
            f"A cohort is of one task, and these are of {' and '.join(sorted(tasks))}. Write one each."
        )
    stem, _ = _stored_cohort(Path(folder), task := tasks.pop())
    header = {"task": task, "failures": [asdict(failure) for failure in failures]}
    detail, table, page = _cohort_files(Path(folder), stem)
    with protected(overwrite=True, ours=[detail]):
        write_archive(detail, FAILURES_KIND, FAILURES_FORMAT, header, {})
        write_text(table, cohort_csv(summaries))
        write_text(page, cohort_page(summaries, [*failures, *unreadable], stem))
        _link_pages(Path(folder), stem, summaries)
    return page


def _link_pages(folder: Path, cohort_stem: str, summaries: Sequence[Summary]) -> None:
    """Give each subject's page links to the cohort and to its neighbours. Only pages whose links change are written."""
    ordered = [None, *sorted(summaries, key=lambda summary: summary.stem), None]
    for before, summary, after in zip(ordered, ordered[1:], ordered[2:], strict=False):
        if summary is None or not is_ours(path := folder / f"{summary.stem}.html"):
            continue
        with path.open("rb") as file:
            head, links = file.read(_PAGE_HEAD_BYTES), cohort_links(cohort_stem, before, after)
            if not (found := COHORT_LINKS.search(head)) or found[0] == links:
                continue
            linked = head[: found.start()] + links + head[found.end() :] + file.read()
        write_bytes(path, linked)


def has_cohort(folder: Path, task: str) -> bool:
    return _stored_cohort(folder, task)[1] is not None


def extend_cohort(
    folder: Path,
    task: str,
    summaries: Sequence[Summary],
    failures: Sequence[Failure],
    *,
    succeeded: Collection[Path] = (),
    unreadable: Sequence[Failure] = (),
) -> Path:
    """Write the cohort of a batch together with the folder's other results of the task, and return its page.

    Earlier failures stay listed, unless their input has failed again or is among those that `succeeded`.
    """
    earlier, damaged, stems = [], [], {summary.stem for summary in summaries}
    for path in _json_files(folder):
        if path.stem not in stems and _task_in_name(path.name) == task and is_ours(path):
            try:
                if (result := load_result(path, with_detail=False)).task == task:
                    earlier.append(replace(summarise(result, _name_of(path, task)), stem=path.stem))
            except NotAResultError:
                continue
            except SpikebeatError as error:
                damaged.append(Failure(path.name, str(error)))
    retried = {os.path.realpath(path) for path in [*succeeded, *(Path(failure.input) for failure in failures)]}
    _, failed_before = _stored_cohort(folder, task)
    still_failed = [failure for failure in failed_before or () if os.path.realpath(failure.input) not in retried]
    return write_cohort(folder, [*earlier, *summaries], [*still_failed, *failures], [*damaged, *unreadable], task=task)


def redraw_folder(
    folder: Path,
    *,
    out: Path | None = None,
    energy_models: Iterable[ModelSource] | None = None,
    battery_mah: float | None = None,
    radio: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
    warn: Callable[[str], None] = lambda message: None,
    on_result: Callable[[Result], None] = lambda result: None,
) -> tuple[list[Redrawn], list[Failure]]:
    """What was redrawn of each task, and the results that could not be read or written.

    Each result keeps its stored costs, battery and radio unless others are given. JSON of other programs is left alone.
    `overwrite` replaces a result of another input that has the same name in `out`.
    """
    check_battery(battery_mah)
    checked_radio(radio)
    models, paths = load_energy_models(energy_models) if energy_models else None, _json_files(folder)
    failed_inputs = {task: _stored_cohort(folder, task, strict=True)[1] for task in TASKS}
    # os.path.isdir, unlike Path.is_dir, does not raise on a name that is too long.
    out = folder if out is None or (os.path.isdir(out) and out.samefile(folder)) else out  # noqa: PTH112
    by_task: dict[str, Redrawn] = {}
    unreadable = []
    for done, path in enumerate(paths):
        progress(done, len(paths))
        try:
            result = read_subject(path).repriced(models, battery_mah, radio)
            written = _redraw(result, path) if out is folder else _copy(result, path, out, overwrite, warn)
        except NotAResultError:
            continue
        except SpikebeatError as error:
            unreadable.append(Failure(path.name, str(error)))
            continue
        redrawn = by_task.setdefault(result.task, Redrawn([], result, written.with_suffix(".html")))
        redrawn.summaries.append(replace(summarise(result, _name_of(written, result.task)), stem=written.stem))
        on_result(result)

    if not by_task and not unreadable:
        raise SpikebeatError(f"{folder} holds no results. Write some with `spikebeat run INPUT --out DIR`.")
    for task in filter(by_task.get, TASKS):
        summaries = by_task[task].summaries
        if len(summaries) > 1 or failed_inputs[task] is not None or has_cohort(out, task):
            failures, damaged = failed_inputs[task] or [], of_task(unreadable, task)
            if out is folder:
                by_task[task].page = write_cohort(out, summaries, failures, damaged)
            else:
                by_task[task].page = extend_cohort(out, task, summaries, failures, unreadable=damaged)
    return list(by_task.values()), unreadable


def of_task(unreadable: Sequence[Failure], task: str) -> list[Failure]:
    """The damaged results of one task. Only a file's name can still show its task."""
    return [failure for failure in unreadable if _task_in_name(failure.input) == task]


def _task_in_name(json_name: str) -> str:
    return next((task for task in TASKS if json_name.endswith(f".{task}.json")), DEFAULT_TASK)


def _name_of(json_path: Path, task: str) -> str:
    return json_path.stem.removesuffix(stem_of("", task))


def _redraw(result: Result, path: Path) -> Path:
    """Rewrite the files of a result that was read from `path`."""
    files = _drawn_files(result, path.stem)
    with suppress(FileNotFoundError):
        # Without the detail the new page lacks figures, so the old page is kept.
        if _NO_DETAIL in files["html"] and _NO_DETAIL not in (earlier := path.with_suffix(".html").read_bytes()):
            files = {"earlier.html": earlier} | files
    with protected(overwrite=True, ours=[path, *unmarked_files(path)]):
        _write_beside(path, files)
        write_bytes(path, json_file(result))
    return path


def _copy(result: Result, path: Path, out: Path, overwrite: bool, warn: Callable[[str], None]) -> Path:
    """Write a result that was read from `path` into another folder, which may hold other results."""
    names, input_id = [_name_of(path, result.task)], InputId.in_fingerprint(result.provenance.fingerprint)
    slot = choose_slot(out, type(result), names, input_id, result=result, overwrite=overwrite)
    with slot.writing():
        write_subject(result, out, slot.name)
    if slot.note:
        warn(slot.note)
    return slot.json_path


def _cohort_files(folder: Path, stem: str) -> list[Path]:
    return [folder / f"{stem}.{ending}" for ending in ("detail.npz", "csv", "html")]


def _stored_cohort(folder: Path, task: str, strict: bool = False) -> tuple[str, list[Failure] | None]:
    """The stem of a task's cohort, and its stored failures; those are None if there is no cohort yet.

    The stem is the first of `cohort`, `cohort.TASK`, `cohort.TASK-2` and so on that no other task or program uses.
    A damaged list of failures is refused if `strict`.
    """
    for stem in chain((COHORT, f"{COHORT}.{task}"), (f"{COHORT}.{task}-{number}" for number in count(2))):
        detail, table, page = _cohort_files(folder, stem)
        if not all(is_vacant(path) or is_ours(path) for path in (table, page)):
            continue
        if is_vacant(detail):
            break
        try:
            header, _ = read_archive(detail, FAILURES_KIND, FAILURES_FORMAT)
            if header.get("task", DEFAULT_TASK) == task:
                return stem, [Failure(str(entry["input"]), str(entry["reason"])) for entry in header["failures"]]
        except (SpikebeatError, KeyError, TypeError) as error:
            if not is_ours(page):
                continue
            if strict:
                raise SpikebeatError(
                    f"{detail} is damaged. Remove it; only the list of failed inputs is lost."
                ) from error
            break
    return stem, None


def _drawn_files(result: Result, stem: str) -> dict[str, Any]:
    view = view_of(result)
    return {**view.files(), "html": subject_page(view, stem)}


def _write_beside(json_path: Path, files: dict[str, Content]) -> None:
    for ending, content in files.items():
        write_bytes(json_path.with_suffix(f".{ending}"), content)


def _json_files(folder: Path) -> list[Path]:
    try:
        # Hidden files are scratch files of a killed run, or metadata such as macOS's `._NAME`.
        return sorted(
            path for path in folder.iterdir() if path.suffix == ".json" and path.name[0] != "." and path.is_file()
        )
    except OSError as error:
        raise SpikebeatError(f"{folder} cannot be read: {error.strerror}. Give the folder that --out wrote.") from error
