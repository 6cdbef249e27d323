"""WFDB headers. A line that cannot be parsed is refused, and never filled with defaults.

Read here because `wfdb.rdheader` misreads without a word: "µV" as V, a gain of 2E2 as 2, and a garbled rate as 250 Hz.
It also fails on a header in UTF-16, and on file names that a copy has turned to upper case.
"""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path

from spikebeat.decoding import decode
from spikebeat.errors import RecordingError
from spikebeat.signals import limits
from spikebeat.signals.channel import time_of_day

_REAL = r"[+-]?(?:\d{1,30}\.?\d*|\.\d+)(?:[eE][+-]?0?\d\d?)?"
_RECORD_LINE = re.compile(
    r"[^\s/]+(?:/(?P<segments>\d{1,9}))?\s+(?P<signals>\d{1,9})"
    rf"(?:\s+(?P<rate>{_REAL})(?:/\S+)?(?:\s+(?P<frames>\d{{1,30}})(?:\s+(?P<time>\S+).*)?)?)?"
)
# Plain names only, so that a header can point at nothing outside its own folder.
_SEGMENT_LINE = re.compile(r"(?P<name>[-\w]+|~)\s+(?P<frames>\d{1,30})(?:\s.*)?")
_SIGNAL_LINE = re.compile(
    r"(?P<file>[^\s/\\:]+)\s+(?P<format>\d{1,4})"
    r"(?:x(?P<per_frame>[1-9]\d{0,3}))?(?::(?P<skew>\d{1,9}))?(?:\+(?P<offset>\d{1,12}))?"
    rf"(?:\s+(?P<gain>{_REAL})(?:\((?P<baseline>{_REAL})\))?(?:/(?P<unit>\S*))?"
    r"(?P<integers>(?:\s+[+-]?\d{1,20}(?:\.0*)?(?!\S)){0,5})(?:\s+(?P<name>[^\t]+).*)?)?"
)
ABSENT = "~"  # in place of the name of a segment or a signal file
_DEFAULT_GAIN = 200.0  # ADC counts per unit, as the WFDB specification says
_DEFAULT_UNIT = "mV"


@dataclass(frozen=True)
class Signal:
    """One line of a header. A physical value is (digital - `baseline`) / `gain`."""

    file: str
    format: int
    per_frame: int
    skew: int  # frames
    offset: int  # into the file
    gain: float
    baseline: float
    unit: str
    adc_bits: int | None
    initial: float
    name: str | None


@dataclass(frozen=True)
class Header:
    """The lines of a header without its comments, which may name the patient."""

    path: Path
    frames_hz: float | None
    frames: int | None
    segments: list[tuple[str, int]]  # name and frames
    signals: list[Signal]
    start_time: datetime.time | None

    def files(self) -> list[Path]:
        """The files that the header refers to: its segments' headers, or its signal files."""
        names = [f"{name}.hea" for name, _ in self.segments if name != ABSENT]
        names += [signal.file for signal in self.signals if signal.file != ABSENT]
        return [beside(self.path, name) for name in dict.fromkeys(names)]


def beside(path: Path, name: str) -> Path:
    """The file of that name in the same folder, in upper or lower case if a copy has changed it."""
    stem, dot, suffix = name.rpartition(".")
    spellings = (name, stem + dot + suffix.upper(), name.upper(), name.lower())
    return next(
        (path.parent / spelling for spelling in spellings if (path.parent / spelling).is_file()), path.parent / name
    )


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        content = file.read(limits.MAX_HEADER_BYTES + 1)
    if len(content) > limits.MAX_HEADER_BYTES:
        raise RecordingError(
            f"{path.name} is larger than {limits.MAX_HEADER_BYTES // 2**20} MB, the limit for a header."
        )
    text = decode(content)
    lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1) if line.strip(" \t\x1a")[:1] not in "#"]

    def parsed(pattern: re.Pattern[str], number: int, line: str) -> re.Match[str]:
        if found := pattern.fullmatch(line[:1000]):
            return found
        raise RecordingError(f"line {number} of {path.name} is not valid in a WFDB header. Fix it, or fetch it again.")

    record = parsed(_RECORD_LINE, *(lines[0] if lines else (1, "")))
    limits.check_channels(int(record["signals"]))
    frames = int(record["frames"] or 0)
    limits.check_length(frames)
    expected, kind = (
        (int(record["segments"]), "segments") if record["segments"] else (int(record["signals"]), "signals")
    )
    if len(lines) - 1 < expected:
        raise RecordingError(
            f"{path.name} announces {expected:,} {kind}, but describes {len(lines) - 1:,}. Fix it, or fetch it again."
        )
    # The WFDB library ignores lines beyond the announced count.
    found = [parsed(_SEGMENT_LINE if record["segments"] else _SIGNAL_LINE, *line) for line in lines[1 : 1 + expected]]
    return Header(
        path,
        float(record["rate"] or 0) or None,
        frames or None,
        segments=[(line["name"], int(line["frames"])) for line in found] if record["segments"] else [],
        signals=[] if record["segments"] else [_signal(line) for line in found],
        start_time=time_of_day(record["time"] or ""),
    )


def _signal(line: re.Match[str]) -> Signal:
    integers = [float(text) for text in (line["integers"] or "").split()]
    adc_bits, adc_zero = [*integers, 0, 0][:2]
    return Signal(
        file=line["file"],
        format=int(line["format"]),
        per_frame=int(line["per_frame"] or 1),
        skew=int(line["skew"] or 0),
        offset=int(line["offset"] or 0),
        gain=float(line["gain"] or 0) or _DEFAULT_GAIN,
        baseline=float(line["baseline"] or adc_zero),
        unit=line["unit"] or _DEFAULT_UNIT,
        adc_bits=int(adc_bits) if 0 < adc_bits <= 64 else None,
        initial=integers[2] if len(integers) > 2 else adc_zero,
        name=line["name"],
    )
