"""Find the files of annotations that belong to a recording."""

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
        names = sorted(other.name for other in path.parent.iterdir())
        has_suffix = path.is_file() or path.suffix.lower() in (".hea", ".dat")
    except OSError:  # no such folder, or a name that is too long
        return []
    stem = bare_stem(path) if has_suffix else path.name
    is_default = annotator == DEFAULT_ANNOTATOR
    table_ending = _TABLE_ENDING if is_default else rf"\.(?!beats\.){re.escape(annotator)}\.(?:csv|tsv|txt)"
    for ending in (rf"\.{re.escape(annotator)}", table_ending):
        pattern = re.compile(re.escape(stem) + ending, re.IGNORECASE)
        found = [name for name in names if pattern.fullmatch(name) and (path.parent / name).is_file()]
        found = [name for name in found if name.startswith(stem)] or found
        if found:
            return [path.parent / name for name in found]
    return []
