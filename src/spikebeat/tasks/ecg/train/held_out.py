"""Which records of each database the shipped liquids learn from, and which are held out to score them.

`python -m spikebeat.tasks.ecg.train.held_out DATA` prints the training records, for `make liquids`.
"""

import sys
from collections.abc import Callable
from pathlib import Path

#: DS1 of de Chazal 2004, without 118, which the noise stress test uses, and 208, which the demo uses.
_MITDB_TRAINING = "101 106 108 109 112 114 115 116 119 122 124 201 203 205 207 209 215 220 223 230"

#: By folder: whether a record is held out, given its name and its place among the folder's sorted names.
_IS_HELD_OUT: dict[str, Callable[[str, int], bool]] = {
    "mitdb": lambda name, _: name not in _MITDB_TRAINING.split(),
    "svdb": lambda *_: False,
    # A patient's records are in a row, and I23 is the first of a patient.
    "incart": lambda name, _: name >= "I23",
    "bedside": lambda _, place: place % 3 == 2,
    # The strips do not name their patients. Blocks of five keep neighbours, which may share one, together.
    "tele": lambda _, place: place // 5 % 3 == 2,
    "vfdb": lambda name, _: name in ("420", "426", "605", "614"),
}


def held_out_records(data: Path, database: str) -> list[Path]:
    """The records in the folder `database` of `data` that no shipped liquid has learned from."""
    records = sorted(header.with_suffix("") for header in (data / database).glob("*.hea"))
    return [record for place, record in enumerate(records) if _IS_HELD_OUT[database](record.name, place)]


def training_records(data: Path) -> list[Path]:
    """The records of all databases in `data` that the shipped liquids learn from."""
    records = []
    for database in _IS_HELD_OUT:
        if not (present := {header.with_suffix("") for header in (data / database).glob("*.hea")}):
            raise FileNotFoundError(f"{data / database} holds no WFDB records.")
        records += sorted(present - set(held_out_records(data, database)))
    return records


if __name__ == "__main__":
    print(*training_records(Path(sys.argv[1])), sep="\n")
