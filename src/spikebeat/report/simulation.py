"""Write the files of `simulate --out`: the result, and the spikes of every population."""

import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from spikebeat.errors import SpikebeatError
from spikebeat.files import PARTIAL_PREFIX, NameOrFile, atomic_write
from spikebeat.outputs import is_input, is_ours, is_vacant, protected
from spikebeat.report.folder import write_subject
from spikebeat.runner.naming import InputId, Slot, choose_slot, unmarked_files
from spikebeat.runner.storage import load_result
from spikebeat.tasks.result import Result
from spikebeat.text import file_name

SPIKES_FILE = "spikes.npz"


@contextmanager
def spikes_scratch(folder: Path) -> Iterator[Path]:
    """Yield a path in `folder` for the spikes, whose final name is known only after the simulation."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder)
    except OSError as error:
        raise SpikebeatError(
            f"{folder} cannot be written as a folder: {error.strerror}. Give another --out."
        ) from error
    with scratch:
        yield Path(scratch.name, SPIKES_FILE)


def write_simulation(
    result: Result, spikes: Path, folder: Path, inputs: Sequence[NameOrFile | None], overwrite: bool
) -> tuple[Path, list[str]]:
    """Write the result and move `spikes` beside it, as a unit. Returns the page, and notes on unusual names."""
    names, input_id = [file_name(result.subject)], InputId.in_fingerprint(result.provenance.fingerprint)
    slot = choose_slot(folder, type(result), names, input_id, result=result, inputs=inputs, overwrite=overwrite)
    notes, unmarked = [slot.note] if slot.note else [], unmarked_files(slot.json_path)
    path = folder / SPIKES_FILE
    if _owns_spikes_file(slot) and not is_input(path, inputs):
        unmarked.append(path)
    elif not is_vacant(path) or _named_spikes_file(slot.json_path).exists():
        path = _named_spikes_file(slot.json_path)
        notes.append(f"The spikes are in {path}, since {SPIKES_FILE} was not this result's.")
    with protected(inputs, overwrite=slot.occupied, ours=unmarked):
        write_subject(result, folder, slot.name)
        with atomic_write(path) as scratch:
            spikes.replace(scratch)
    return slot.json_path.with_suffix(".html"), notes


def _named_spikes_file(json_path: Path) -> Path:
    return json_path.with_suffix(".npz")


def _owns_spikes_file(slot: Slot) -> bool:
    """Whether `spikes.npz` is the slot's: it holds the folder's only result without a spikes file of its own."""
    folder = slot.json_path.parent
    if [path for path in folder.glob("*.spikes.json") if not _named_spikes_file(path).exists()] != [slot.json_path]:
        return False
    if is_ours(folder / SPIKES_FILE):
        return True
    # Release 0.1.0 did not mark the file, and stored no fingerprint.
    with suppress(SpikebeatError, OSError):
        is_old = load_result(slot.json_path, with_detail=False).provenance.fingerprint is None
        return is_old and zipfile.is_zipfile(folder / SPIKES_FILE)
    return False
