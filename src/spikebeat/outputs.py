"""Decide what a command may replace: never an input or another program's file, and its own files only on request.

spikebeat recognises its files by their content, so they stay its own when they are copied or moved.
"""

import filecmp
import os
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile, Transaction, transaction

#: A new kind of file is recognised by these words: in its first 200 bytes, or as the comment of a zip archive.
MARK = "Written by spikebeat"
_ELSEWHERE = "Nothing was written. Write elsewhere, or move it."
#: Enough for the widest header of a table.
_HEAD_BYTES = 2**14
#: How each kind of text file starts. Keep those that earlier releases wrote.
_SIGNATURES = (
    rf"(?s:.{{0,200}}){MARK}",
    r'\{\s*"schema":\s*\d+,\s*"(task|subject|network|energy_model|system)":',
    r"<!doctype html>\n(<.*\n){1,8}<title>.* · spikebeat</title>",
    r'<svg xmlns="[^"]+" width="\d+" height="[\d.]+" viewBox="[^"]+"><rect width="100%" height="100%" fill="white"',
    # Tables. A header is matched to its end, so a table to which the user has added a column is the user's.
    r"time_s,sample,label,interval_s\n",
    r"kind,start_s,end_s,duration_s,note\n",
    r"start_s,end_s,bpm,low,high,reason,reference_bpm,.*(_uj|beats_Q|unsure|_fits)\n",
    r"subject,name,lead,backend,target,preset,duration_s(,.*_uj_per_[a-z]+)?(,.*_fits)?\n",
    r"sample,class,.*input_spikes,spikes,synaptic_events(,.*_uj)?\n",
    r"system,protocol,records,.*,detector,classifier\n",
    r"point,step_ms,encoder_threshold,.*,on_front,file(,fits)?\n",
    # Presets from `sweep` and `train svm`, and the script from `compile`.
    r"format = \d\nstep_ms = \d+\.\d+\nencoder_threshold = [\d.]+\nneurons = \d+\nweight_bits = \d+\n\Z",
    r'format = \d\npaper = "\w+"\n(\w+ = .+\n)+\n\[svm\]\n',
    r'"""Run one compiled network on Lava',
    # The C of release 0.1.0, which has no mark.
    r"/\* (Written by `spikebeat|The classifier's code: rank|Before the liquid: bring|Causal statistics over a patient"
    r"|What the source files share|Measure each beat against|Turn beats and faults into|After the chip: merge"
    r"|The host's part of spikebeat|The memory of one host)",
)


class OutputExistsError(SpikebeatError):
    """An earlier output of spikebeat's has other content, and replacing it was not asked for."""


@contextmanager
def protected(
    inputs: Iterable[NameOrFile | None] = (), *, overwrite: bool = False, ours: Collection[Path] = ()
) -> Iterator[Transaction]:
    """Publish all files that the block writes through `spikebeat.files`, or none if one would destroy something.

    A file that already holds the same bytes is no obstacle, so a command can be repeated.

    Args:
        inputs: What the command reads. None, and names of shipped things, are passed over.
        overwrite: Replace spikebeat's own files that have other content.
        ours: Files that count as spikebeat's although their content does not show it.
    """
    with transaction() as current:
        yield current
        inputs, differing = list(inputs), []
        for path, content in current.pending.items():
            _refuse_input(path, inputs, _ELSEWHERE)
            if not is_vacant(path) and not _same_content(path, content):
                differing.append(path)
                if path not in ours:
                    check_output(path, hint=_ELSEWHERE)
        if differing and not overwrite:
            raise OutputExistsError(
                f"{differing[0]} holds an earlier output that differs from this one, so nothing was written. "
                "Write elsewhere, or replace it with --overwrite."
            )


def check_output(path: Path, inputs: Iterable[NameOrFile | None] = (), hint: str = "Give --out another name.") -> None:
    """Refuse an input, a folder or another program's file. Call it before long work; `protected` checks again."""
    _refuse_input(path, inputs, hint)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises if the name is too long)
        raise SpikebeatError(f"{path} is a folder. {hint}")
    if not is_vacant(path) and not is_ours(path):
        raise SpikebeatError(f"{path} exists, and spikebeat did not write it. {hint}")


def is_input(path: Path, inputs: Iterable[NameOrFile | None]) -> bool:
    """Whether `path` is one of these files under any name: through a link, or in another case where that is ignored."""
    for source in filter(None, inputs) if os.path.lexists(path) else ():
        with suppress(OSError, ValueError):
            if path.samefile(source):
                return True
    return False


def is_vacant(path: Path) -> bool:
    """Whether nothing is there, or only an empty file such as `mktemp` makes."""
    try:
        return (not path.is_symlink() and path.is_file() and not path.stat().st_size) or not os.path.lexists(path)
    except OSError:
        return True  # The attempt to write will name the cause.


def is_ours(path: Path) -> bool:
    """Whether the content of this file shows that spikebeat wrote it."""
    # Whatever the reason why a file cannot be read, it is then not known to be ours.
    with suppress(Exception):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(b"PK"):
            return _is_our_zip(path)
        if head.startswith(b"\x89HDF"):
            return _is_our_hdf5(path)
        return any(re.match(signature.encode(), head) for signature in _SIGNATURES)
    return False


def _refuse_input(path: Path, inputs: Iterable[NameOrFile | None], hint: str) -> None:
    if is_input(path, inputs):
        raise SpikebeatError(f"{path} is an input, and the output would replace it. {hint}")


def _same_content(path: Path, other: Path) -> bool:
    filecmp.clear_cache()
    with suppress(OSError):
        return not path.is_symlink() and filecmp.cmp(path, other, shallow=False)
    return False


def _is_our_zip(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        if archive.comment == MARK.encode():
            return True
        with archive.open("header.json") as header:
            return re.match(rb'\{\s*"kind": ".+",\s*"format": \d', header.read(_HEAD_BYTES)) is not None


def _is_our_hdf5(path: Path) -> bool:
    import h5py

    with h5py.File(path) as file:
        # A trained task's network, an exported NIR graph, and an exported netx file.
        return "spikebeat" in file.attrs or "node/metadata/spikebeat_format" in file or "layer/0/values" in file
