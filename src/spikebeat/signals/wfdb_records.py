"""WFDB records: one segment or many, with several samples a frame and with skew."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import CHUNK_SAMPLES, Channel, Samples, Stretch, cut, joined, spans
from spikebeat.signals.wfdb_formats import DIFFERENCES, FLAC, FORMATS
from spikebeat.signals.wfdb_headers import ABSENT, Header, beside, read_header

_VALUES_PER_READ = 2**20  # of all signals in a file, which bounds memory


@dataclass(frozen=True)
class _Segment:
    header: Header
    first_frame: int
    frames: int


def wfdb_channels(path: Path) -> list[Channel]:
    header = read_header(path)
    if header.segments:
        *starts, frames = accumulate((length for _, length in header.segments), initial=0)
        limits.check_length(frames)
        segments = [
            _Segment(_segment_header(header, name, length), start, length)
            for (name, length), start in zip(header.segments, starts, strict=True)
            if name != ABSENT
        ]
    else:
        frames = _checked_frames(header, header.frames)
        segments = [_Segment(header, 0, frames)]
    if not segments or not segments[0].header.signals:
        raise RecordingError("it holds no signal, only a header. Give a record that has the ECG.")
    if header.frames not in (None, frames):
        raise RecordingError(
            f"it announces {header.frames:,} samples, but its segments have {frames:,}. Fetch it again."
        )

    # A first segment without samples lists the signals, and each of the others holds some of them.
    by_name = bool(header.segments) and segments[0].frames == 0
    channels = []
    for number, signal in enumerate(segments[0].header.signals):
        stretches = list(_stretches(segments, signal.name if by_name else None, number, signal.per_frame))
        channels.append(
            Channel(
                name=signal.name,
                unit=words.unit_name(signal.unit),
                fs_hz=header.frames_hz and header.frames_hz * signal.per_frame,
                length=frames * signal.per_frame,
                read=partial(joined, stretches),
                adc_bits=signal.adc_bits,
                start_time=header.start_time,
                fault=None if stretches else f"it holds no samples of lead {number}. Choose another --lead.",
            )
        )
    return channels


def _segment_header(master: Header, name: str, frames: int) -> Header:
    path = beside(master.path, f"{name}.hea")
    if not path.is_file():
        raise RecordingError(f"its segment {path.name} is missing. Put it beside the header.")
    header = read_header(path)
    if header.segments or header.frames_hz != master.frames_hz or (header.frames or frames) != frames:
        raise RecordingError(f"its segment {path.name} differs from it in rate or length. Fetch the record again.")
    _checked_frames(header, frames)
    return header


def _checked_frames(header: Header, frames: int | None) -> int:
    """Check the signal files against the header, and return the frames: as stated, or those of the shortest file."""
    present = []
    for name in dict.fromkeys(signal.file for signal in header.signals if frames != 0 and signal.file != ABSENT):
        members = [signal for signal in header.signals if signal.file == name]
        path, form = beside(header.path, name), members[0].format
        if not path.is_file():
            raise RecordingError(f"its signal file {name} is missing. Put it beside the header.")
        if form not in FORMATS:
            raise RecordingError(f"{name} is in format {form}, which is not one of WFDB's. Correct the header.")
        if len({(signal.format, signal.per_frame if form in FLAC else 0) for signal in members}) > 1:
            raise RecordingError(f"the signals of {name} differ in format. Correct the header, or fetch it again.")
        frame_values = sum(signal.per_frame for signal in members)
        count = FORMATS[form].count(path, members[0].offset, len(members)) // frame_values
        if count < (frames or 1):
            wanted = f" of the {frames:,} that the header announces" if frames else ""
            raise RecordingError(f"{name} is truncated: it has {max(count, 0):,} samples{wanted}. Fetch it again.")
        present.append(count)
    return min(present, default=0) if frames is None else frames


def _stretches(segments: list[_Segment], name: str | None, number: int, per_frame: int) -> Iterator[Stretch]:
    """One signal's stretch in each segment. It is found by `name` if that is given, and else by `number`."""
    for segment in segments:
        signals = segment.header.signals
        if name is not None:
            number = next((n for n, signal in enumerate(signals) if signal.name == name), len(signals))
        if number >= len(signals) or signals[number].file == ABSENT:
            continue
        if signals[number].per_frame != per_frame:
            raise RecordingError(
                f"its segment {segment.header.path.name} changes a signal's rate. Read the segments singly."
            )
        if segment.frames:
            # A skewed signal is stored late, so the file lacks its last samples.
            stored = (segment.frames - signals[number].skew) * per_frame
            yield segment.first_frame * per_frame, stored, partial(_read, segment.header, number)


def _read(header: Header, number: int, start: int, stop: int) -> Iterator[Samples]:
    signal = header.signals[number]
    per_frame = signal.per_frame
    # Differences must be summed from the start of the file.
    first = 0 if signal.format == DIFFERENCES else signal.skew + start // per_frame
    chunks = _samples_of(header, number, first, signal.skew + math.ceil(stop / per_frame))
    shift = (signal.skew - first) * per_frame
    return cut(chunks, start + shift, stop + shift)


def _samples_of(header: Header, number: int, first_frame: int, end_frame: int) -> Iterator[Samples]:
    signal = header.signals[number]
    members = {n: member for n, member in enumerate(header.signals) if member.file == signal.file}
    frame_values = sum(member.per_frame for member in members.values())
    place = sum(member.per_frame for n, member in members.items() if n < number)
    form, per_frame = FORMATS[signal.format], signal.per_frame
    read = partial(form.read, beside(header.path, signal.file), members[min(members)].offset)

    frames_per_read = max(min(_VALUES_PER_READ // frame_values, CHUNK_SAMPLES // per_frame), 1)
    latest = signal.initial
    for first, last in spans(first_frame, end_frame, frames_per_read):
        frames = read(first * frame_values, last * frame_values, per_frame).reshape(-1, frame_values)
        digital = frames[:, place : place + per_frame].astype(np.float64).ravel()
        if signal.format == DIFFERENCES:
            digital = latest + np.cumsum(digital)
            latest = digital[-1]
        else:
            digital[digital == -(2 ** (form.bits - 1))] = np.nan
        yield (digital - signal.baseline) / signal.gain
