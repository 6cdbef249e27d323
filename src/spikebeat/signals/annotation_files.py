"""Find the files of annotations that belong to a recording."""

import os
import re
from pathlib import Path

from spikebeat.files import NameOrFile
from spikebeat.signals.unpacking import bare_stem

DEFAULT_ANNOTATOR = "atr"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
#: What may follow the recording's name. NAME.beats.csv is left out, because `run` writes it.
_TABLE_ENDING = r"(?:[._ -]?annotations?|[._ -](?:ann|atr|labels|r[_-]?peaks)|[_ -]beats)\.(?:csv|tsv|txt)"


def annotated_stem(file_name: str) -> str | None:
    """'ecg' for 'ecg.annotations.csv'. None if the name is not that of a table of annotations."""
    found = re.fullmatch(rf"(.+?){_TABLE_ENDING}", file_name, re.IGNORECASE)
    return found[1] if found else None


def annotation_files(recording_path: NameOrFile, annotator: str = DEFAULT_ANNOTATOR) -> list[Path]:
    """The WFDB file NAME.atr beside a recording, or else its tables, such as NAME.annotations.csv, in any case.

    Args:
        recording_path: Any recording. A WFDB record may be named without `.hea`.
        annotator: Another annotator's file is NAME.ANNOTATOR, or NAME.ANNOTATOR.csv.
    """
    path = Path(recording_path).absolute()
    try:
        stem = bare_stem(path) if path.is_file() or path.suffix.lower() in (".hea", ".dat") else path.name
        if (usual := path.parent / f"{stem}.{annotator}").is_file():
            return [usual]  # without listing a folder of thousands of records
        prefix = stem.lower()
        names = sorted(name for name in os.listdir(path.parent) if name.lower().startswith(prefix))  # noqa: PTH208
    except OSError:  # no such folder, or a name that is too long
        return []
    is_default = annotator == DEFAULT_ANNOTATOR
    table_ending = _TABLE_ENDING if is_default else rf"\.(?!beats\.){re.escape(annotator)}\.(?:csv|tsv|txt)"
    for ending in (rf"\.{re.escape(annotator)}", table_ending):
        pattern = re.compile(re.escape(stem) + ending, re.IGNORECASE)
        found = [name for name in names if pattern.fullmatch(name) and (path.parent / name).is_file()]
        found = [name for name in found if name.startswith(stem)] or found
        if found:
            return [path.parent / name for name in found]
    return []
